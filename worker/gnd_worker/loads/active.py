"""Where each active request is, and which requests each resource carries: 28 bytes a request.

Failures, lookups and moves all ask here, and only the ledger writes. The table is rebuilt from the
store at each start, and no answer depends on the order in which things came and went.
"""

from typing import Any, NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints, Longs, as_long, in_place, inlined
from gnd_worker.loads import places
from gnd_worker.loads.places import FIRST_ROW, FORM, NONE, SOURCE, TARGET, Places

# A place's FORM says how much of its requests this table knows.
SPLIT = -1
"""They are plain routes, but in shares that it does not know."""
OPAQUE = 0
"""Only which resources they load."""
EVEN = 1
"""Also their loads: the demand on each resource. With a source, the resources are its path."""
PLAIN = 2
"""Everything: they are routes with no weights or constraints."""

# The columns of ActiveTable.chains. The rows on one place are chained both ways.
PLACE, _BEFORE, _AFTER = range(3)
_ROWS, _ENDED = range(2)


class ActiveTable(NamedTuple):
    """A row for each request, by ascending slot. One that has ended has the place NONE."""

    slots: Longs
    demands: Floats
    chains: Ints
    counters: Longs
    places: Places


class Header(NamedTuple):
    """What the table knows of a request beside its resources. Only a route has ends."""

    source: int = NONE
    target: int = NONE
    form: int = OPAQUE


class PlacedColumns(NamedTuple):
    """Several requests. Request i loads resources[starts[i]:starts[i + 1]]."""

    slots: Longs
    starts: Longs
    resources: Ints
    demands: Floats
    sources: Ints
    targets: Ints
    forms: Ints


