"""How every policy did on one recording, and which to use. `compare.compare` makes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gnd_worker.compiled.kernels import Flags, Floats
from gnd_worker.policies import policy_named
from gnd_worker.policies.contract import PlanUse
from gnd_worker.policies.names import PolicyName
from gnd_worker.problem.layout import Layout

_AS_GOOD = 1.005
ALL_ON = "all-on"


class Sample(NamedTuple):
    """A policy's totals after some of the recording."""

    messages: int
    cost: float
    dual_bound: float | None
    lower_bound: float
    """Certified for the requests that this policy had active at that point."""
    links_on: int = 0
    """With load or standing by; on a network without links, loaded resources."""
    moves: int = 0
    """Requests rerouted so far, for any reason."""
    standby_cost: float = 0.0
    all_on: float = 0.0

    @property
    def bill(self) -> float:
        """The cost, and the fixed cost of links that are on with no load."""
        return self.cost + self.standby_cost


@dataclass(frozen=True)
class Outcome:
    """How one policy did. Figures are those at the end of the recording unless they say so."""

    policy: PolicyName
    hindsight: bool
    """The plan was made from this very recording."""
    cost: float
    mean_cost: float
    """The cost averaged over the samples."""
    figures: Mapping[str, float | None]
    """The time, the mean bills and the energy, as `means.figures_of` gives them."""
    dual_bound: float | None
    lower_bound: float
    guarantee: float | None
    links_lit: int
    """Loaded links; on a network without links, loaded resources."""
    peak_load: float
    """The highest load of any resource in any sample."""
    rejected: int
    """Requests rejected, or dropped when a link failed."""
    loads: Floats
    """In `Layout.resource_ids` order."""
    down: Flags
    samples: tuple[Sample, ...]
    """At most about 60, at the same points for every policy; the last is the end."""
    link_states: tuple[str, ...] = ()
    """By link, as `Responder.link_states` gives them."""
    peak_utilisation: float | None = None
    """The highest share of any capacity that was seen in use; None without capacities."""
    unsafe_failures: int | None = None
    """None without a reserve."""
    members_on: int = 0
    """Of all links. One that is no bundle has one member."""

    @property
    def end(self) -> Sample:
        return self.samples[-1]

    @property
    def bill(self) -> float:
        """The cost, and the fixed cost of links that are on with no load."""
        return self.cost + self.end.standby_cost

    @property
    def mean_bill(self) -> float:
        return self.figures["mean_bill"] or 0.0

    @property
    def mean_all_on(self) -> float:
        return self.figures["mean_all_on"] or 0.0

    def saving(self, by_mean: bool) -> float | None:
        """As a share of the all-on bill for the requests that this policy served."""
        own, all_on = (
            (self.mean_bill, self.mean_all_on) if by_mean else (self.bill, self.end.all_on)
        )
        return 1 - own / all_on if all_on > 0 else None

    @property
    def ratio(self) -> float | None:
        """The bill over the lower bound, where that is above 0."""
        return self.bill / self.lower_bound if self.lower_bound > 0 else None

    @property
    def splits_requests(self) -> bool:
        """Whether one request may be spread over several replies."""
        return policy_named(self.policy).splits_requests

    @property
    def label(self) -> str:
        """The policy's name, with what a reader must know to judge its cost."""
        if self.hindsight:
            return f"{self.policy} (hindsight)"
        return f"{self.policy} (splits requests)" if self.splits_requests else str(self.policy)


