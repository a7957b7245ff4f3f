"""A request's own messages: assign, release and resize.

Each gives the message's reply and those that follow from it, or raises `Rejection` before it has
changed anything.
"""

from gnd_worker.engine.ledger.ledger import Ledger, Placed
from gnd_worker.engine.records import ActiveRequest, Change, is_set
from gnd_worker.engine.rules.making_room import RoomMaker
from gnd_worker.engine.rules.placing import Placer
from gnd_worker.engine.rules.refusal import fullest, out_of_range
from gnd_worker.engine.writing.replies import decode_reply
from gnd_worker.loads.occupancy import Decision
from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import quoted
from gnd_worker.model.requests import Assignable, Placeable, ReleaseRequest, ResizeRequest
from gnd_worker.problem.footprint import Footprint, footprint_of
from gnd_worker.problem.names import Names
from gnd_worker.problem.resolve import resolve
from gnd_worker.problem.task import Task
from gnd_worker.state.store import FIRST_FINISHED_SLOT


class RequestRules:
    def __init__(self, ledger: Ledger, placer: Placer) -> None:
        self._ledger, self._placer, self._occupancy = ledger, placer, ledger.occupancy
        self._names = Names(ledger.layout)
        self._room_maker = RoomMaker(ledger, placer) if placer.policy.moves_requests else None

    def assign(self, request: Assignable, slot: int) -> list[Change]:
        task, is_dry_run = resolve(request, self._names), is_set(request, "dry_run")
        try:
            return [self._assigned(request, task, slot)]
        except Rejection as rejection:
            if rejection.code != "no_capacity":
                raise
            if not is_dry_run:
                self._occupancy.withdraw_proof("a capacity refused a request")
            if self._room_maker and _start_on(request) is None:
                wanted = self._room_maker.nearest_fits(self._placer.oracle(request, task))
                with self._room_maker.room_for(wanted, slot, is_trial=is_dry_run) as moves:
                    if moves:
                        return [self._assigned(request, task, slot), *([] if is_dry_run else moves)]
            raise

    def _assigned(self, request: Assignable, task: Task, slot: int) -> Change:
        if (names := _start_on(request)) is None:
            decision = self._placer.decide(request, self._placer.oracle(request, task))
        else:
            decision = self._placer.take_existing(request, task, names)
        active = ActiveRequest(slot, request, task, decision.placement, decision.footprint)
        if is_set(request, "dry_run"):
            return Change("quoted", active, self._occupancy.quote(active.footprint), True)
        cost = self._ledger.admit(active, decision)
        if isinstance(request, Placeable) and request.ttl:
            self._ledger.leases.grant([slot], [slot], [request.ttl])
        return Change("assigned", active, cost, True)

    def release(self, request: ReleaseRequest) -> list[Change]:
        active = self._active(request.request, "release", "released")
        self._occupancy.withdraw_proof("a request was released")
        return [Change("released", active, self._ledger.end(active))]

    def resize(self, request: ResizeRequest, sequence: int) -> list[Change]:
        """Where it is if there is room, and else elsewhere. If neither, the old demand stands."""
        active = self._active(request.request, "resize", "resized")
        try:
            task = active.task._replace(demand=request.demand or active.task.demand)
            (resized, cost), others = self._resized(active, task)
        except Rejection as rejection:
            return [Change("rejected", active, rejection=rejection)]
        self._occupancy.withdraw_proof("a request was resized")
        if request.ttl:
            self._ledger.leases.grant([active.slot], [sequence], [request.ttl])
        if resized.placement is active.placement:
            return [Change("resized", resized, cost, ttl=request.ttl), *others]
        moved = Change("rerouted", resized, 0.0, True, "capacity")
        return [Change("resized", resized, cost, True, ttl=request.ttl), moved, *others]

    def _resized(self, active: ActiveRequest, task: Task) -> tuple[Placed, list[Change]]:
        """With the moves of others that made room for it."""
        occupancy, old = self._occupancy, active.footprint
        new = footprint_of(task, occupancy.layout, active.placement)
        if not (new.weights.all() and new.way_weights.all()):
            raise out_of_range(task)
        growth = new._replace(
            weights=new.weights - old.weights, way_weights=new.way_weights - old.way_weights
        )
        if occupancy.may_lack_room and occupancy.preferred_room.exceeded_by(growth):
            room = occupancy.up_to_capacity()
            may_stay = not room.exceeded_by(growth)
            if active.can_move and (
                moved := self._grow_elsewhere(active, task, new if may_stay else None)
            ):
                return moved, []
            if (
                not may_stay
                and self._room_maker
                and (made := self._grow_in_room_made(active, task, new, growth))
            ):
                return made
            if not may_stay:
                other = "no other reply has room" if active.can_move else "it may not move"
                cause = f"has no room to grow{fullest(occupancy, room, growth)}, and {other}"
                kept = f"it keeps its demand of {old.demand:g}"
                raise Rejection("no_capacity", f"{quoted(active.request.id)} {cause}; {kept}")
        if occupancy.overflows(growth):
            raise out_of_range(task)
        return self._ledger.resize(active, task, new), []

    def _grow_in_room_made(
        self, active: ActiveRequest, task: Task, new: Footprint, growth: Footprint
    ) -> tuple[Placed, list[Change]] | None:
        """Where it is, or else on the reply that lacks least."""
        maker, ledger = self._room_maker, self._ledger
        assert maker
        with maker.room_for(
            [] if self._occupancy.overflows(growth) else [growth], active.slot
        ) as moves:
            if moves:
                return ledger.resize(active, task, new), moves
        moves = []

        def choose(_: float) -> Decision | None:
            wanted = maker.nearest_fits(oracle := self._placer.oracle(active.request, task))
            with maker.room_for(wanted, active.slot) as made:
                moves.extend(made)
                return self._placer.decide(active.request, oracle) if made else None

        placed = ledger.move(active, choose, task) if active.can_move else None
        return placed and (placed, moves)

    def _grow_elsewhere(
        self, active: ActiveRequest, task: Task, staying: Footprint | None
    ) -> Placed | None:
        """If it could also stay, beyond a limit, it moves only to a place that passes fewer."""
        exceeded_by = self._occupancy.preferred_room.exceeded_by

        def choose(_: float) -> Decision | None:
            decision = self._placer.decide_again(active, task, False, is_forced=staying is None)
            if decision and (
                staying is None or set(exceeded_by(decision.footprint)) < set(exceeded_by(staying))
            ):
                return self._placer.checked(active.request, task, decision)
            return None

        return self._ledger.move(active, choose, task)

    def _active(self, request_id: str, verb: str, done: str) -> ActiveRequest:
        name, known = quoted(request_id), self._ledger.registry.find(request_id)
        if known is None:
            mend = f"{verb} an id after its request, and on the same network"
            raise Rejection("unknown_request", f"no active request {name}; {mend}")
        slot, entry = known
        if slot >= FIRST_FINISHED_SLOT:
            cause = f"{name} holds no load: it was {decode_reply(entry[2]).status}"
            raise Rejection("unknown_request", f"{cause}; only an assigned request is {done}")
        return self._ledger.read(slot)


def _start_on(request: Assignable) -> tuple[str, ...] | None:
    return request.start_on if isinstance(request, Placeable) else None
