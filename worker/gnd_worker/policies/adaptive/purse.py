"""The moves that one turn may make, and what each must save."""

from collections.abc import Callable

from gnd_worker.loads.allocator import Allocator
from gnd_worker.policies.adaptive.memory import Counts
from gnd_worker.policies.contract import Move, Mover

# Credit is saved up for no more arrivals than this, or than there are active requests.
_SAVED_ARRIVALS = 1_500
_MOST_MOVES_A_TURN = 200
_ROUNDING = 1e-6
# What a move must save, as a share of a typical request's cost: with full credit, and with none.
_LEAST_SAVING, _GREAT_SAVING = 0.005, 1.0


class Purse:
    """Every move goes through here, and needs a whole credit, so the budget is never overdrawn."""

    def __init__(self, allocator: Allocator, counts: Counts, mover: Mover, arrived: int) -> None:
        """Each of the requests and resizes that have `arrived` earns the budget."""
        budget, active = allocator.rules.move_budget, allocator.active_requests
        self._counts, self._mover = counts, mover
        self._full = 1 + budget * max(active, _SAVED_ARRIVALS)
        self._typical = allocator.cost / max(active, 1)
        self._moved = 0
        counts.credit = min(counts.credit + budget * arrived, self._full)

    @property
    def moves_left(self) -> int:
        return min(int(self._counts.credit - _ROUNDING), _MOST_MOVES_A_TURN - self._moved)

    @property
    def price(self) -> float:
        """It rises as credit runs out, so some is kept for the moves that save most."""
        share = _GREAT_SAVING * (_LEAST_SAVING / _GREAT_SAVING) ** (
            self._counts.credit / self._full
        )
        return float(share * self._typical)

    def try_move(self, slot: int, accept: Callable[[Move], bool]) -> bool:
        """Returns whether the request moved."""
        if self.moves_left < 1 or not self._mover.try_move(slot, accept):
            return False
        self._counts.credit -= 1
        self._moved += 1
        return True
