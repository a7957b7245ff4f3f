"""A certified lower bound on the cost of the best offline design."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from gnd_worker.bound.certificate import Certificate, always_on_cost
from gnd_worker.bound.search import BoundSearch, WarmStart, same_workload
from gnd_worker.bound.tuning import BOUND
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.workload import Workload


def lower_bound(workload: Workload) -> float:
    """At most the bill of any replies to the workload, whole or split, chosen with hindsight.

    Lagrangian duality (see `certificate`), with prices from Frank-Wolfe. The work is counted, not
    timed, so equal workloads give equal bounds; a very large one gets a looser bound.
    """
    search = BoundSearch(workload)
    groups = len(workload.volumes) + len(workload.tasks)
    for _ in search.steps(min(BOUND.least_work + BOUND.work_a_group * groups, BOUND.most_work)):
        pass
    return search.bound


def certified_bound(searched: float | None, dual_bound: float | None) -> float:
    """The bound that users see: the search's, or the policy's own where that is higher.

    Unlike the search's, an integral policy's dual bound does not hold for replies that split.
    """
    return max(searched or 0.0, dual_bound or 0.0)


class BoundSeries:
    """Lower bounds at many points of a stream, for about the work of a few.

    At each point it takes every policy's workload; they differ only after rejections.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._allowance = 0
        self._start: WarmStart | None = None
        self._certificate: Certificate | None = None

    def next(self, workloads: Sequence[Workload]) -> list[float]:
        """A bound for each. Searches only while the allowance lasts; else reuses the last proof."""
        self._allowance += BOUND.series_work_a_point
        return self._each(workloads, self._quick_bound)

    def final(self, workloads: Sequence[Workload]) -> list[float]:
        """The bounds that `gnd replay` gives."""
        return self._each(workloads, lower_bound)

    def _each(
        self, workloads: Sequence[Workload], bound_of: Callable[[Workload], float]
    ) -> list[float]:
        bounds: list[float] = []
        for workload in workloads:
            earlier = zip(workloads, bounds, strict=False)
            known = [bound for other, bound in earlier if same_workload(other, workload)]
            bounds.append(known[0] if known else bound_of(replace(workload, layout=self._layout)))
        return bounds

    def _quick_bound(self, workload: Workload) -> float:
        certificate = self._certificate
        reused = certificate.bound_for(workload) if certificate else always_on_cost(workload)
        if self._allowance <= 0:
            return reused
        search = BoundSearch(workload, self._start)
        for _ in search.steps(BOUND.series_work_a_search, BOUND.series_rounds):
            pass
        self._allowance -= search.work
        self._start = search.warm_start()
        if search.bound > reused:
            self._certificate = search.certificate()
        return max(search.bound, reused)
