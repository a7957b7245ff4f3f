"""Which policy to use, given how each did."""

from collections.abc import Sequence

from gnd_worker.policies import policy_named
from gnd_worker.policies.contract import PlanUse
from gnd_worker.policies.names import PolicyName
from gnd_worker.studies.comparison import Outcome

_AS_GOOD = 1.005


def recommend(outcomes: Sequence[Outcome], by_mean: bool) -> tuple[PolicyName, str]:
    """The cheapest of the policies that reject fewest and keep requests whole, and why.

    Where requests end or change, the last bill says little, so `by_mean` judges by the mean.
    """
    whole = sorted((o for o in outcomes if not o.splits_requests), key=_drawbacks)
    bill = {o.policy: o.mean_bill if by_mean else o.bill for o in whole}
    fewest = min(outcome.rejected for outcome in whole)
    fit = [outcome for outcome in whole if outcome.rejected == fewest]
    least = min(bill[outcome.policy] for outcome in fit)
    best = next(outcome for outcome in fit if bill[outcome.policy] <= _AS_GOOD * least)

    usual, costs = whole[0], "costs on average" if by_mean else "costs"
    if usual.rejected > fewest:
        reason = f"it rejects {fewest:,} requests, and {usual.policy} {usual.rejected:,}"
    elif best is usual:
        others = "none that rejects as few" if len(fit) < len(whole) else "no other"
        reason = f"it needs no plan, and {others} {costs} clearly less with whole requests"
    else:
        saving = 1 - bill[best.policy] / bill[usual.policy]
        reason = f"it {costs} {saving:.1%} less than {usual.policy}"
        if any(sample.standby_cost for sample in (*best.samples, *usual.samples)):
            reason += ", with the links that stand by counted"
    return best.policy, " ".join([f"Use {best.policy}: {reason}.", *_caveats(best)])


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
