"""Run every policy on one recording."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from itertools import islice

import numpy as np

from gnd_worker.bound.series import BoundSeries
from gnd_worker.engine.responder import Responder
from gnd_worker.model.network import Network
from gnd_worker.model.plan import Plan
from gnd_worker.policies.names import PolicyName
from gnd_worker.state.store import MemoryStore, Store
from gnd_worker.studies.advice import recommend
from gnd_worker.studies.comparison import Comparison, Outcome, Sample

_SAMPLES = 60
_MESSAGES_A_CALL = 1000


def compare(
    network: Network,
    messages: Iterable[bytes],
    count: int,
    plan: Plan,
    *,
    hindsight: bool = False,
    tau: float = 1.0,
    new_store: Callable[[], AbstractContextManager[Store]] = lambda: nullcontext(MemoryStore()),
    progress: Callable[[float], None] = lambda share: None,
) -> Comparison:
    """Feed `count` messages, at least one, to the real engine under each policy, side by side."""
    with ExitStack() as stack:
        entrants = [
            _Entrant(network, policy, tau, plan, stack.enter_context(new_store()))
            for policy in PolicyName
        ]
        stops = sorted({-(-count * step // _SAMPLES) for step in range(1, _SAMPLES + 1)})
        bounds, stream, done = BoundSeries(entrants[0].responder.layout), iter(messages), 0
        for stop in stops:
            for chunk in _chunks(islice(stream, stop - done)):
                for entrant in entrants:
                    entrant.play(chunk)
                done += len(chunk)
                progress(done / count)
            workloads = [entrant.responder.workload() for entrant in entrants]
            found = bounds.final(workloads) if stop == count else bounds.next(workloads)
            for entrant, bound in zip(entrants, found, strict=True):
                entrant.sample(done, bound)
    outcomes = tuple(entrant.outcome(hindsight) for entrant in entrants)
    first = entrants[0]
    has_releases = any(entrant.counts["released"] for entrant in entrants)
    policy, advice = recommend(outcomes, by_mean=has_releases)
    layout, unreadable = first.responder.layout, first.counts["unreadable"]
    return Comparison(layout, count, unreadable, outcomes, policy, advice, has_releases)


class _Entrant:
    def __init__(
        self, network: Network, policy: PolicyName, tau: float, plan: Plan, store: Store
    ) -> None:
        self._policy = policy
        own_plan = plan if policy is PolicyName.PLANNED else None
        self.responder = Responder(network, policy=policy, tau=tau, plan=own_plan, store=store)
        self.counts: Counter[str] = Counter()
        self._samples: list[Sample] = []
        self._peak_load = 0.0

    def play(self, messages: Sequence[bytes]) -> None:
        answers = self.responder.answer_all(messages)
        self.counts["unreadable"] += len(answers.unreadable)
        for (_, status), count in answers.counts.items():
            self.counts[status] += count
        self._peak_load = max(self._peak_load, float(self.responder.loads().max()))

    def sample(self, messages: int, bound: float) -> None:
        summary = self.responder.summary()
        bound = max(bound, summary.dual_bound or 0.0)
        self._samples.append(Sample(messages, summary.cost, summary.dual_bound, bound))

    def outcome(self, hindsight: bool) -> Outcome:
        loads, last = self.responder.loads(), self._samples[-1]
        return Outcome(
            policy=self._policy,
            hindsight=hindsight and self._policy is PolicyName.PLANNED,
            cost=last.cost,
            mean_cost=float(np.mean([sample.cost for sample in self._samples])),
            dual_bound=last.dual_bound,
            lower_bound=last.lower_bound,
            guarantee=self.responder.summary().guarantee,
            links_lit=int(np.count_nonzero(loads[: self.responder.layout.link_count or None])),
            peak_load=self._peak_load,
            rejected=self.counts["rejected"] + self.counts["dropped"],
            loads=loads,
            down=self.responder.down(),
            samples=tuple(self._samples),
        )


def _chunks(messages: Iterator[bytes]) -> Iterator[list[bytes]]:
    while chunk := list(islice(messages, _MESSAGES_A_CALL)):
        yield chunk
