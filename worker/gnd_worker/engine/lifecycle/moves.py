"""Moves that no failure forces: a policy's own, those off drained links, and those for room."""

from collections.abc import Callable

import numpy as np

from gnd_worker.engine.lifecycle.active_request import ActiveRequest
from gnd_worker.engine.lifecycle.placements import Placements
from gnd_worker.loads.active import ActiveRequests
from gnd_worker.loads.allocator import Decision
from gnd_worker.model.errors import Rejection
from gnd_worker.model.replies import MoveReason
from gnd_worker.policies.contract import NEVER, Move
from gnd_worker.problem.footprint import Footprint
from gnd_worker.problem.task import Task

# One round of relief reads this many of a resource's newest requests, and tries this many moves.
_READS_A_RESOURCE = 128
_TRIES_A_RESOURCE = 24
_MOST_WORK = 1024
_WORK_A_TRY = 4
# While a network stays overloaded, each reply earns a unit of work, and this much is saved up.
_MOST_SAVED = 8192


class Moves:
    """A policy's `Mover`. It also relieves links that carry more than is welcome."""

    def __init__(self, placements: Placements) -> None:
        self._placements, self._allocator = placements, placements.allocator
        self.next_relief = NEVER
        """The sequence number from which `relieve` has something to try."""

    @property
    def sequence(self) -> int:
        return self._placements.replies.sequence

    @property
    def active(self) -> ActiveRequests:
        return self._placements.registry.active

    def task(self, slot: int) -> Task:
        return self._placements.read(slot).task

    def try_move(self, slot: int, accept: Callable[[Move], bool]) -> bool:
        active = self._placements.read(slot)
        return active.can_move and self._move(active, accept, "saving")

    def drain(self, active: ActiveRequest) -> bool:
        """Move a request if it can do with fewer drained resources. Returns whether it moved."""
        drained = self._allocator.drained_flags()

        def uses_fewer(move: Move) -> bool:
            return bool(drained[move.new.resources].sum() < drained[move.old.resources].sum())

        if active.lost is not None:
            return False
        return self._move(active, uses_fewer, "drain") or self._switch_over(active)

    def _switch_over(self, active: ActiveRequest) -> bool:
        """A pair that cannot leave a drained link keeps it for its backup."""
        placements, stay = self._placements, Decision(active.placement, active.footprint, 0, 0, 0)
        if placements.undrained_first(active.task, stay) is stay:
            return False
        placements.reroute(
            active, placements.checked(active.task, stay, active.request), 0.0, "drain"
        )
        return True

    def note_overload(self) -> None:
        """Call it after a load has grown outside the fast lane."""
        if self.next_relief == NEVER and self._overloaded():
            self.next_relief = self.sequence - _MOST_SAVED

    def relieve(self) -> None:
        """Move requests off what is over the utilisation limit or drained, where there is room."""
        work = 0
        for resource in self._overloaded():
            if work < _MOST_WORK:
                work += self._relieve(resource)
        paid_until = self.sequence - _MOST_SAVED
        if self.next_relief != NEVER:
            paid_until = max(paid_until, self.next_relief)
        self.next_relief = paid_until + work if self._overloaded() else NEVER

    def _overloaded(self) -> list[int]:
        allocator = self._allocator
        has_limit = allocator.rules.max_utilisation is not None
        # With no capacities, only a link's return can empty a drained one further.
        if not allocator.has_capacities or not (has_limit or allocator.outages.drained):
            return []
        by_resource, by_way = allocator.welcome
        over = by_resource < 0
        over[np.flatnonzero(by_way < 0) // 2] = True
        return np.flatnonzero(over if has_limit else over & allocator.drained_flags()).tolist()

    def _relieve(self, resource: int) -> int:
        """The smallest request that would do goes first; if none would, the largest."""
        is_drained = self._allocator.drained_flags()[resource]
        slots = self.active.slots_on(resource)[-_READS_A_RESOURCE:].tolist()
        carried = [self._placements.read(slot) for slot in slots]
        ranked = []
        for active in carried:
            weight, excess = self._share_of_excess(resource, active.footprint)
            if weight and (is_drained or active.can_move):
                ranked.append((weight < excess, abs(weight - excess), active.slot, active))
        tries = 0
        for *_, active in sorted(ranked)[:_TRIES_A_RESOURCE]:
            if self._share_of_excess(resource, active.footprint)[0]:
                tries += 1
                if is_drained:
                    self.drain(active)
                else:
                    self._move(active, self._overloads_less, "capacity")
        return len(carried) + _WORK_A_TRY * tries

    def _share_of_excess(self, resource: int, footprint: Footprint) -> tuple[float, float]:
        """A request's weight where a resource is overloaded, and by how much it is."""
        room, items, weights = self._allocator.welcome.by_resource, *footprint[1:3]
        here = items == resource
        if 2 * resource < len(self._allocator.welcome.by_way):
            room, items, weights = self._allocator.welcome.by_way, *footprint[3:]
            here = items // 2 == resource
        here &= room[items] < 0
        return float(weights[here].sum()), float(-room[items[here]].min(initial=0))

    def _overloads_less(self, move: Move) -> bool:
        exceeded_by = self._allocator.welcome.exceeded_by
        return set(exceeded_by(move.new)) < set(exceeded_by(move.old))

    def _move(
        self, active: ActiveRequest, accept: Callable[[Move], bool], reason: MoveReason
    ) -> bool:
        placements, allocator = self._placements, self._allocator
        offer, refund = None, allocator.unload(active.footprint)
        try:
            decision = placements.decide_again(active, active.task, reason == "saving")
            decision = decision and placements.undrained_first(active.task, decision)
            if decision and decision.placement != active.placement:
                marginal_cost = refund + allocator.quote(decision.footprint)
                if accept(Move(active.footprint, decision.footprint, marginal_cost)):
                    offer = placements.checked(active.task, decision, active.request)
        except Rejection:
            pass
        finally:
            if offer is None:
                allocator.load(active.footprint)
        if offer is None:
            return False
        allocator.withdraw_proof("a request was moved")
        placements.reroute(active, offer, refund + allocator.apply(offer.decision), reason)
        return True
