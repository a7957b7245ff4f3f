"""Mending the reserve after a change: finding detours in the room that is left."""

import math

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Floats, Ints, as_long, in_place, inlined
from gnd_worker.reserve import book as books
from gnd_worker.reserve.book import (
    ALLOWED,
    BASE,
    BLOCKED_ENTRY,
    BLOCKED_ROW,
    BY_ORACLE,
    DRAINED,
    END,
    HAS_FREED,
    HAS_MISSING,
    HELD,
    IS_UNFINISHED,
    KIND,
    LOAD,
    MARKS,
    MISSING,
    NEEDED,
    NO_ROOM,
    NO_WAY,
    ON,
    PAID,
    RECORD,
    ROWS,
    STATE,
    UNCHECKED,
    WITHOUT_ROOM,
    WORKING,
    WORST,
    Book,
    columns_on,
    crosses,
    entries_end,
    set_detour,
)
from gnd_worker.reserve.columns import (
    SPARE_UNIT,
    Columns,
    members_for,
    weight_on,
)
from gnd_worker.reserve.searches import SEARCHES, Scratch, close, rank, search

# How a mending ends: all is well; the members on must change; an oracle must find some detours; it
# must be called again; or a trial has failed.
DONE, SWITCHES, NEEDS_ORACLE, UNFINISHED, FAILED = range(5)
_DRAINED_HOPS = 1e9


@in_place
def mend(book: Book, columns: Columns, scratch: Scratch) -> int:
    """After a change: find the detours that are missing or no longer fit, waking what they need."""
    members, counters, without_room = book.members, book.counters, book.counters[WITHOUT_ROOM]
    counters[BASE] = counters[END]
    for resource in range(0 if counters[IS_UNFINISHED] else members.shape[1]):
        members[PAID, resource] = members[ON, resource]
        members[ALLOWED, resource] = members[WORKING, resource]
    if counters[HAS_FREED] and without_room:
        _retry(book, columns)
    counters[HAS_FREED] = 0
    outcome = complete(book, columns, scratch, False)
    counters[IS_UNFINISHED] = outcome == UNFINISHED
    for link in range(members.shape[1] if outcome == DONE else 0):
        if max(members[NEEDED, link], members[HELD, link]) != members[ON, link]:
            return SWITCHES
    return SWITCHES if outcome == DONE and counters[WITHOUT_ROOM] != without_room else outcome


@in_place
def complete(book: Book, columns: Columns, scratch: Scratch, must_cover: bool) -> int:
    """Within the members ALLOWED. The largest requests go first."""
    sums, members, outcome = book.sums, book.members, DONE
    books.refresh(book, columns)
    for column in range(sums.shape[1]):
        if sums[MARKS, column] & UNCHECKED:
            resource = as_long(columns.resource[column])
            loaded = max(books.members_for_load(book, columns, resource), members[PAID, resource])
            members[PAID, resource] = paid = min(loaded, members[ALLOWED, resource])
            if sums[WORST, column] and members_for(sums[LOAD, column] + sums[WORST, column]) > paid:
                _displace(book, columns, scratch.marks, column, paid)
    size = 0
    for row in range(book.counters[ROWS]):
        if book.requests[row, STATE] & HAS_MISSING:
            key = rank(-math.log2(book.demands[row, 0]), row)
            size = push(scratch.keys, scratch.rows, size, key, row)
    while size:
        row = as_long(scratch.rows[0])
        size, record = pop(scratch.keys, scratch.rows, size), book.requests[row, RECORD]
        has_missing = False
        for entry in range(record + 2, entries_end(book, record) if record >= 0 else 0, 2):
            if book.cells[entry + 1] != MISSING:
                continue
            if not books.has_space(book):
                return UNFINISHED
            if book.requests[row, KIND] == BY_ORACLE:
                has_missing, outcome = True, NEEDS_ORACLE
            else:
                path = _find_detour(book, columns, scratch, row, entry)
                take_detour(book, columns, row, entry, path)
            if must_cover and (has_missing or book.cells[entry + 1] == NO_ROOM):
                book.counters[BLOCKED_ROW], book.counters[BLOCKED_ENTRY] = row, entry
                return FAILED
        if not has_missing:
            book.requests[row, STATE] &= ~HAS_MISSING
    books.refresh(book, columns)
    sums[MARKS].fill(0)
    return outcome


