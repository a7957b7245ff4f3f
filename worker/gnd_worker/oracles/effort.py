"""How hard a search tries. Work is counted, in arcs looked at, so replies never depend on time."""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats
from gnd_worker.oracles.arcs import Arcs

# What one step costs in Python, whatever the graph.
CALL_WORK = 3_000


class RouteEffort(NamedTuple):
    """For routes with stops, a backup or limits. Not tuned."""

    most_work: int = 20_000_000  # For a route with several options, in all.
    walk_work: int = 3_000_000  # For one search of one of its paths.
    # What the limits weigh beside the price, in turn, once `walk_work` has run out.
    limit_weights: tuple[float, ...] = (0.25, 2.0, 1e6)
    conflicts_tried: int = 6  # The one that raises the floor most is branched on.
    flow_work_an_arc: int = 8  # What a disjoint pair is expected to take.
    most_labels: int = 2_000_000  # For a path within one limit.
    most_blends: int = 16  # Of price and latency, before labels are set.


ROUTE = RouteEffort()


class TreeEffort(NamedTuple):
    """For trees and strongly connected subgraphs. Not tuned."""

    step_work: int = 40_000_000  # For any one step.
    search_work: int = 30_000_000  # For all the steps that a search could do without.
    few_terminals: int = 8  # Up to so many, exact search gets all of `step_work`.
    few_nodes: int = 16  # Likewise.
    terminals_to_shrink_for: int = 12  # With more, exact search seldom fits a shrunken graph.
    few_arcs: int = 16  # Up to so many, branch and bound runs to its end.
    hub_degree: int = 32  # A set of the dual ascent stops growing at a node with more arcs.
    large_set: int = 1000  # The nodes and arcs from which a set delays the terminal that it meets.


TREES = TreeEffort()


class GuideTuning(NamedTuple):
    """These change how long a path search takes, never what it finds. Not tuned.

    A wait is the nodes that searches settle before a measurement, in multiples of the network's.
    """

    first_wait: int = 8  # Before there is a guide.
    hub_wait: int = 4  # Hub labels are measured in about the time of two searches.
    landmark_wait: int = 64  # Landmarks take 16 searches.
    fewest_nodes: int = 2000  # A smaller network waits as long, as a measurement calls Python.
    most_hub_nodes: int = 20_000  # A larger network gets landmarks,
    most_hub_depth: int = 192  # and so does one with a deeper tree.
    nodes_in_cache: int = 2000  # With more, a search by landmarks prefetches.
    longest_chain: int = 16  # Nodes passed without the heap, or a search would walk a whole ring.


GUIDES = GuideTuning()


class Effort:
    """A budget that follows the instance's size and the gap that is still to close."""

    def __init__(self, arcs: Arcs, terminals: int, usual_gap: float) -> None:
        """`usual_gap` is the share of the price by which the floor tends to miss a good reply."""
        self.spent = 0
        self._size, self._usual_gap = len(arcs.toll) + len(arcs.tail), usual_gap
        self._unit = (self._size + 6 * CALL_WORK) * max(1.0, terminals / 20) ** 2

    def spend(self, work: int) -> None:
        """Count one step."""
        self.spent += work + CALL_WORK

    def left(self, price: float, floor: float) -> int:
        """The work still allowed, for a reply at this price above this floor."""
        gap = (1 - floor / price) / self._usual_gap if price > 0 else 0.0
        return int(min(self._unit * (2 + gap**3), TREES.search_work)) - self.spent

    def for_local_search(self, price: float, floor: float) -> int:
        """A reply that was built is worth improving, even with nothing left."""
        return min(max(self.left(price, floor), 2 * self._size), TREES.search_work)


def jitter(count: int, turn: int) -> Floats:
    """Factors between 1 and 1.25 that look random, and are a function of place and turn alone."""
    mixed = np.arange(count, dtype=np.uint64) + np.uint64(turn << 32)
    mixed *= np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(32)
    mixed *= np.uint64(0xD6E8FEB86659FD93)
    factors: Floats = 1.0 + (mixed >> np.uint64(40)) / 2**26
    return factors
