"""What follows a `link` request: one request at a time, so that it can span calls and restarts."""

import numpy as np

from gnd_worker.engine.lifecycle.active_request import ActiveRequest
from gnd_worker.engine.lifecycle.moves import Moves
from gnd_worker.engine.lifecycle.placements import Offer, Placements
from gnd_worker.engine.reply_text import error_fields
from gnd_worker.engine.saved import Evacuation, EvacuationStep
from gnd_worker.loads.allocator import Decision
from gnd_worker.model.errors import Rejection
from gnd_worker.model.requests import LinkRequest
from gnd_worker.problem.footprint import Part, Placement, footprint_of

# A move off a drained link may make room for one that could not move before.
_DRAIN_PASSES = 4
# With more requests still to move, one with no room waits for them without a closer look.
_MOST_FORESEEN = 64


class Evacuator:
    """Each step goes through its requests oldest first.

    | after | steps |
    |---|---|
    | a failure | `move` what it carried, then `retry` those that found no room |
    | a drain | `drain` |
    | a return | `drain` again, then `protect` the routes that lack a backup |
    """

    def __init__(self, placements: Placements, moves: Moves) -> None:
        self._placements, self._moves, self._allocator = placements, moves, placements.allocator
        self.progress: Evacuation | None = None
        self._queue: list[int] | None = None
        self._raised: Exception | None = None

    def begin(self, request: LinkRequest) -> None:
        """Raises `Rejection` for an unknown name, and then changes nothing."""
        allocator, outages = self._allocator, self._allocator.outages
        if request.drain:
            outages.drain(request.link)
            allocator.withdraw_proof("a link was drained")
        elif not request.up:
            outages.fail(request.link, allocator.arrivals)
        elif any(since != allocator.arrivals for since in outages.mend(request.link)):
            allocator.withdraw_proof("a link came back that earlier requests could not use")
        allocator.apply_outages()
        step: EvacuationStep = "move" if request.up is False else "drain"
        self.progress = Evacuation(request.link, step=step, is_return=bool(request.up))
        self._queue = None
        self._skip_finished_steps()

    def next(self) -> None:
        """Deal with one request. Afterwards `progress` is None if that was the last."""
        progress = self.progress
        assert progress
        if queue := self.pending():
            progress.slot = queue.pop()
            active = self._placements.read(progress.slot)
            if progress.step == "drain":
                progress.has_moved |= self._moves.drain(active)
            elif progress.step == "protect":
                self._protect(active)
            else:
                self._move(active, progress)
        self._skip_finished_steps()

    def raise_oracle_error(self) -> None:
        """A user's oracle raised, and its request stayed. The others have been moved by now."""
        error, self._raised = self._raised, None
        if error:
            raise error

    def pending(self) -> list[int]:
        """The slots that this step has still to deal with, newest first."""
        progress, allocator = self.progress, self._allocator
        assert progress
        if self._queue is None:
            slots = np.array(sorted(progress.lifted), np.int64)
            if progress.step == "protect":
                slots = np.array(sorted(self._placements.lacking_backup), np.int64)
            elif progress.step != "retry":
                out = (
                    allocator.down_flags() if progress.step == "move" else allocator.drained_flags()
                )
                carrying = np.flatnonzero(out & (allocator.loads() > 0)).tolist()
                slots = np.unique(
                    np.concatenate([slots[:0], *map(self._moves.active.slots_on, carrying)])
                )
            self._queue = slots[slots > progress.slot][::-1].tolist()
        return self._queue

    def _skip_finished_steps(self) -> None:
        while (progress := self.progress) and not self.pending():
            self._queue, progress.slot = None, 0
            if progress.step == "move":
                progress.step = "retry"
            elif progress.has_moved and progress.passes + 1 < _DRAIN_PASSES:
                progress.has_moved, progress.passes = False, progress.passes + 1
            elif progress.step == "drain" and progress.is_return:
                progress.step, progress.has_moved = "protect", False
            else:
                self.progress = None

    def _move(self, active: ActiveRequest, progress: Evacuation) -> None:
        placements, allocator = self._placements, self._allocator
        allocator.withdraw_proof("a failed link's requests were moved")
        refund = progress.lifted.pop(active.slot, None)
        if refund is None:
            refund = allocator.unload(active.footprint)
            placements.count(active.task, -1)
        try:
            offer = self._after_failure(active)
        except Rejection as rejection:
            if (
                rejection.code == "no_capacity"
                and progress.step == "move"
                and self._may_fit(active)
            ):
                progress.lifted[active.slot] = refund
                placed = self._moves.active.placed(active.slot)
                self._moves.active.add(active.slot, placed._replace(resources=placed.resources[:0]))
            else:
                self._drop(active, refund, rejection)
            return
        except Exception as error:
            self._raised = self._raised or error
            allocator.load(active.footprint)
            placements.count(active.task, 1)
            placed = self._moves.active.placed(active.slot)
            self._moves.active.add(
                active.slot, placed._replace(resources=active.footprint.resources)
            )
            return
        placements.count(active.task, 1)
        if active.placement.has_backup and not offer.decision.placement.has_backup:
            placements.lacking_backup.add(active.slot)
        placements.reroute(active, offer, refund + allocator.apply(offer.decision), None)

    def _may_fit(self, active: ActiveRequest) -> bool:
        """Whether it could have room once the requests still to be moved have left."""
        placements, waiting = self._placements, self.pending()
        if not 0 < len(waiting) <= _MOST_FORESEEN or active.placement.is_split:
            return bool(waiting)
        room = self._allocator.up_to_capacity()
        for _, resources, weights, ways, way_weights in (
            placements.read(s).footprint for s in waiting
        ):
            np.add.at(room.by_resource, resources, weights)
            np.add.at(room.by_way, ways, way_weights)
        oracle = placements.oracle(active.request, active.task)
        oracle.without_backup = True
        usable = np.where(self._allocator.down_flags(), np.inf, 1.0)
        return (
            oracle.own_oracle is not None or bool(oracle.cheapest(usable, room)) or oracle.gave_up
        )

    def _after_failure(self, active: ActiveRequest) -> Offer:
        """A whole path stays if a backup fits it. Else a new pair, else one path."""
        if active.lost:
            raise active.lost
        placements, down = self._placements, self._allocator.down_flags()
        if active.placement.has_backup:
            for path in active.placement.parts:
                if not down[path.resources].any():
                    pair = self._with_backup(active, path) or self._with_backup(active, None)
                    return pair or self._alone(active, path)
        oracle = placements.oracle(active.request, active.task)
        if oracle.wants_backup:
            if decision := placements.policy.decide(oracle):
                return placements.checked(active.task, decision, active.request)
            oracle.without_backup, oracle.gave_up = True, False
        return placements.offer(oracle, active.request)

    def _with_backup(self, active: ActiveRequest, path: Part | None) -> Offer | None:
        oracle = self._placements.oracle(active.request, active.task)
        oracle.kept = np.array(path.resources, np.int32) if path else None
        try:
            decision = self._placements.policy.decide(oracle)
            return decision and self._placements.checked(active.task, decision, active.request)
        except Rejection:
            return None

    def _alone(self, active: ActiveRequest, path: Part) -> Offer:
        placement = Placement((path,))
        footprint = footprint_of(active.task, self._allocator.layout, placement)
        decision = Decision(placement, footprint, 0.0, 0.0, 0.0)
        return self._placements.checked(active.task, decision, active.request)

    def _protect(self, active: ActiveRequest) -> None:
        refund = self._allocator.unload(active.footprint)
        offer = self._with_backup(active, active.placement.parts[0])
        if offer is None and active.can_move:
            offer = self._with_backup(active, None)
        if offer:
            self._placements.reroute(
                active, offer, refund + self._allocator.apply(offer.decision), None
            )
        else:
            self._allocator.load(active.footprint)

    def _drop(self, active: ActiveRequest, refund: float, rejection: Rejection) -> None:
        replies = self._placements.replies
        fields = {"marginal_cost": refund, **error_fields(rejection), **active.metadata}
        reply = replies.text(active.entry[0], "dropped", fields)
        self._placements.finish(active, reply)
        replies.send_later(active.entry[0], reply, active.kind, "dropped")
        replies.answers.errors[rejection.code] += 1
