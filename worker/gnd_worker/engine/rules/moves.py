"""Moves that no failure forces: a policy's own, those off drained links, and those for room."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Longs
from gnd_worker.engine.ledger.ledger import Ledger
from gnd_worker.engine.records import ActiveRequest, Change
from gnd_worker.engine.rules.futility import Futility
from gnd_worker.engine.rules.placing import Placer
from gnd_worker.engine.writing.writer import Writer
from gnd_worker.loads.active import ActiveRequests
from gnd_worker.loads.occupancy import Decision
from gnd_worker.model.errors import Rejection
from gnd_worker.model.replies import MoveReason
from gnd_worker.policies.contract import NEVER, Move
from gnd_worker.problem.kinds import is_plain_pair
from gnd_worker.problem.oracle import TaskOracle
from gnd_worker.problem.task import Task


class ReliefTuning(NamedTuple):
    """How much a round of relief does. Reading a request is one unit of work. Not tuned."""

    reads: int = 128
    """Of a resource's newest requests."""
    tries: int = 24
    """Moves, for each resource."""
    work_a_try: int = 4
    work_to_give_up: int = 1024
    """More for a try whose search ran out of effort, which takes some tens of milliseconds."""
    most_work: int = 1024
    """Of one round."""
    most_saved: int = 8192
    """While a network stays overloaded, each reply earns a unit, and this much is saved up."""


_RELIEF = ReliefTuning()