@dataclass(frozen=True)
class Comparison:
    """The outcomes, and which policy to use."""

    layout: Layout
    messages: int
    """Without ticks."""
    unreadable: int
    outcomes: tuple[Outcome, ...]
    recommended: PolicyName | None
    """None if no policy that keeps requests whole served any."""
    recommendation: str
    """A sentence or two of plain text."""
    has_releases: bool = False
    """Or resizes, or ticks that span some time. If so, the advice goes by the mean bill."""
    notes: tuple[str, ...] = ()
    """A sentence for each policy that was left out, with the reason."""

    @property
    def fullest(self) -> Outcome:
        """Of those that rejected fewest. The row `all-on` is for its requests."""
        return min(self.outcomes, key=lambda outcome: (outcome.rejected, outcome.splits_requests))

    @property
    def all_on_figures(self) -> dict[str, float | None]:
        """As `Outcome.figures`."""
        figures = {**self.fullest.figures, "mean_bill": self.fullest.mean_all_on}
        if (kwh := figures.get("kwh")) is not None:
            figures |= {"kwh": kwh + (figures["kwh_saved"] or 0.0), "kwh_saved": 0.0}
        return figures


def recommend(outcomes: Sequence[Outcome], by_mean: bool) -> tuple[PolicyName, str]:
    """The cheapest of the safest policies that reject fewest and keep requests whole, and why.

    Where requests end or change, the last bill says little, so `by_mean` judges by the mean.
    """
    whole = sorted((o for o in outcomes if not o.splits_requests), key=_drawbacks)
    bill = {o.policy: o.mean_bill if by_mean else o.bill for o in whole}
    fewest = min(outcome.rejected for outcome in whole)
    fit = [outcome for outcome in whole if outcome.rejected == fewest]
    safest = min(outcome.unsafe_failures or 0 for outcome in fit)
    fit = [outcome for outcome in fit if (outcome.unsafe_failures or 0) == safest]
    least = min(bill[outcome.policy] for outcome in fit)
    best = next(outcome for outcome in fit if bill[outcome.policy] <= _AS_GOOD * least)

    usual, costs = whole[0], "costs on average" if by_mean else "costs"
    if usual.rejected > fewest:
        reason = f"it rejects {fewest:,} requests, and {usual.policy} {usual.rejected:,}"
    elif (unsafe := usual.unsafe_failures or 0) > safest:
        reason = f"it leaves {safest:,} failures unsafe, and {usual.policy} {unsafe:,}"
    elif best is usual:
        others = "none that rejects as few" if len(fit) < len(whole) else "no other"
        if any((outcome.unsafe_failures or 0) > safest for outcome in whole):
            others = "none that is as safe"
        reason = f"it needs no plan, and {others} {costs} clearly less with whole requests"
    else:
        saving = 1 - bill[best.policy] / bill[usual.policy]
        reason = f"it {costs} {saving:.1%} less than {usual.policy}"
        if any(sample.standby_cost for sample in (*best.samples, *usual.samples)):
            reason += ", with the links that stand by counted"
    return best.policy, " ".join(
        [f"Use {best.policy}: {reason}.", *_gain(best, by_mean), *_caveats(best)]
    )


def _gain(best: Outcome, by_mean: bool) -> list[str]:
    if (saving := best.saving(by_mean)) is None:
        return []
    if saving < 0.0005:
        return [f"It saves nothing against {ALL_ON}: shortest paths with every link on."]
    kwh = best.figures.get("kwh_saved")
    energy = f", or {kwh:,.{1 if kwh >= 100 else 3}f} kWh," if kwh else ""
    return [f"It saves {saving:.1%}{energy} against {ALL_ON}: shortest paths with every link on."]


def _drawbacks(outcome: Outcome) -> tuple[bool, bool, bool]:
    """Among policies that cost about the same, the one with the least of these is advised."""
    policy = policy_named(outcome.policy)
    return policy.proof is None, policy.moves_requests, policy.plan_use is PlanUse.NEEDED


def _caveats(best: Outcome) -> list[str]:
    policy, caveats = policy_named(best.policy), []
    if best.hindsight:
        caveats.append(
            "Its plan saw this very recording, so check it on another: `gnd plan` on one day,"
            " `gnd compare --plan` on the next."
        )
    if policy.moves_requests and best.end.moves:
        caveats.append("It moves active requests, so applications must follow `rerouted` replies.")
    if policy.proof is None:
        caveats.append("It has no proven worst case, so compare again when the traffic changes.")
    return caveats
