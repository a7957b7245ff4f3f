"""A certified lower bound on the cost of the best offline design."""

from gnd_worker.analysis.bound_search import BoundSearch
from gnd_worker.engine.reports import Workload

# Nodes and arcs visited: a few seconds at most.
_BUDGET = 150_000_000


def lower_bound(workload: Workload) -> float:
    """At most the cost of any replies to the workload, whole or split, chosen with hindsight.

    Lagrangian duality (see `certificate`), with prices from Frank-Wolfe. The work is counted, not
    timed, so equal workloads give equal bounds; a very large one gets a looser bound.
    """
    search = BoundSearch(workload)
    for _ in search.steps(_BUDGET):
        pass
    return search.bound
