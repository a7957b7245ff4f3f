"""A certified lower bound on the cost of the best offline design."""

from gnd_worker.bound.search import BoundSearch
from gnd_worker.problem.workload import Workload

# Nodes and arcs visited: a few seconds at most.
_MOST_WORK = 150_000_000
_LEAST_WORK = 30_000_000
_WORK_A_GROUP = 1_000_000


def lower_bound(workload: Workload) -> float:
    """At most the bill of any replies to the workload, whole or split, chosen with hindsight.

    Lagrangian duality (see `certificate`), with prices from Frank-Wolfe. The work is counted, not
    timed, so equal workloads give equal bounds; a very large one gets a looser bound.
    """
    search = BoundSearch(workload)
    groups = len(workload.volumes) + len(workload.tasks)
    for _ in search.steps(min(_LEAST_WORK + _WORK_A_GROUP * groups, _MOST_WORK)):
        pass
    return search.bound


def certified_bound(searched: float | None, dual_bound: float | None) -> float:
    """The bound that users see: the search's, or the policy's own where that is higher.

    Unlike the search's, an integral policy's dual bound does not hold for replies that split.
    """
    return max(searched or 0.0, dual_bound or 0.0)