class Moves:
    """A policy's `Mover`. It also relieves links that are drained or over the limit."""

    def __init__(self, ledger: Ledger, placer: Placer, writer: Writer) -> None:
        self._ledger, self._placer, self._writer = ledger, placer, writer
        self._occupancy = ledger.occupancy
        self.cannot_leave = Futility(ledger)
        """Requests that cannot do with fewer drained resources."""
        ledger.forget_on_move.append(self.cannot_leave.known()[0])
        self.next_relief = NEVER
        """The sequence number from which `relieve` has something to try."""

    @property
    def sequence(self) -> int:
        return self._writer.sequence

    @property
    def active(self) -> ActiveRequests:
        return self._ledger.active

    def task(self, slot: int) -> Task:
        return self._ledger.read(slot).task

    def try_move(self, slot: int, accept: Callable[[Move], bool]) -> bool:
        active = self._ledger.read(slot)
        return active.can_move and self._move(active, "saving", self._if(accept, active, "saving"))

    def drain(self, active: ActiveRequest) -> bool:
        """Move a request if it can do with fewer drained resources. Returns whether it moved."""
        if active.lost or self.cannot_leave.has_all([active.slot]):
            return False
        placer, drained = self._placer, self._occupancy.drained_flags()
        count = drained[active.footprint.resources].sum()
        choose = self._if(lambda move: drained[move.new.resources].sum() < count, active, "drain")
        oracle = placer.oracle(active.request, active.task)
        oracle.without_backup = active.slot in self._ledger.lacking_backup

        def choose_or_learn(refund: float) -> Decision | None:
            if (decision := choose(refund)) or placer.policy.splits_requests:
                return decision
            if self.cannot_leave.fewest_drained(oracle, self._occupancy.up_to_capacity()) >= count:
                self.cannot_leave.add(self._alike(active, active.task.demand), at_any_load=False)
            return None

        if self.cannot_leave.fewest_drained(oracle) >= count:
            self.cannot_leave.add(self._alike(active, 0), at_any_load=True)
        elif self._move(active, "drain", choose_or_learn):
            return True
        # A pair that cannot leave a drained link keeps it for its backup.
        staying = placer.as_it_is(active.task, active.placement)
        turned = placer.undrained_first(active.task, staying)
        return turned is not staying and self._move(active, "drain", lambda _: turned, cost=0.0)

    def overlong(self) -> Longs:
        """The slots of the routes that may be beyond the limit on stretch, ascending."""
        stretch, slots = self._placer.stretch, self.active.slots_after(0, len(self.active))
        if stretch is None:
            return slots[:0]
        placed = self.active.columns(slots)
        owners = np.repeat(np.arange(len(slots)), np.diff(placed.starts))
        lengths = np.bincount(owners, stretch.lengths[placed.resources], len(slots))
        limits = np.full(len(slots), np.inf)
        for source in np.unique(placed.sources[placed.sources >= 0]).tolist():
            rows = np.flatnonzero(placed.sources == source)
            limits[rows] = stretch.limits_from(source)[placed.targets[rows]]
        return slots[lengths > limits]

    def shorten(self, active: ActiveRequest) -> None:
        """Move a route that is beyond the limit on stretch, if there is a way within it."""
        placer, oracle = self._placer, TaskOracle(self._ledger.layout, active.task)
        if not (active.can_move and (level := placer.stretch_level(oracle, active.placement))):
            return

        def choose(_: float) -> Decision | None:
            decision = placer.decide_again(active, active.task, False, False)
            if decision and placer.stretch_level(oracle, decision.placement) < level:
                drained = self._occupancy.drained_flags()
                if (
                    drained[decision.footprint.resources].sum()
                    <= drained[active.footprint.resources].sum()
                ):
                    return placer.checked(active.request, active.task, decision)
            return None

        self._move(active, "stretch", choose)

    def note_overload(self) -> None:
        """Call it after a rule has let a load grow."""
        if self.next_relief == NEVER and self._overloaded():
            self.next_relief = self.sequence - _RELIEF.most_saved

    def relieve(self) -> None:
        """Move requests off what is over the utilisation limit or drained, where there is room."""
        work = 0
        for resource in self._overloaded():
            if work < _RELIEF.most_work:
                work += self._relieve(resource)
        paid_until = self.sequence - _RELIEF.most_saved
        if self.next_relief != NEVER:
            paid_until = max(paid_until, self.next_relief)
        self.next_relief = paid_until + work if self._overloaded() else NEVER

    def _alike(self, active: ActiveRequest, least_demand: float) -> list[int]:
        """The request, and if it is plain, the others in its place that have such a demand."""
        if active.placement.is_split or not is_plain_pair(active.task, self._ledger.layout.graph):
            return [active.slot]
        slots = self.active.slots_beside(active.slot)
        if least_demand:
            slots = slots[self.active.columns(slots).demands >= least_demand]
        return list(slots.tolist())

    def _overloaded(self) -> list[int]:
        occupancy = self._occupancy
        has_limit = occupancy.rules.max_utilisation is not None
        # With no capacities, only a link's return can empty a drained one further.
        if not occupancy.has_capacities or not (has_limit or occupancy.outages.drained):
            return []
        by_resource, by_way = occupancy.preferred_room
        over = by_resource < 0
        over[np.flatnonzero(by_way < 0) // 2] = True
        return np.flatnonzero(over if has_limit else over & occupancy.drained_flags()).tolist()

    def _relieve(self, resource: int) -> int:
        """The smallest request that would do goes first; if none would, the largest."""
        is_drained = self._occupancy.drained_flags()[resource]
        slots = self.active.slots_on(resource)[-_RELIEF.reads :].tolist()
        if is_drained and self.cannot_leave.has_all(slots):
            return len(slots) + _RELIEF.work_a_try * min(len(slots), _RELIEF.tries)
        ranked = []
        for active in map(self._ledger.read, slots):
            weight, excess = self._occupancy.preferred_room.share_of_excess(
                resource, active.footprint
            )
            if weight and (is_drained or active.can_move):
                ranked.append((weight < excess, abs(weight - excess), active.slot, active))
        tries, given_up = 0, self._placer.searches_given_up
        for *_, active in sorted(ranked)[: _RELIEF.tries]:
            if self._occupancy.preferred_room.share_of_excess(resource, active.footprint)[0]:
                tries += 1
                if is_drained:
                    self.drain(active)
                else:
                    self._move(
                        active, "capacity", self._if(self._overloads_less, active, "capacity")
                    )
        given_up = self._placer.searches_given_up - given_up
        return len(slots) + _RELIEF.work_a_try * tries + _RELIEF.work_to_give_up * given_up

    def _overloads_less(self, move: Move) -> bool:
        exceeded_by = self._occupancy.preferred_room.exceeded_by
        return set(exceeded_by(move.new)) < set(exceeded_by(move.old))

    def _if(
        self, accept: Callable[[Move], bool], active: ActiveRequest, reason: MoveReason
    ) -> Callable[[float], Decision | None]:
        """The policy's choice for the lifted request, if that is another place and accepted."""

        def choose(refund: float) -> Decision | None:
            decision = self._placer.decide_again(
                active, active.task, reason == "saving", reason == "drain"
            )
            if decision and decision.placement != active.placement:
                marginal_cost = refund + self._occupancy.quote(decision.footprint)
                if accept(Move(active.footprint, decision.footprint, marginal_cost)):
                    return self._placer.checked(active.request, active.task, decision)
            return None

        return choose

    def _move(
        self,
        active: ActiveRequest,
        reason: MoveReason,
        choose: Callable[[float], Decision | None],
        cost: float | None = None,
    ) -> bool:
        try:
            placed = self._ledger.move(active, choose)
        except Rejection:
            return False
        if placed:
            self._occupancy.withdraw_proof("a request was moved")
            cost = placed.marginal_cost if cost is None else cost
            self._writer.tell(Change("rerouted", placed.active, cost, True, reason))
        return placed is not None
