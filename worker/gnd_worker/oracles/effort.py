"""How hard a search tries. Work is counted, in arcs looked at, so replies never depend on time."""

import numpy as np

from gnd_worker.compiled.kernels import Floats
from gnd_worker.oracles.arcs import Arcs

# What one step costs in Python, whatever the graph.
CALL_WORK = 3_000
# The most for any one step, and for all the steps that a search could do without.
MAX_STEP_WORK = 40_000_000
MAX_SEARCH_WORK = 30_000_000
# For a route with stops, a backup or several limits: in all, and for one search of one path.
MAX_ROUTE_WORK = 20_000_000
MAX_WALK_WORK = 3_000_000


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
        return int(min(self._unit * (2 + gap**3), MAX_SEARCH_WORK)) - self.spent

    def for_local_search(self, price: float, floor: float) -> int:
        """A reply that was built is worth improving, even with nothing left."""
        return min(max(self.left(price, floor), 2 * self._size), MAX_SEARCH_WORK)


def jitter(count: int, turn: int) -> Floats:
    """Factors between 1 and 1.25 that look random, and are a function of place and turn alone."""
    mixed = np.arange(count, dtype=np.uint64) + np.uint64(turn << 32)
    mixed *= np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(32)
    mixed *= np.uint64(0xD6E8FEB86659FD93)
    factors: Floats = 1.0 + (mixed >> np.uint64(40)) / 2**26
    return factors
