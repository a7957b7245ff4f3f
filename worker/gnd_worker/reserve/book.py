"""Each request's place and detours, and the sums that follow from them.

Paths and records lie in one long array, and are known by their offsets. A path is its length and
then its columns. A record is the offset of the request's own path, a count, and for each failure
that cuts it an *entry*: the failure, and its detour. While the log is open, a change can be undone.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints, Longs, as_long, in_place, inlined
from gnd_worker.compiled.splice import spliced
from gnd_worker.reserve.columns import (
    LOAD_UNIT,
    SPARE_UNIT,
    Columns,
    members_for,
    members_within_share,
    weight_on,
)

# In place of a detour: one is still to be sought, none has room, or none exists.
MISSING, NO_ROOM, NO_WAY = -1, -2, -3
# The rows of Book.sums. WORST is the most that one failure adds. MARKS holds the three after it:
# WORST may be too high, the members needed are out of date, the reserve may not fit any more.
LOAD, WORST, MARKS = range(3)
_IS_STALE, _HAS_CHANGED, UNCHECKED = 1, 2, 4
# The rows of Book.members: how many are needed, are on, may not sleep yet, and work; how many a
# search may use for nothing, and at all; whether it is drained, and a site's only way.
NEEDED, ON, HELD, WORKING, PAID, ALLOWED, DRAINED, ONLY_WAY = range(8)
# The columns of Book.requests. An ended request has the RECORD -1. HOME is a hash of the path that
# its reply has. STATE holds the two after it.
SLOT, RECORD, SOURCE, TARGET, KIND, HOME, STATE = range(7)
HAS_MISSING, UNSAVED = 1, 2
# A request's KIND: a plain route that a design may move, one that is pinned, or any other, whose
# detours only its oracle can find.
MOVABLE, PINNED, BY_ORACLE = range(3)
# The entries of Book.counters. BASE is the END of the cells when the present piece of work began.
# LOGGED is -1 while the log is closed. WITHOUT_ROOM counts NO_ROOM, and MOVED those not at HOME.
ROWS, END, BASE, LOGGED, WITHOUT_ROOM, MOVED, HAS_FREED, IS_UNFINISHED = range(8)
# The row and the entry at which a trial failed for lack of room, the most that it may leave MOVED,
# and the work done.
BLOCKED_ROW, BLOCKED_ENTRY, MOST_MOVED, WORK = range(8, 12)
CELLS_A_TURN = 1 << 19
"""The most that one piece of work may add, with one more record. So many are kept free."""


class Book(NamedTuple):
    """What kernels read and update."""

    sums: Longs
    added: Longs
    """By failure and column: what the detours would add, less what the requests cut would free."""
    uncovered: Longs
    """By failure: how many of its entries are NO_ROOM or NO_WAY."""
    members: Longs
    loads: Floats
    """By resource, in units of demand. Only a design keeps them up to date."""
    requests: Longs
    """A row for each, by ascending slot."""
    demands: Floats
    """By row: what it puts on each column, and the largest of its `weights`, which is the least."""
    cells: Ints
    log: Longs
    """A row, the entry or -1 for its record, and the value before."""
    counters: Longs


def new_book(columns: Columns) -> Book:
    width = len(columns.resource)
    failures = len(columns.failed_node)
    resources = len(columns.first) - 1
    counters = np.zeros(WORK + 1, np.int64)
    counters[LOGGED] = -1
    return Book(
        np.zeros((3, width), np.int64),
        np.zeros((failures, width), np.int64),
        np.zeros(failures, np.int64),
        np.zeros((ONLY_WAY + 1, resources), np.int64),
        np.zeros(resources),
        np.zeros((0, STATE + 1), np.int64),
        np.zeros((0, 2)),
        np.zeros(0, np.int32),
        np.empty((CELLS_A_TURN // 4, 3), np.int64),
        counters,
    )


@inlined
def has_space(book: Book) -> bool:
    """Whether this piece of work may go on."""
    has_log = book.counters[LOGGED] < len(book.log) // 2
    return bool(has_log and book.counters[END] - book.counters[BASE] < CELLS_A_TURN // 2)


@inlined
def row_of(book: Book, slot: int) -> int:
    """-1 if it has none."""
    row, size = 0, book.counters[ROWS]
    while size > 1:
        half = size >> 1
        row += half * (book.requests[row + half, SLOT] <= slot)
        size -= half
    return row if size and book.requests[row, SLOT] == slot else -1


@inlined
def entries_end(book: Book, record: int) -> int:
    """A record's entries are at range(record + 2, end, 2)."""
    return as_long(record + 2 + 2 * book.cells[record + 1])


