"""Run every policy on one recording."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from itertools import islice

import numpy as np
from msgspec.structs import astuple

from gnd_worker.bound.lower_bound import BoundSeries, certified_bound
from gnd_worker.bound.search import same_workload
from gnd_worker.engine.clock import Meter
from gnd_worker.engine.responder import Responder
from gnd_worker.model.errors import InputError
from gnd_worker.model.network import Network
from gnd_worker.model.plan import Plan
from gnd_worker.model.replies import Reply
from gnd_worker.model.rules import OperatingRules
from gnd_worker.policies import policy_named
from gnd_worker.policies.contract import PlanUse
from gnd_worker.policies.names import PolicyName
from gnd_worker.problem.workload import Workload
from gnd_worker.state.scratch import scratch_copy
from gnd_worker.state.store import Store
from gnd_worker.studies.comparison import Comparison, Outcome, Sample, recommend
from gnd_worker.studies.means import figures_of

_SAMPLES = 60
_MESSAGES_A_CALL = 1000


def compare(
    network: Network,
    messages: Iterable[bytes],
    count: int,
    plan: Plan,
    *,
    start: Store | None = None,
    weights: Mapping[int, float] | None = None,
    hindsight: bool = False,
    tau: float = 1.0,
    rules: OperatingRules | None = None,
    engine: type[Responder] = Responder,
    progress: Callable[[float], None] = lambda share: None,
) -> Comparison:
    """Feed `count` messages to the real engine under each policy, side by side.

    Only a policy that needs the plan gets it. One that cannot honour the rules is left out.
    `weights` gives the seconds for which the bills count after so many messages, if no ticks do.
    Each policy goes on from a copy of `start`, whose past is in none of the means.
    """
    with ExitStack() as stack:
        runs, notes = [], []
        for name in PolicyName:
            own_plan = plan if policy_named(name).plan_use is PlanUse.NEEDED else None
            store = stack.enter_context(closing(scratch_copy(start)))
            try:
                responder = engine(
                    network, policy=name, tau=tau, plan=own_plan, store=store, rules=rules
                )
            except InputError as refusal:
                # If the rules are not the cause, this raises too.
                plain = OperatingRules()
                Responder(network, policy=name, tau=tau, plan=own_plan, store=store, rules=plain)
                notes.append(f"Left out: {str(refusal).partition(';')[0]}.")
            else:
                runs.append(_PolicyRun(name, responder, hindsight and own_plan is not None))
        if runs[0].at_start.sequence:
            notes.append(_start_note(runs[0].at_start.active_requests, count))
            for run in runs:
                run.play([])
        _run_all(runs, iter(messages), count, weights or {}, progress)
    outcomes = tuple(run.outcome() for run in runs)
    changes = any(run.counts[status] for run in runs for status in ("released", "resized"))
    is_live = changes or runs[0].by_ticks.seconds > 0
    whole = [run for run in runs if not policy_named(run.policy).splits_requests]
    policy = None
    if any(run.counts["assigned"] or run.at_start.active_requests for run in whole):
        policy, advice = recommend(outcomes, by_mean=is_live)
    else:
        advice = f"Nothing was served whole, so no policy is advised. {whole[0].first_refusal}"
    layout, unreadable = runs[0].responder.layout, runs[0].counts["unreadable"]
    count -= runs[0].counts["ticks"]
    return Comparison(layout, count, unreadable, outcomes, policy, advice, is_live, tuple(notes))


def _start_note(active: int, messages: int) -> str:
    rest = "Counts, means and energy are of the recording alone"
    if not messages:
        rest = "With no message after it, the policies have nothing to decide"
    return f"Every policy starts from the snapshot's {active:,} active requests. {rest}."


class _PolicyRun:
    def __init__(self, policy: PolicyName, responder: Responder, hindsight: bool) -> None:
        self.policy, self.responder, self._hindsight = policy, responder, hindsight
        self.summary = self.at_start = responder.summary()
        self.counts: Counter[str] = Counter()
        self.first_refusal = ""
        self._samples: list[Sample] = []
        self._by_timestamps = Meter()
        self._peak_load = 0.0
        self._peak_utilisation = self.summary.peak_utilisation

    @property
    def by_ticks(self) -> Meter:
        """Since the start of the comparison."""
        now, then = astuple(self.summary.meter), astuple(self.at_start.meter)
        return Meter(*(total - past for total, past in zip(now, then, strict=True)))

    def play(self, messages: Sequence[bytes]) -> None:
        answers = self.responder.answer_all(messages)
        self.counts["unreadable"] += len(answers.unreadable)
        self.counts["ticks"] += answers.ticks
        for (_, status), count in answers.counts.items():
            self.counts[status] += count
        if answers.errors and not self.first_refusal:
            error = next(
                r.error for r in map(Reply.model_validate_json, answers.replies) if r.error
            )
            self.first_refusal = f"The first refusal was {error.code}: {error.message}."
        self.summary = self.responder.summary()
        self._peak_load = max(self._peak_load, float(self.responder.loads().max()))
        if (utilisation := self.summary.peak_utilisation) is not None:
            self._peak_utilisation = max(self._peak_utilisation or 0.0, utilisation)

    def weigh(self, seconds: float) -> None:
        if seconds and not self.by_ticks.seconds:
            self._by_timestamps = self._by_timestamps.after(seconds, *self.responder.bills())

    def sample(self, messages: int, bound: float) -> None:
        messages -= self.counts["ticks"]
        # Ticks alone make no new point.
        self._samples = [sample for sample in self._samples if 0 < sample.messages < messages]
        summary, moves = self.summary, self.counts["rerouted"]
        links_on = self._lit() + self.responder.link_states().count("standing by")
        self._samples.append(
            Sample(
                messages,
                summary.cost,
                summary.dual_bound,
                bound,
                links_on,
                moves,
                summary.standby_cost,
                self.responder.all_on_cost(),
            )
        )

    def outcome(self) -> Outcome:
        last, by_messages = self._samples[-1], Meter()
        for sample in self._samples:
            by_messages = by_messages.after(1, sample.bill, sample.all_on)
        return Outcome(
            policy=self.policy,
            hindsight=self._hindsight,
            cost=last.cost,
            mean_cost=float(np.mean([sample.cost for sample in self._samples])),
            figures=figures_of(self.responder, self.by_ticks, self._by_timestamps, by_messages),
            dual_bound=last.dual_bound,
            lower_bound=last.lower_bound,
            guarantee=self.summary.guarantee,
            links_lit=self._lit(),
            peak_load=self._peak_load,
            rejected=self.counts["rejected"] + self.counts["dropped"],
            loads=self.responder.loads(),
            down=self.responder.down(),
            samples=tuple(self._samples),
            link_states=tuple(self.responder.link_states()),
            peak_utilisation=self._peak_utilisation,
            unsafe_failures=self.summary.unsafe_failures,
            members_on=int(self.responder.members_on()[: self.responder.layout.link_count].sum()),
        )

    def _lit(self) -> int:
        links = self.responder.layout.link_count
        return int(np.count_nonzero(self.responder.loads()[: links or None]))


def _run_all(
    runs: list[_PolicyRun],
    stream: Iterator[bytes],
    count: int,
    weights: Mapping[int, float],
    progress: Callable[[float], None],
) -> None:
    bounds, done = BoundSeries(runs[0].responder.layout), 0
    samples = {-(-count * step // _SAMPLES) for step in range(1, _SAMPLES + 1)}
    for stop in sorted({*samples, *weights}):
        while chunk := list(islice(stream, min(stop - done, _MESSAGES_A_CALL))):
            for run in runs:
                run.play(chunk)
            done += len(chunk)
            progress(done / count)
        for run in runs:
            run.weigh(weights.get(stop, 0.0))
        if stop not in samples:
            continue
        served = {run: run.responder.workload() for run in runs}
        searched = (bounds.final if stop == count else bounds.next)(list(served.values()))
        for run, bound in zip(runs, searched, strict=True):
            run.sample(done, certified_bound(bound, _dual_bound_for(run, served)))


def _dual_bound_for(run: _PolicyRun, served: dict[_PolicyRun, Workload]) -> float:
    """The best that any policy has proven of this one's requests, so that equal costs rate alike.

    What is proven of whole replies does not hold for a policy that splits them.
    """
    splits = policy_named(run.policy).splits_requests
    proven = (
        other.summary.dual_bound or 0.0
        for other, workload in served.items()
        if (policy_named(other.policy).splits_requests or not splits)
        and other.summary.active_requests == run.summary.active_requests
        and same_workload(workload, served[run])
    )
    return max(proven, default=0.0)
