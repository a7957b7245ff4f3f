"""The moves that one turn may make, and what each must save."""

from collections.abc import Callable
from typing import NamedTuple

from gnd_worker.loads.allocator import Allocator
from gnd_worker.policies.adaptive.memory import Counts
from gnd_worker.policies.contract import Move, Mover

_ROUNDING = 1e-6


class MoveTuning(NamedTuple):
    """When requests move, and how many. Not tuned."""

    turns: int = 12  # While as many messages arrive as there are active requests.
    shortest_gap: int = 32  # Messages between two turns, at least.
    longest_gap: int = 1_000  # And at most.
    saved_arrivals: int = 1_500  # Credit is kept for so many, or for all active requests if more.
    most_a_turn: int = 200  # Moves that follow one message.
    # With full credit, a move must save this share of a request's cost.
    least_saving: float = 0.005
    great_saving: float = 1.0  # With no credit, this share.
    emptying_weight: int = 5  # A link's saving outlasts a single move's, so it counts this often.
    failures_to_give_up: int = 2  # Then the planner keeps a resource, until the next try.
    most_doublings: int = 6  # Of the wait before that try.
    failed_emptyings: int = 8  # After so many, a turn stops emptying resources.
    failed_moves: int = 4  # After so many, a turn stops trying single moves.
    window: int = 512  # Requests whose savings one turn estimates.
    window_work: int = 3_000_000  # Nodes and arcs that those estimates may visit.


MOVES = MoveTuning()


class MoveBudget:
    """Every move goes through here, and needs a whole credit, so the budget is never overdrawn."""

    def __init__(self, allocator: Allocator, counts: Counts, mover: Mover, arrived: int) -> None:
        """Each of the requests and resizes that have `arrived` earns a share of a move."""
        share, active = allocator.rules.move_budget, allocator.active_requests
        self._counts, self._mover = counts, mover
        self._full = 1 + share * max(active, MOVES.saved_arrivals)
        self._typical = allocator.cost / max(active, 1)
        self._moved = 0
        counts.credit = min(counts.credit + share * arrived, self._full)

    @property
    def moves_left(self) -> int:
        return min(int(self._counts.credit - _ROUNDING), MOVES.most_a_turn - self._moved)

    @property
    def price(self) -> float:
        """It rises as credit runs out, so some is kept for the moves that save most."""
        share = MOVES.great_saving * (MOVES.least_saving / MOVES.great_saving) ** (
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