@spliced
def columns_on(book: Book, path: int) -> Ints:
    """None for what stands in place of a detour."""
    first = max(path + 1, 0)
    return book.cells[first : first + (book.cells[path] if path >= 0 else 0)]


@inlined
def crosses(book: Book, path: int, column: int) -> bool:
    found = False
    for crossed in columns_on(book, path):
        found |= crossed == column
    return found


@inlined
def hash_of(book: Book, record: int) -> int:
    path, hashed = as_long(book.cells[record]), 0
    for at in range(path, path + 1 + book.cells[path]):
        hashed = hashed * 1_000_003 + book.cells[at]
    return hashed


@in_place
def set_record(book: Book, columns: Columns, row: int, record: int) -> None:
    """Give a request another place with its entries, or with -1 none."""
    _note(book, row, -1, book.requests[row, RECORD])
    _swap_record(book, columns, row, record)


@in_place
def set_detour(book: Book, columns: Columns, row: int, entry: int, path: int) -> None:
    _note(book, row, entry, as_long(book.cells[entry + 1]))
    _swap_detour(book, columns, row, entry, path)


@in_place
def set_demand(book: Book, columns: Columns, row: int, demand: float) -> None:
    demand = max(demand, book.demands[row, 1])
    book.counters[HAS_FREED] |= demand < book.demands[row, 0]
    _shift_request(book, columns, row, as_long(-1))
    book.demands[row, 0] = demand
    _shift_request(book, columns, row, as_long(1))


@in_place
def undo(book: Book, columns: Columns, logged: int) -> None:
    """Back to when the log was this long."""
    while book.counters[LOGGED] > logged:
        book.counters[LOGGED] -= 1
        row, entry, was = book.log[book.counters[LOGGED]]
        if entry < 0:
            _swap_record(book, columns, row, was)
        else:
            _swap_detour(book, columns, row, entry, was)
    refresh(book, columns)


@in_place
def refresh(book: Book, columns: Columns) -> None:
    """Bring WORST and NEEDED up to date."""
    sums, members = book.sums, book.members
    for resource in range(members.shape[1]):
        first, end = columns.first[resource], columns.first[resource + 1]
        if not (sums[MARKS, first] | sums[MARKS, end - 1]) & _HAS_CHANGED:
            continue
        needed = 0
        for column in range(first, end):
            if sums[MARKS, column] & _IS_STALE:
                worst = 0
                for failure in range(len(book.added)):
                    worst = max(worst, book.added[failure, column])
                sums[WORST, column] = worst
            sums[MARKS, column] &= UNCHECKED
            needed = max(needed, members_for(sums[LOAD, column] + sums[WORST, column]))
        members[NEEDED, resource] = min(
            max(needed, members_for_load(book, columns, resource)), members[WORKING, resource]
        )


@inlined
def members_for_load(book: Book, columns: Columns, resource: int) -> int:
    """Within the utilisation limit; and for a site's only way, with one to spare."""
    load = max(
        book.sums[LOAD, columns.first[resource]], book.sums[LOAD, columns.first[resource + 1] - 1]
    )
    spare = book.members[ONLY_WAY, resource] if load > 0 else 0
    return max(members_within_share(columns, load), members_for(load) + spare)


@in_place
def detours_for(book: Book, failure: int, detours: Longs) -> None:
    """By row. MISSING for a request that the failure does not cut."""
    for row in range(len(detours)):
        detours[row], record = MISSING, book.requests[row, RECORD]
        for entry in range(record + 2, entries_end(book, record) if record >= 0 else 0, 2):
            if book.cells[entry] == failure:
                detours[row] = book.cells[entry + 1]


