"""The ledger as the rules see it: its steps, on whole records."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, without_dispatch
from gnd_worker.engine.ledger import steps
from gnd_worker.engine.ledger.demands import Demands
from gnd_worker.engine.ledger.leases import Leases
from gnd_worker.engine.ledger.steps import FootprintScratch, Tables
from gnd_worker.engine.records import ActiveRequest
from gnd_worker.engine.registry.requests import RequestRegistry
from gnd_worker.engine.writing.rows import read_row
from gnd_worker.loads.active import (
    EVEN,
    OPAQUE,
    PLAIN,
    SPLIT,
    ActiveRequests,
    Header,
    PlacedColumns,
    has_room,
)
from gnd_worker.loads.occupancy import Decision, Occupancy
from gnd_worker.loads.places import NONE
from gnd_worker.problem.constraints import constraints_of
from gnd_worker.problem.footprint import Footprint
from gnd_worker.problem.kinds import is_plain_pair, kind_of
from gnd_worker.problem.kinds.contract import ReplyShape
from gnd_worker.problem.names import Names
from gnd_worker.problem.oracle import TaskOracle
from gnd_worker.problem.task import Task
from gnd_worker.problem.workload import Workload
from gnd_worker.state.store import Entry
from gnd_worker.survival.ends import ActiveEnds

_admit, _lift = without_dispatch(steps.admit), without_dispatch(steps.lift)
_put_back, _resize = without_dispatch(steps.put_back), without_dispatch(steps.resize)


class Placed(NamedTuple):
    """A request in its new place, and the marginal cost of putting it there."""

    active: ActiveRequest
    marginal_cost: float


class Ledger:
    """The package's docstring has its invariants."""

    def __init__(self, occupancy: Occupancy, registry: RequestRegistry, ends: ActiveEnds) -> None:
        self.occupancy, self.layout, self.registry = occupancy, occupancy.layout, registry
        self.active = ActiveRequests()
        self.leases = Leases(self.active)
        self.stored_names = Names(self.layout, is_stored=True)
        self.parked: dict[int, float] = {}
        """By slot, the cost that came back when the request was lifted."""
        self.lacking_backup: set[int] = set()
        """The slots of requests that ask for a backup and have none."""
        self.forget_on_move: list[set[int]] = []
        """Sets of slots, of which something is known only while they stay where they are."""
        self.touched: dict[int, ActiveRequest | None] | None = None
        """For a reserve: what the rules have changed since it last looked. None is an end."""
        self._demands, self._ends = Demands(self.layout), ends

    def read(self, slot: int, entry: Entry | None = None) -> ActiveRequest:
        return read_row(slot, entry or self.registry.entry(slot), self.stored_names)

    def workload(self, down: Flags) -> Workload:
        """It may understate the requests, and must not count those that hold no load."""
        return (Demands(self.layout) if self.parked else self._demands).workload(down)

    def tables(self, resources: int = 0, requests: int = 0) -> Tables:
        """With room for one place of this many resources, and for the ids of so many messages."""
        if not has_room(self.active.table, resources):
            self.active.make_room(resources)
        if requests:
            self.registry.index.reserve(2 * requests)
            self._demands.reserve(requests)
        ids, pairs = self.registry.index.tables, self._demands.pairs
        return Tables(self.occupancy.state, self.active.table, ids, pairs)

    def admit(self, active: ActiveRequest, decision: Decision) -> float:
        self._count_decision(decision)
        self.count(active.task, 1)
        self._touch(active.slot, active)
        tables, id_hash = self.tables(len(active.footprint.resources), 1), hash(active.request.id)
        return _admit(tables, active.slot, id_hash, active.footprint, self._header(active))

    def resize(self, active: ActiveRequest, task: Task, footprint: Footprint) -> Placed:
        cost = _resize(self.tables(), active.slot, active.footprint, footprint)
        self._recount(active.task, task)
        self._touch(active.slot, resized := active._replace(task=task, footprint=footprint))
        return Placed(resized, cost)

    def end(self, active: ActiveRequest) -> float:
        refund, tables = self._lift(active), self.tables()
        steps.end(tables, active.slot)
        self.count(active.task, -1)
        self.lacking_backup.discard(active.slot)
        self._touch(active.slot, None)
        return refund

    def move(
        self,
        active: ActiveRequest,
        choose: Callable[[float], Decision | None],
        task: Task | None = None,
    ) -> Placed | None:
        """Lift a request, and put it where `choose` says, which is told the cost that came back.

        If that gives None or raises, the request goes back to where it was. With a `task`, the
        request has that one in its new place.
        """
        refund, decision = self._lift(active), None
        try:
            decision = choose(refund)
        finally:
            if decision is None:
                self._put_back(active)
        if decision is None:
            return None
        self._count_decision(decision)
        self._recount(active.task, task or active.task)
        for slots in self.forget_on_move:
            slots.discard(active.slot)
        if decision.placement.has_backup:
            self.lacking_backup.discard(active.slot)
        elif active.placement.has_backup:
            self.lacking_backup.add(active.slot)
        moved = active._replace(
            task=task or active.task, placement=decision.placement, footprint=decision.footprint
        )
        self._touch(active.slot, moved)
        return Placed(moved, refund + self._put_back(moved))

    def place(self, active: ActiveRequest, decision: Decision) -> Placed:
        """`move`, to a place that is known."""
        placed = self.move(active, lambda _: decision)
        assert placed
        return placed

    def park(self, active: ActiveRequest) -> None:
        """`move` or `end` takes it up again."""
        self.parked[active.slot] = self._lift(active)
        steps.park(self.tables(), active.slot, active.footprint.resources[:0])

    def restore(self, active: ActiveRequest) -> None:
        """Enter a stored request, in the order of the slots."""
        footprint, tables = active.footprint, self.tables(len(active.footprint.resources), 1)
        if active.slot in self.parked:
            footprint = Footprint(footprint.demand, footprint.resources[:0], footprint.weights[:0])
        steps.restore(tables, active.slot, footprint, self._header(active))
        self.count(active.task, 1)
        is_single = bool(active.task.constraints) and not active.placement.has_backup
        if is_single and TaskOracle(self.layout, active.task).wants_backup:
            self.lacking_backup.add(active.slot)

    def restore_each(self, rows: PlacedColumns, first: int, end: int) -> None:
        """Like `restore`, for requests with even footprints. The caller counts their tasks."""
        if first == end:
            return
        longest = int(np.diff(rows.starts[first : end + 1]).max(initial=0))
        scratch = FootprintScratch(np.empty(longest), np.empty(longest, np.int32))
        plain = first + np.flatnonzero(rows.forms[first:end] == PLAIN)
        self._ends.add_routes(rows.sources[plain], rows.targets[plain])
        while first < end:
            tables = self.tables(longest, end - first)
            first = steps.restore_each(tables, self.layout.graph, scratch, rows, (first, end))

    def count(self, task: Task, sign: int) -> None:
        """Count a task in or out of what compiled steps cannot count it in."""
        self._ends.shift(task, sign)
        if task.constraints or not is_plain_pair(task, self.layout.graph):
            self._demands.shift(task, sign)

    def _touch(self, slot: int, active: ActiveRequest | None) -> None:
        if self.touched is not None:
            self.touched[slot] = active

    def _lift(self, active: ActiveRequest) -> float:
        refund = self.parked.pop(active.slot, None)
        return _lift(self.tables(), active.footprint) if refund is None else refund

    def _put_back(self, active: ActiveRequest) -> float:
        tables = self.tables(len(active.footprint.resources))
        return _put_back(tables, active.slot, active.footprint, self._header(active))

    def _recount(self, was: Task, task: Task) -> None:
        if task is not was:
            self.count(was, -1)
            self.count(task, 1)

    def _count_decision(self, decision: Decision) -> None:
        prices = float(decision.price), float(decision.floor), float(decision.oracle_price)
        steps.count_decision(self.occupancy.state.tally, *prices, decision.overruled_plan)
        if decision.ends_proof:
            self.occupancy.withdraw_proof(decision.ends_proof)

    def _header(self, active: ActiveRequest) -> Header:
        task, graph = active.task, self.layout.graph
        shape = kind_of(task).shape(graph)
        source, target = task.nodes if shape is ReplyShape.PATH else (NONE, NONE)
        if is_plain_pair(task, graph):
            return Header(source, target, SPLIT if active.placement.is_split else PLAIN)
        may_repeat = any(constraint.may_repeat for constraint, _ in constraints_of(task))
        is_uneven = active.placement.is_split or task.weights or may_repeat
        return Header(source, target, OPAQUE if is_uneven or shape is ReplyShape.UNKNOWN else EVEN)
