"""The reserve as the engine sees it: requests come, move and go, and it says what must be on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints, Longs, without_dispatch
from gnd_worker.model.rules import OperatingRules, Survive
from gnd_worker.problem.footprint import Footprint, Part, Placement, footprint_of
from gnd_worker.problem.kinds import is_plain_pair, kind_of
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.oracle import TaskOracle
from gnd_worker.problem.task import Task
from gnd_worker.relaxation.stretch import Stretch, only_ways
from gnd_worker.reserve import book as books
from gnd_worker.reserve import detours, searches
from gnd_worker.reserve.book import (
    BY_ORACLE,
    CELLS_A_TURN,
    END,
    HAS_MISSING,
    HOME,
    LOAD,
    MISSING,
    MOVABLE,
    NO_ROOM,
    NO_WAY,
    PINNED,
    RECORD,
    ROWS,
    SLOT,
    STATE,
    UNSAVED,
)
from gnd_worker.reserve.columns import SPARE_UNIT, columns_of, failure_names, members_for, weight_on

_mend = without_dispatch(detours.mend)
_STORED = np.dtype("<i4")


class Risk(NamedTuple):
    """A failure that the reserve does not cover, with the requests that would have no way on."""

    failure: str
    is_only_way: bool
    """Whether no amount of room would help."""
    slots: list[int]
    demand: float


class Reserve:
    """Changes only mark what is to be done. `mend` does it."""

    def __init__(self, layout: Layout, rules: OperatingRules, stretch: Stretch | None) -> None:
        self.layout, self._rules, self._stretch = layout, rules, stretch
        self.columns = columns_of(layout, rules)
        self.book = books.new_book(self.columns)
        self.scratch = searches.scratch_for(layout.graph, self.columns)
        self._names = failure_names(layout, rules.survive)
        self._failures = {name: index for index, name in reversed(list(enumerate(self._names)))}
        self._ended: list[int] = []
        self.make_space()

    @property
    def needed(self) -> Longs:
        """By link: how many members must be on."""
        return self.book.members[books.NEEDED, : self.layout.link_count]

    @property
    def without_room(self) -> int:
        """How many detours lack room."""
        return self.book.counters.item(books.WITHOUT_ROOM)

    def survived(self) -> Survive | None:
        """What a lower bound may count on. Options or a lack of room may leave detours out."""
        has_options = (self.rows()[:, books.KIND] == BY_ORACLE).any()
        return None if has_options or self.without_room else Survive.LINK

    def waking(self) -> list[int]:
        """The links that need more members than are on, and have a fixed cost."""
        rises = self.needed > self.book.members[books.ON, : len(self.needed)]
        return list(np.flatnonzero(rises & ~self.layout.bill.avoidable.free[: len(rises)]).tolist())

    def set_members(self, on: Ints, held: Ints) -> None:
        """By resource. One that is no link counts as on."""
        members, links = self.book.members, self.layout.link_count
        members[books.ON, :links], members[books.HELD, :links] = on[:links], held[:links]

    def set_outages(self, working: Ints, drained: Flags) -> None:
        """By resource. Call `forget_spoilt` once a failure's requests have moved."""
        members, links, is_up = self.book.members, self.layout.link_count, working > 0
        members[books.WORKING] = working * (self.layout.capacity > 0)
        members[books.DRAINED] = drained
        members[books.ON, links:] = members[books.HELD, links:] = members[books.WORKING, links:]
        if self._rules.reserve:
            members[books.ONLY_WAY] = only_ways(self.layout.graph, members[books.WORKING] > 0)
        if self._stretch:
            self.columns.most_latency[:] = self._stretch.limits(is_up & ~drained)
        books.mark_all(self.book)

    def forget_spoilt(self) -> None:
        detours.forget_detours(self.book, self.columns, -1)

    def retry(self) -> None:
        """Have the next `mend` seek some of the detours that lack room."""
        self.book.counters[books.HAS_FREED] = 1

    def put(
        self, slot: int, task: Task, placement: Placement, footprint: Footprint, can_move: bool
    ) -> None:
        """A request is new, has moved or has another demand."""
        own, row = self._columns_of(footprint), self._row_for(slot, task, can_move)
        book, record = self.book, self.book.requests.item(row, RECORD)
        if record < 0 or not np.array_equal(self._path(book.cells.item(record)), own):
            book.counters[books.HAS_FREED] |= record >= 0
            ends = np.array(task.nodes, np.int32)
            record = searches.add_record(
                book, self.columns, self.scratch.marks, self._add_path(own), ends
            )
            if placement.has_backup:
                self._keep_shared_failures(record, placement)
            self._set_home(row, record)
        if task.demand != book.demands.item(row, 0):
            books.set_demand(book, self.columns, row, task.demand)

    def remove(self, slot: int) -> None:
        if (row := self._row(slot)) is not None:
            books.set_record(self.book, self.columns, row, -1)
            self.retry()

    def mend(self) -> Iterator[tuple[int, int]]:
        """Yields the slot and the entry of each detour that `find_by_oracle` must find."""
        while True:
            self.make_space()
            if (outcome := _mend(self.book, self.columns, self.scratch)) != detours.UNFINISHED:
                break
        if outcome == detours.NEEDS_ORACLE:
            members = self.book.members
            members[books.PAID] = np.maximum(members[books.ON], members[books.NEEDED])
            yield from [
                (self.book.requests.item(row, SLOT), place)
                for row in np.flatnonzero(self.rows()[:, STATE] & HAS_MISSING).tolist()
                for place in np.flatnonzero(self._entries(row)[:, 1] == MISSING).tolist()
            ]
            self.rows()[:, STATE] &= ~HAS_MISSING
            books.refresh(self.book, self.columns)
            self.book.sums[books.MARKS] = 0

    def find_by_oracle(self, slot: int, place: int, oracle: TaskOracle | None) -> None:
        """Without an oracle the request cannot be placed again."""
        self.make_space()
        book, columns, row = self.book, self.columns, self._row(slot)
        assert row is not None
        entry = book.requests.item(row, RECORD) + 2 + 2 * place
        failure, prices, path = book.cells.item(entry), self.scratch.prices[0], NO_WAY
        detours.price_detours(book, columns, row, failure, prices)
        if oracle and (found := self._cheapest(oracle, prices)) is not None:
            crossed, times = np.unique(found, return_counts=True)
            loads = book.sums[LOAD, crossed] + book.added[failure, crossed]
            # A path with stops may cross a link more often than its price allowed for.
            fits = all(
                members_for(load + n * weight_on(columns, SPARE_UNIT, c, book.demands[row, 0]))
                <= book.members[books.WORKING, columns.resource[c]]
                for c, n, load in zip(crossed.tolist(), times.tolist(), loads.tolist(), strict=True)
                if n > 1
            )
            path = self._add_path(found) if fits else NO_ROOM
        elif oracle:
            usable = np.where(book.members[books.WORKING, columns.resource] > 0, 1.0, np.inf)
            usable[columns.closes[columns.closes[failure] : columns.closes[failure + 1]]] = np.inf
            path = NO_WAY if self._cheapest(oracle, usable) is None else NO_ROOM
        detours.take_detour(book, columns, row, entry, path)

    def promised(self, slot: int, task: Task, failure: str) -> Placement | None:
        """The request's detour for the failure of this name."""
        if (row := self._row(slot)) is None:
            return None
        path = dict(self._entries(row).tolist()).get(self._failures.get(failure), MISSING)
        return self._placement(path, task) if path >= 0 else None

    def placement_of(self, row: int, task: Task) -> Placement:
        """Where a design has put the route in this row."""
        return self._placement(self.book.cells.item(self.book.requests.item(row, RECORD)), task)

    def unsafe_failures(self) -> Longs:
        """A site's only way is safe if it can spare a member."""
        book, links = self.book, min(self.layout.link_count, len(self._names))
        is_unsafe = book.uncovered > 0
        for link in np.flatnonzero(
            is_unsafe[:links] & (book.members[books.ONLY_WAY, :links] > 0)
        ).tolist():
            load = book.sums[LOAD, self.columns.first[link] : self.columns.first[link + 1]].max()
            is_unsafe[link] = members_for(int(load)) >= book.members[books.WORKING, link]
        return np.flatnonzero(is_unsafe)

    def risks(self) -> list[Risk]:
        """The most demand first."""
        risks = []
        for failure in self.unsafe_failures().tolist():
            rows, lacks_room = self.uncovered_rows(failure)
            slots = self.book.requests[rows, SLOT].tolist()
            demand = self.book.demands[rows, 0].sum()
            risks.append(Risk(self._names[failure], not lacks_room.any(), slots, float(demand)))
        return sorted(risks, key=lambda risk: -risk.demand)

    def uncovered_rows(self, failure: int) -> tuple[Longs, Flags]:
        """Those without a detour for a failure, and whether each lacks only room."""
        paths = np.empty(len(self.rows()), np.int64)
        books.detours_for(self.book, failure, paths)
        rows = np.flatnonzero(paths < MISSING)
        return rows, paths[rows] == NO_ROOM

    def rows(self) -> Longs:
        return self.book.requests[: self.book.counters[ROWS]]

    def save(self) -> dict[int, bytes | None]:
        """By slot, the records that changed. They hold for the same network and rules only."""
        changed: dict[int, bytes | None] = dict.fromkeys(self._ended)
        self._ended, rows, book = [], self.rows(), self.book
        out = book.cells[book.counters[END] :]
        for slot, record in rows[rows[:, STATE] & UNSAVED > 0, :2].tolist():
            size = books.copy_record(book.cells, record, out, 0) if record >= 0 else 0
            changed[slot] = out[:size].astype(_STORED).tobytes() or None
        rows[:, STATE] &= ~UNSAVED
        return changed

    def restore(self, slot: int, task: Task, can_move: bool, stored: bytes) -> None:
        """In the order of the slots."""
        row, book = self._row_for(slot, task, can_move), self.book
        record = book.counters.item(END)
        book.counters[END] = books.copy_record(
            np.frombuffer(stored, _STORED).astype(np.int32), 0, book.cells, record
        )
        self._set_home(row, record)
        book.requests[row, STATE] &= ~UNSAVED

    def make_space(self, rows: int = 0) -> None:
        """For one piece of work, and so many new requests. Rows and cells may be renumbered."""
        book = self.book
        has_rows = book.counters[ROWS] + rows <= len(book.requests)
        if has_rows and book.counters[END] + CELLS_A_TURN <= len(book.cells):
            return
        is_kept = self.rows()[:, RECORD] >= 0
        self._ended += self.rows()[~is_kept & (self.rows()[:, STATE] & UNSAVED > 0), SLOT].tolist()
        book.counters[ROWS] = count = int(is_kept.sum())
        size = 2 * (count + rows) + 64
        requests, demands = np.zeros((size, STATE + 1), np.int64), np.zeros((size, 2))
        requests[:count] = book.requests[: len(is_kept)][is_kept]
        demands[:count] = book.demands[: len(is_kept)][is_kept]
        book = book._replace(requests=requests, demands=demands)
        cells = np.empty(book.counters[END], np.int32)
        books.copy_records(book, cells)
        end = book.counters[END]
        self.book = book._replace(cells=np.empty(2 * end + 3 * CELLS_A_TURN // 2, np.int32))
        self.book.cells[:end] = cells[:end]
        self.scratch = self.scratch._replace(keys=np.empty(size), rows=np.empty(2 * size, np.int32))

    def _row(self, slot: int) -> int | None:
        row = books.row_of(self.book, slot)
        return row if row >= 0 else None

    def _row_for(self, slot: int, task: Task, can_move: bool) -> int:
        self.make_space(1)
        if (row := self._row(slot)) is None:
            book, row = self.book, self.book.counters.item(ROWS)
            book.counters[ROWS] += 1
            is_plain = is_plain_pair(task, self.layout.graph)
            kind = BY_ORACLE if not is_plain else MOVABLE if can_move else PINNED
            book.requests[row] = slot, -1, *(task.nodes if is_plain else (-1, -1)), kind, 0, 0
            heaviest = max((weight for _, weight in task.weights), default=0.0)
            book.demands[row] = max(task.demand, heaviest), heaviest
        return row

    def _set_home(self, row: int, record: int) -> None:
        books.set_record(self.book, self.columns, row, -1)
        self.book.requests[row, HOME] = books.hash_of(self.book, record)
        books.set_record(self.book, self.columns, row, record)

    def _keep_shared_failures(self, record: int, placement: Placement) -> None:
        """A pair needs a detour only for what cuts both its paths."""
        first, closed_by, cells = self.columns.first, self.columns.closed_by, self.book.cells
        one, other = (
            {
                f
                for r in part.resources
                for f in closed_by[closed_by[first[r]] : closed_by[first[r] + 1]].tolist()
            }
            for part in placement.parts
        )
        entries = cells[record + 2 : record + 2 + 2 * cells[record + 1]].reshape(-1, 2)
        shared = entries[np.isin(entries[:, 0], list(one & other))]
        entries[: len(shared)], cells[record + 1] = shared, len(shared)

    def _cheapest(self, oracle: TaskOracle, prices: Floats) -> Ints | None:
        """The columns of the oracle's reply, at prices by column."""
        ways = self.layout.bill.ways
        is_full = prices[:ways] == np.inf
        by_link = np.where(is_full, -1, prices[:ways]).reshape(-1, 2).max(axis=1)
        by_resource = np.append(np.where(by_link < 0, np.inf, by_link), prices[ways:])
        oracle.without_backup = True
        if (found := oracle.cheapest_off(by_resource, is_full)) is None:
            return None
        placement = Placement((Part(1.0, found.resources.tolist()),))
        return self._columns_of(footprint_of(oracle.task, self.layout, placement))

    def _columns_of(self, footprint: Footprint) -> Ints:
        others = footprint.resources[footprint.resources >= self.layout.bill.ways // 2]
        return np.concatenate((footprint.ways, self.columns.first[others]), dtype=np.int32)

    def _placement(self, path: int, task: Task) -> Placement:
        resources = self.columns.resource[self._path(path)].tolist()
        # Such a kind loads both ways of a link.
        listed = resources if kind_of(task).has_direction else list(dict.fromkeys(resources))
        return Placement((Part(1.0, listed),))

    def _entries(self, row: int) -> Ints:
        record, cells = self.book.requests.item(row, RECORD), self.book.cells
        return cells[record + 2 : record + 2 + 2 * cells[record + 1] if record >= 0 else 0].reshape(
            -1, 2
        )

    def _path(self, path: int) -> Ints:
        return self.book.cells[path + 1 : path + 1 + self.book.cells[path]]

    def _add_path(self, columns: Ints) -> int:
        path, cells = self.book.counters.item(END), self.book.cells
        cells[path], cells[path + 1 : path + 1 + len(columns)] = len(columns), columns
        self.book.counters[END] += 1 + len(columns)
        return path
