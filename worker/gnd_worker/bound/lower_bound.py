"""A certified lower bound on the cost of the best offline design."""

from gnd_worker.bound.search import BoundSearch
from gnd_worker.bound.tuning import BOUND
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