@in_place
def mark_all(book: Book) -> None:
    """After the members that work have changed."""
    for column in range(book.sums.shape[1]):
        book.sums[MARKS, column] |= _HAS_CHANGED | UNCHECKED


@in_place
def copy_record(cells: Ints, record: int, out: Ints, end: int) -> int:
    """Write a record at `end` with its paths after it, and give the new end."""
    new, size = end, 2 + 2 * cells[record + 1]
    end += size
    for index in range(size):
        out[new + index] = path = cells[record + index]
        if path >= 0 and (index == 0 or (index > 1 and index % 2 == 1)):
            out[new + index] = end
            for offset in range(1 + cells[path]):
                out[end + offset] = cells[path + offset]
            end += 1 + cells[path]
    return as_long(end)


@in_place
def copy_records(book: Book, out: Ints) -> None:
    """All that are in use, into new cells."""
    end = 0
    for request in book.requests[: book.counters[ROWS]]:
        request[RECORD], end = end, copy_record(book.cells, request[RECORD], out, end)
    book.counters[END] = end


@inlined
def _note(book: Book, row: int, entry: int, was: int) -> None:
    if book.counters[LOGGED] < 0:
        book.requests[row, STATE] |= UNSAVED
    else:
        line = book.log[book.counters[LOGGED]]
        line[0], line[1], line[2] = row, entry, was
        book.counters[LOGGED] += 1


@inlined
def _swap_record(book: Book, columns: Columns, row: int, record: int) -> None:
    _shift_request(book, columns, row, as_long(-1))
    book.requests[row, RECORD] = record
    _shift_request(book, columns, row, as_long(1))


@inlined
def _swap_detour(book: Book, columns: Columns, row: int, entry: int, path: int) -> None:
    _shift_detour(book, columns, row, entry, as_long(-1))
    book.cells[entry + 1] = path
    _shift_detour(book, columns, row, entry, as_long(1))


@in_place
def _shift_request(book: Book, columns: Columns, row: int, sign: int) -> None:
    record, demand = book.requests[row, RECORD], book.demands[row, 0]
    if record < 0:
        return
    own = as_long(book.cells[record])
    for column in columns_on(book, own):
        book.sums[LOAD, column] += sign * weight_on(columns, LOAD_UNIT, as_long(column), demand)
        book.sums[MARKS, column] |= _HAS_CHANGED | UNCHECKED
        book.loads[columns.resource[column]] += sign * demand
    book.counters[MOVED] += sign * (hash_of(book, record) != book.requests[row, HOME])
    for entry in range(record + 2, entries_end(book, record), 2):
        _add(book, columns, as_long(book.cells[entry]), own, demand, -sign)
        _shift_detour(book, columns, row, entry, sign)


@inlined
def _shift_detour(book: Book, columns: Columns, row: int, entry: int, sign: int) -> None:
    failure, path = as_long(book.cells[entry]), as_long(book.cells[entry + 1])
    if path >= 0:
        _add(book, columns, failure, path, book.demands[row, 0], sign)
    elif path == MISSING:
        book.requests[row, STATE] |= HAS_MISSING
    else:
        book.uncovered[failure] += sign
        book.counters[WITHOUT_ROOM] += sign * (path == NO_ROOM)


@inlined
def _add(book: Book, columns: Columns, failure: int, path: int, demand: float, sign: int) -> None:
    sums, added = book.sums, book.added[failure]
    for column in columns_on(book, path):
        was = added[column]
        added[column] += sign * weight_on(columns, SPARE_UNIT, as_long(column), demand)
        if added[column] > sums[WORST, column]:
            sums[WORST, column] = added[column]
            sums[MARKS, column] |= _HAS_CHANGED | UNCHECKED
        elif sign < 0 and was == sums[WORST, column] > 0:
            sums[MARKS, column] |= _HAS_CHANGED | _IS_STALE
