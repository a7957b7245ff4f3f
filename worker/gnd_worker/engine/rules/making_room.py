"""Moving other requests aside, before one is refused for lack of room."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from gnd_worker.engine.ledger.ledger import Ledger
from gnd_worker.engine.records import ActiveRequest, Change
from gnd_worker.engine.rules.placing import Placer
from gnd_worker.loads.occupancy import Decision
from gnd_worker.model.errors import Rejection
from gnd_worker.policies.integral import as_decision
from gnd_worker.problem.footprint import Footprint, Headroom, footprint_of
from gnd_worker.problem.oracle import TaskOracle, placement_of

# Room is sought for so many replies. For each, so many others are tried, of the newest few on each
# resource that is full.
_MOST_REPLIES, _MOST_TRIES, _MOST_READ = 3, 8, 24


class RoomMaker:
    """Only under a policy that moves requests."""

    def __init__(self, ledger: Ledger, placer: Placer) -> None:
        self._ledger, self._placer, self._occupancy = ledger, placer, ledger.occupancy

    def nearest_fits(self, oracle: TaskOracle) -> Iterator[Footprint]:
        """Replies that empty links would hold, the one that lacks least room first."""
        occupancy = self._occupancy
        lacking = np.maximum(occupancy.busiest_loads() + oracle.weights - occupancy.capacity, 0)
        is_closed = occupancy.down_flags() | occupancy.drained_flags()
        is_closed |= oracle.weights > occupancy.capacity
        prices = np.where(is_closed, np.inf, lacking / oracle.weights + 1e-3)
        for _ in range(_MOST_REPLIES):
            if (found := oracle.cheapest(prices)) is None:
                return
            yield footprint_of(oracle.task, occupancy.layout, placement_of(found))
            prices[found.resources[np.argmax(lacking[found.resources])]] = np.inf

    @contextmanager
    def room_for(
        self, replies: Iterable[Footprint], slot: int, *, is_trial: bool = False
    ) -> Iterator[list[Change]]:
        """The moves that make room for one of these, or none if that fails. No reply is written.

        They are undone if the block raises, or `is_trial`.
        """
        made: list[tuple[ActiveRequest, Change]] = []
        try:
            for wanted in replies:
                if self._move_aside(wanted, slot, made):
                    break
                self._undo(made)
            yield [change for _, change in made]
            made = made if is_trial else []
        finally:
            self._undo(made)

    def _undo(self, made: list[tuple[ActiveRequest, Change]]) -> None:
        while made:
            was, change = made.pop()
            assert change.active
            self._ledger.place(change.active, self._placer.as_it_is(was.task, was.placement))

    def _move_aside(
        self, wanted: Footprint, slot: int, made: list[tuple[ActiveRequest, Change]]
    ) -> bool:
        ledger, tried = self._ledger, {slot}
        while full := self._occupancy.up_to_capacity().exceeded_by(wanted):
            room, others = self._room_beside(wanted), ledger.active.slots_on(full[0])[-_MOST_READ:]
            ranked = []
            for other in map(ledger.read, set(others.tolist()) - tried):
                weight, excess = room.share_of_excess(full[0], other.footprint)
                if weight and other.can_move:
                    ranked.append((weight < excess, abs(weight - excess), other.slot, other))
            for *_, other in sorted(ranked):
                if len(tried) > _MOST_TRIES:
                    return False
                tried.add(other.slot)
                if placed := ledger.move(other, partial(self._elsewhere, other, wanted)):
                    made.append((other, Change("rerouted", *placed, True, "capacity")))
                    break
            else:
                return False
        return True

    def _elsewhere(self, other: ActiveRequest, wanted: Footprint, _: float) -> Decision | None:
        placer, oracle = self._placer, self._placer.oracle(other.request, other.task)
        oracle.without_backup = other.slot in self._ledger.lacking_backup
        prices, room = placer.rises(oracle), self._room_beside(wanted)
        decision = as_decision(oracle, oracle.cheapest(prices, room))
        if decision and placer.stretch and placer.stretch_level(oracle, decision.placement):
            prices = np.where(prices < np.inf, placer.stretch.lengths, np.inf)
            decision = as_decision(oracle, oracle.cheapest(prices, room))
        try:
            return decision and placer.checked(other.request, other.task, decision)
        except Rejection:
            return None

    def _room_beside(self, wanted: Footprint) -> Headroom:
        room = self._occupancy.up_to_capacity(self._occupancy.drained_flags())
        np.subtract.at(room.by_resource, wanted.resources, wanted.weights)
        np.subtract.at(room.by_way, wanted.ways, wanted.way_weights)
        return Headroom(self._ledger.layout.bill.fuller_way(*room), room.by_way)