class ActiveRequests:
    """The ledger's steps change `table`. Fetch it anew after `make_room`."""

    def __init__(self) -> None:
        columns = np.empty(0, np.int64), np.empty(0), np.empty((0, 3), np.int32)
        self.table = ActiveTable(*columns, np.zeros(2, np.int64), places.new_places())

    def __len__(self) -> int:
        return int(self.table.counters[_ROWS] - self.table.counters[_ENDED])

    def columns(self, slots: Longs) -> PlacedColumns:
        """Of active requests."""
        rows = np.searchsorted(self.table.slots[: self.table.counters[_ROWS]], slots)
        cells, at = self.table.places.cells, self.table.chains[rows, PLACE]
        lengths = cells[at + places.LENGTH]
        starts = np.concatenate(([0], np.cumsum(lengths, dtype=np.int64)))
        cell = np.repeat(at + places.HEADER - starts[:-1], lengths) + np.arange(starts[-1])
        header = (cells[at + field] for field in (SOURCE, TARGET, FORM))
        return PlacedColumns(slots, starts, cells[cell], self.table.demands[rows], *header)

    def slots_after(self, slot: int, limit: int) -> Longs:
        """The next active slots, ascending: fewer than `limit` only at the end."""
        slots = np.empty(min(limit, len(self)), np.int64)
        return slots[: _slots_after(self.table, slot, slots)]

    def slots_on(self, resource: int) -> Longs:
        """Of the requests that load a resource, ascending. The time follows their number."""
        using = np.empty(4096, np.int32)
        while (count := places.find_using(self.table.places, resource, using)) > len(using):
            using = np.empty(count, np.int32)
        return self._slots_of(using[:count])

    def slots_beside(self, slot: int) -> Longs:
        """Of the requests with the same header and resources as this one, itself included."""
        return self._slots_of(self.table.chains[[row_of(self.table, slot)], PLACE])

    def _slots_of(self, using: Ints) -> Longs:
        slots = np.empty(4096, np.int64)
        while (count := _slots_of(self.table, using, slots)) > len(slots):
            slots = np.empty(count, np.int64)
        return np.sort(slots[:count])

    def make_room(self, resources: int) -> None:
        """For one more request of this many resources. Rows and places are renumbered."""
        table = self.table
        _tidy(table)
        rows = len(self)
        size = rows + rows // 2 + 64
        if not rows + size // 8 <= len(table.slots) <= 4 * size:
            # One column at a time, so that little is held twice.
            for name in ("slots", "demands", "chains"):
                old = getattr(table, name)
                new: Any = np.empty((size, *old.shape[1:]), old.dtype)
                new[:rows] = old[:rows]
                self.table = table = table._replace(**{name: new})
        # Tidying reads every row, so the more there are, the more seldom it must be.
        fresh = places.indexed(table.places.cells, resources, spare=rows // 64)
        self.table = table._replace(places=fresh)


@in_place
def row_of(table: ActiveTable, slot: int) -> int:
    """An active request's row, else NONE."""
    rows = table.counters[_ROWS]
    if rows == 0 or slot > table.slots[rows - 1]:
        return NONE
    row = _last_row_up_to(table, slot)
    return row if table.slots[row] == slot and table.chains[row, PLACE] != NONE else NONE


@inlined
def _last_row_up_to(table: ActiveTable, slot: int) -> int:
    """Row 0 if there is none."""
    row, size = 0, table.counters[_ROWS]
    while size > 1:
        half = size >> 1
        row += half * (table.slots[row + half] <= slot)
        size -= half
    return row


@inlined
def header_at(table: ActiveTable, row: int) -> Header:
    cells, place = table.places.cells, table.chains[row, PLACE]
    source, target = as_long(cells[place + SOURCE]), as_long(cells[place + TARGET])
    return Header(source, target, as_long(cells[place + FORM]))


@inlined
def has_room(table: ActiveTable, resources: int) -> bool:
    """Whether `put` would take a request of this many resources."""
    has_row = table.counters[_ROWS] < len(table.slots)
    return bool(has_row and places.can_hold(table.places, resources))


@in_place
def put(table: ActiveTable, slot: int, resources: Ints, demand: float, header: Header) -> None:
    """Add a request above every slot so far, or move one. The caller has checked `has_room`."""
    row = row_of(table, slot)
    if row == NONE:
        row = table.counters[_ROWS]
        table.counters[_ROWS] += 1
    else:
        _unchain(table, row)
    table.slots[row], table.demands[row] = slot, demand
    source, target, form = header
    _chain(table, row, places.intern(table.places, source, target, form, resources))


@in_place
def end_row(table: ActiveTable, row: int) -> None:
    """A request has ended."""
    _unchain(table, row)
    table.chains[row, PLACE] = NONE
    table.counters[_ENDED] += 1


@inlined
def _chain(table: ActiveTable, row: int, place: int) -> None:
    chains, cells = table.chains, table.places.cells
    after = cells[place + FIRST_ROW]
    chains[row, PLACE], chains[row, _BEFORE], chains[row, _AFTER] = place, NONE, after
    cells[place + FIRST_ROW] = row
    if after != NONE:
        chains[after, _BEFORE] = row


@inlined
def _unchain(table: ActiveTable, row: int) -> None:
    chains = table.chains
    before, after = chains[row, _BEFORE], chains[row, _AFTER]
    if before == NONE:
        table.places.cells[chains[row, PLACE] + FIRST_ROW] = after
    else:
        chains[before, _AFTER] = after
    if after != NONE:
        chains[after, _BEFORE] = before


@in_place
def _slots_after(table: ActiveTable, slot: int, slots: Longs) -> int:
    count = 0
    for row in range(_last_row_up_to(table, slot), table.counters[_ROWS]):
        if count == len(slots):
            break
        if table.chains[row, PLACE] != NONE and table.slots[row] > slot:
            slots[count] = table.slots[row]
            count += 1
    return count


@in_place
def _slots_of(table: ActiveTable, using: Ints, slots: Longs) -> int:
    count = 0
    for place in using:
        row = table.places.cells[place + FIRST_ROW]
        while row != NONE:
            if count < len(slots):
                slots[count] = table.slots[row]
            count, row = count + 1, table.chains[row, _AFTER]
    return count


@in_place
def _tidy(table: ActiveTable) -> None:
    """Drop the rows that have ended and the places that nothing is on."""
    cells, chains, kept = table.places.cells, table.chains, 0
    places.forward_used(cells)
    for row in range(table.counters[_ROWS]):
        if chains[row, PLACE] != NONE:
            table.slots[kept], table.demands[kept] = table.slots[row], table.demands[row]
            chains[kept, PLACE] = cells[chains[row, PLACE] + FIRST_ROW]
            kept += 1
    places.drop_unused(cells)
    table.counters[_ROWS], table.counters[_ENDED] = kept, 0
    for row in range(kept):
        _chain(table, row, as_long(chains[row, PLACE]))
