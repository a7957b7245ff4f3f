"""A `link` request, and what follows it: one request at a time, so that it can span restarts."""

import math
from contextlib import suppress

import numpy as np

from gnd_worker.compiled.kernels import Longs
from gnd_worker.engine.ledger.ledger import Ledger
from gnd_worker.engine.records import ActiveRequest, Change
from gnd_worker.engine.rules.futility import Futility
from gnd_worker.engine.rules.moves import Moves
from gnd_worker.engine.rules.placing import Placer
from gnd_worker.engine.saved import Evacuation, EvacuationStep
from gnd_worker.loads.occupancy import Decision
from gnd_worker.model.errors import Rejection
from gnd_worker.model.requests import LinkRequest
from gnd_worker.problem.bill import CAPACITY_MARGIN
from gnd_worker.problem.footprint import Headroom, Part, Placement
from gnd_worker.problem.oracle import TaskOracle
from gnd_worker.reserve.reserve import Reserve

# A move off a drained link may make room for one that could not move before.
_DRAIN_PASSES = 4
_ROUNDING = 1e-9
_NO_SLOTS = np.zeros(0, np.int64)
MOST_FORESEEN = 64
"""With more requests still to move, one with no room is parked without a closer look."""


class Evacuator:
    """Each step goes through its requests oldest first.

    | after | steps |
    |---|---|
    | a failure | `move` what it carried, then `retry` those that were parked for lack of room |
    | a failure, with `--reserve` | park all, `detour` as promised, `retry` the rest, `protect` |
    | a drain | `drain` |
    | a return | `drain` again, then `protect` the routes that lack a backup |
    | a count of members | park the newest that no longer fit, `retry` them, then as for a return |

    With a limit on stretch, each ends with `shorten`.
    """

    def __init__(
        self, ledger: Ledger, placer: Placer, moves: Moves, reserve: Reserve | None
    ) -> None:
        self._ledger, self._placer, self._moves = ledger, placer, moves
        self._occupancy = ledger.occupancy
        self._reserve = reserve if ledger.occupancy.rules.reserve else None
        self._has_no_pair = Futility(ledger)
        self.progress: Evacuation | None = None
        self._queue: list[int] | None = None
        self._raised: Exception | None = None

    def begin(self, request: LinkRequest) -> list[Change]:
        """Raises `Rejection` for an unknown name, and then changes nothing."""
        occupancy, outages = self._occupancy, self._occupancy.outages
        step: EvacuationStep = "drain"
        if request.drain:
            outages.drain(request.link)
            occupancy.withdraw_proof("a link was drained")
        elif request.members_up:
            outages.set_members(request.link, request.members_up)
            occupancy.withdraw_proof("the members that work have changed")
            step = "retry"
        elif not request.up:
            outages.fail(request.link, occupancy.arrivals)
            step = "move"
        elif any(since != occupancy.arrivals for since in outages.mend(request.link)):
            occupancy.withdraw_proof("a link came back that earlier requests could not use")
        marginal_cost = occupancy.apply_outages()
        if request.members_up:
            self._shed(occupancy.layout.resource(request.link))
        is_return = bool(request.up or request.members_up)
        self.progress = Evacuation(request.link, 0, step, self._ledger.parked, is_return)
        self._queue = None
        self.skip_finished_steps()
        return [Change("applied", marginal_cost=marginal_cost, link=request)]

    def next(self) -> Change | None:
        """Deal with one request."""
        progress = self.progress
        assert progress
        if not (queue := self.pending()):
            return None
        progress.slot = queue.pop()
        active = self._ledger.read(progress.slot)
        if progress.step == "drain":
            progress.has_moved |= self._moves.drain(active)
            return None
        if progress.step == "protect":
            return self._protect(active)
        if progress.step == "detour":
            return self._detour(active, progress.link)
        if progress.step == "shorten":
            self._moves.shorten(active)
            return None
        if progress.step == "move" and self._reserve:
            self._ledger.park(active)
            return None
        return self._move(active, may_park=progress.step == "move")

    def raise_oracle_error(self) -> None:
        """A user's oracle raised, and its request stayed. The others have been moved by now."""
        error, self._raised = self._raised, None
        if error:
            raise error

    def pending(self, ahead: int = 0) -> list[int]:
        """The slots that this step has still to deal with, newest first. See `Futility.skip`."""
        assert self.progress
        step = self.progress.step
        if self._queue is None:
            slots = self._slots_for(step)
            self._queue = slots[slots > self.progress.slot][::-1].tolist()
        if step in ("drain", "protect"):
            futility = self._moves.cannot_leave if step == "drain" else self._has_no_pair
            futility.skip(self._queue, ahead)
        return self._queue

    def skip_finished_steps(self) -> None:
        """Afterwards `progress` is None if there is no more to do."""
        while (progress := self.progress) and not self.pending():
            self._queue, progress.slot = None, 0
            if progress.step == "move":
                progress.step = "detour" if self._reserve else "retry"
            elif progress.step == "detour":
                progress.step = "retry"
            elif progress.step == "retry" and (progress.is_return or self._reserve):
                progress.step = "drain" if progress.is_return else "protect"
            elif progress.has_moved and progress.passes + 1 < _DRAIN_PASSES:
                progress.has_moved, progress.passes = False, progress.passes + 1
            elif progress.step == "drain" and progress.is_return:
                progress.step, progress.has_moved = "protect", False
            elif progress.step != "shorten" and self._placer.stretch:
                progress.step, progress.has_moved = "shorten", False
            else:
                self.progress = None

    def _slots_for(self, step: EvacuationStep) -> Longs:
        occupancy, ledger = self._occupancy, self._ledger
        if step == "shorten":
            return self._moves.overlong()
        if step in ("detour", "retry", "protect"):
            slots = ledger.lacking_backup if step == "protect" else ledger.parked
            return np.sort(np.fromiter(slots, np.int64, len(slots)))
        out = occupancy.down_flags() if step == "move" else occupancy.drained_flags()
        carried = list(
            map(ledger.active.slots_on, np.flatnonzero(out & (occupancy.loads() > 0)).tolist())
        )
        return carried[0] if len(carried) == 1 else np.unique(np.concatenate([_NO_SLOTS, *carried]))

    def _shed(self, link: int) -> None:
        """Park the newest of its requests, until the others fit."""
        for slot in self._ledger.active.slots_on(link)[::-1].tolist():
            if (
                self._occupancy.busiest_loads()[link]
                <= self._occupancy.capacity[link] * CAPACITY_MARGIN
            ):
                return
            active = self._ledger.read(slot)
            if self._occupancy.up_to_capacity().share_of_excess(link, active.footprint)[0]:
                self._ledger.park(active)

    def _detour(self, active: ActiveRequest, failure: str) -> Change | None:
        """A path that is still whole, or the one that the reserve has promised."""
        assert self._reserve
        occupancy, down = self._occupancy, self._occupancy.down_flags()
        whole = [
            Placement((path,)) for path in active.placement.parts if active.placement.has_backup
        ]
        room = occupancy.up_to_capacity()
        # The reserve rounds its sums.
        slack = _ROUNDING * occupancy.layout.bill.member_capacity
        room = Headroom(
            room.by_resource + slack, room.by_way + occupancy.layout.bill.on_each_way(slack)
        )
        for placement in filter(
            None, (*whole, self._reserve.promised(active.slot, active.task, failure))
        ):
            decision = self._placer.as_it_is(active.task, placement)
            if not (
                down[decision.footprint.resources].any() or room.exceeded_by(decision.footprint)
            ):
                with suppress(Rejection):
                    checked = self._placer.checked(active.request, active.task, decision)
                    return Change("rerouted", *self._ledger.place(active, checked), True)
        return None

    def _move(self, active: ActiveRequest, may_park: bool) -> Change | None:
        ledger = self._ledger
        self._occupancy.withdraw_proof("a failed link's requests were moved")
        if may_park:
            ledger.park(active)
        try:
            decision = self._after_failure(active, has_waited=not may_park)
        except Rejection as rejection:
            if may_park and rejection.code == "no_capacity" and self._may_fit(active):
                return None
            return Change("dropped", active, ledger.end(active), rejection=rejection)
        except Exception as error:
            self._raised = self._raised or error
            ledger.move(active, lambda _: None)
            return None
        return Change("rerouted", *ledger.place(active, decision), True)

    def _may_fit(self, active: ActiveRequest) -> bool:
        """Whether it could have room once the requests still to be moved have left."""
        waiting = self.pending()
        if not 0 < len(waiting) <= MOST_FORESEEN or active.placement.is_split:
            return bool(waiting)
        room = self._occupancy.up_to_capacity()
        for other in map(self._ledger.read, waiting):
            np.add.at(room.by_resource, other.footprint.resources, other.footprint.weights)
            np.add.at(room.by_way, other.footprint.ways, other.footprint.way_weights)
        oracle = self._oracle(active)
        oracle.without_backup = True
        usable = np.where(self._occupancy.down_flags(), np.inf, 1.0)
        return (
            oracle.own_oracle is not None or bool(oracle.cheapest(usable, room)) or oracle.gave_up
        )

    def _after_failure(self, active: ActiveRequest, has_waited: bool) -> Decision:
        """A whole path stays if it still has room. Else a new pair, else one path."""
        if active.lost:
            raise active.lost
        placer, down = self._placer, self._occupancy.down_flags()
        if active.placement.has_backup:
            for path in active.placement.parts:
                alone = placer.as_it_is(active.task, Placement((path,)))
                is_full = has_waited and self._occupancy.up_to_capacity().exceeded_by(
                    alone.footprint
                )
                if not (is_full or down[path.resources].any()):
                    pair = self._pair(active, [path, None])
                    return pair or placer.checked(active.request, active.task, alone)
        oracle = self._oracle(active)
        if oracle.wants_backup:
            if decision := placer.choose(oracle):
                return placer.checked(active.request, active.task, decision)
            oracle.without_backup, oracle.gave_up = True, False
        return placer.decide(active.request, oracle)

    def _protect(self, active: ActiveRequest) -> Change | None:
        kept = [active.placement.parts[0], *[None] * active.can_move]
        placed = (
            None if active.lost else self._ledger.move(active, lambda _: self._pair(active, kept))
        )
        return placed and Change("rerouted", *placed, True)

    def _pair(self, active: ActiveRequest, kept: list[Part | None]) -> Decision | None:
        """The first pair that keeps one of these paths, where None stands for any pair."""
        placer, is_proven = self._placer, True
        if self._has_no_pair.fewest_drained(self._oracle(active)) == math.inf:
            self._has_no_pair.add([active.slot], at_any_load=True)
            return None
        for path in kept:
            oracle = self._oracle(active)
            oracle.kept = np.array(path.resources, np.int32) if path else None
            try:
                if decision := placer.choose(oracle):
                    return placer.checked(active.request, active.task, decision)
            except Rejection:
                is_proven = False
            is_proven &= not oracle.gave_up
        if is_proven:
            self._has_no_pair.add([active.slot], at_any_load=False)
        return None

    def _oracle(self, active: ActiveRequest) -> TaskOracle:
        return self._placer.oracle(active.request, active.task)