@inlined
def take_detour(book: Book, columns: Columns, row: int, entry: int, path: int) -> None:
    """What it wakes is free for the next."""
    set_detour(book, columns, row, entry, path)
    added = book.added[book.cells[entry]]
    for column in columns_on(book, path):
        resource = columns.resource[column]
        members = members_for(book.sums[LOAD, column] + added[column])
        book.members[PAID, resource] = max(book.members[PAID, resource], members)


@inlined
def price_detours(book: Book, columns: Columns, row: int, failure: int, prices: Floats) -> None:
    """By column: infinite where it has failed or has no room."""
    sums, members, demand = book.sums, book.members, book.demands[row, 0]
    for column in range(len(prices)):
        resource = columns.resource[column]
        added = book.added[failure, column] + weight_on(columns, SPARE_UNIT, column, demand)
        needed = max(members_for(sums[LOAD, column] + added), 1)
        hops = 1 + SEARCHES.unshared * (added > sums[WORST, column])
        woken = SEARCHES.only_held * (needed > members[NEEDED, resource])
        woken += max(needed - members[PAID, resource], 0)
        hops += _DRAINED_HOPS * members[DRAINED, resource]
        price = hops * columns.step_price + woken * columns.costs.sigma[resource]
        # A trial may not put a drained link to new use.
        is_barred = members[DRAINED, resource] and book.counters[books.LOGGED] >= 0
        prices[column] = math.inf if is_barred or needed > members[ALLOWED, resource] else price
    close(columns, failure, prices)


@in_place
def forget_detours(book: Book, columns: Columns, failure: int) -> None:
    """Those of one failure. With -1, those that an outage may have spoilt or made possible."""
    members = book.members
    for row in range(book.counters[ROWS]):
        record = book.requests[row, RECORD]
        for entry in range(record + 2, entries_end(book, record) if record >= 0 else 0, 2):
            path = as_long(book.cells[entry + 1])
            is_spoilt = path < 0
            for column in columns_on(book, path):
                resource = columns.resource[column]
                is_spoilt |= members[DRAINED, resource] > 0 or members[WORKING, resource] == 0
            is_asked = book.cells[entry] == failure and book.requests[row, KIND] != BY_ORACLE
            if (is_asked and books.has_space(book)) or (failure < 0 and is_spoilt):
                set_detour(book, columns, row, entry, as_long(MISSING))


@in_place
def _displace(book: Book, columns: Columns, is_over: Ints, column: int, members: int) -> None:
    """Forget the detours over a column, of each failure that would need more members there."""
    load = book.sums[LOAD, column]
    for kinds in range(2):
        count = 0
        for failure in range(len(is_over)):
            added = book.added[failure, column]
            is_over[failure] = added > 0 and members_for(load + added) > members
            count += is_over[failure]
        # Those that need an oracle go only if the others have not made room.
        for row in range(book.counters[ROWS] if count else 0):
            record = book.requests[row, RECORD]
            if record >= 0 and (book.requests[row, KIND] == BY_ORACLE) == kinds:
                for entry in range(record + 2, entries_end(book, record), 2):
                    path = as_long(book.cells[entry + 1])
                    is_there = is_over[book.cells[entry]] and crosses(book, path, column)
                    if is_there and book.counters[books.LOGGED] < len(book.log):
                        set_detour(book, columns, row, entry, as_long(MISSING))
    is_over.fill(0)


@in_place
def _retry(book: Book, columns: Columns) -> None:
    left = SEARCHES.retries
    for row in range(book.counters[ROWS]):
        record = book.requests[row, RECORD]
        for entry in range(record + 2, entries_end(book, record) if record >= 0 and left else 0, 2):
            if book.cells[entry + 1] == NO_ROOM and left:
                left -= 1
                set_detour(book, columns, row, entry, as_long(MISSING))


@inlined
def _find_detour(book: Book, columns: Columns, scratch: Scratch, row: int, entry: int) -> int:
    failure, prices = as_long(book.cells[entry]), scratch.prices[0]
    price_detours(book, columns, row, failure, prices)
    path = search(book, columns, scratch.tree, prices, row)
    if path >= 0:
        return path
    for column in range(len(prices)):
        prices[column] = 1.0 if book.members[WORKING, columns.resource[column]] else math.inf
    close(columns, failure, prices)
    return NO_ROOM if search(book, columns, scratch.tree, prices, row) >= 0 else NO_WAY
