"""Finding paths and detours in the room that is left, and mending the reserve after a change."""

import math
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Floats, Ints, as_long, in_place, inlined
from gnd_worker.oracles.graph import Graph
from gnd_worker.oracles.tariff import power
from gnd_worker.relaxation.path_tree import TreeScratch, grow, new_scratch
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
    MOVABLE,
    NEEDED,
    NO_ROOM,
    NO_WAY,
    ON,
    PAID,
    RECORD,
    ROWS,
    SOURCE,
    STATE,
    TARGET,
    UNCHECKED,
    WITHOUT_ROOM,
    WORK,
    WORKING,
    WORST,
    Book,
    crosses,
    entries_end,
    set_detour,
    set_record,
)
from gnd_worker.reserve.columns import (
    LATENCY,
    LOAD_UNIT,
    ONE,
    ROUNDING,
    SPARE_UNIT,
    Columns,
    members_for,
    members_within_share,
    weight_on,
)

# How a mending ends: all is well; the members on must change; an oracle must find some detours; it
# must be called again; or a trial has failed.
DONE, SWITCHES, NEEDS_ORACLE, UNFINISHED, FAILED = range(5)


class SearchTuning(NamedTuple):
    """Prices are in hops, or in fixed costs. Tuned on the four cases of benchmarks/safe.py."""

    unshared: float = 3.0
    """More hops for a detour that adds to the room kept on a link, rather than sharing it."""
    only_held: float = 0.3
    """Of its fixed cost, for a member that is on but would otherwise sleep."""
    displacing: float = 30.0
    """Hops for a path that takes room which detours must then give up."""
    retries: int = 8
    """How many detours that lack room are sought again when a message has freed some."""


_TUNING = SearchTuning()
_DRAINED_HOPS = 1e9


class Scratch(NamedTuple):
    tree: TreeScratch
    prices: Floats
    """By column. The second row is spare."""
    marks: Ints
    """By failure. All 0 between calls."""
    keys: Floats
    rows: Ints
    """A heap of requests, and from its other end a stack of those that are lifted."""


def scratch_for(graph: Graph, columns: Columns) -> Scratch:
    prices, marks = (
        np.empty((2, len(columns.resource))),
        np.zeros(len(columns.failed_node), np.int32),
    )
    return Scratch(new_scratch(graph, 0), prices, marks, np.empty(0), np.empty(0, np.int32))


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
            size = push(
                scratch.keys, scratch.rows, size, _rank(-math.log2(book.demands[row, 0]), row), row
            )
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
                take_detour(
                    book, columns, row, entry, _find_detour(book, columns, scratch, row, entry)
                )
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
    for column in book.cells[path + 1 : path + 1 + book.cells[path] if path >= 0 else path + 1]:
        resource, members = (
            columns.resource[column],
            members_for(book.sums[LOAD, column] + added[column]),
        )
        book.members[PAID, resource] = max(book.members[PAID, resource], members)


@inlined
def price_detours(book: Book, columns: Columns, row: int, failure: int, prices: Floats) -> None:
    """By column: infinite where it has failed or has no room."""
    sums, members, demand = book.sums, book.members, book.demands[row, 0]
    for column in range(len(prices)):
        resource = columns.resource[column]
        added = book.added[failure, column] + weight_on(columns, SPARE_UNIT, column, demand)
        needed = max(members_for(sums[LOAD, column] + added), 1)
        hops = 1 + _TUNING.unshared * (added > sums[WORST, column])
        woken = max(needed - members[PAID, resource], 0) + _TUNING.only_held * (
            needed > members[NEEDED, resource]
        )
        hops += _DRAINED_HOPS * members[DRAINED, resource]
        price = hops * columns.step_price + woken * columns.costs.sigma[resource]
        prices[column] = price if needed <= members[ALLOWED, resource] else math.inf
    _close(columns, failure, prices)


@in_place
def add_record(book: Book, columns: Columns, marks: Ints, own: int, ends: Ints) -> int:
    """For a path in the cells, with every detour MISSING. A failure of one of its ends has none."""
    cells, record = book.cells, book.counters[END]
    cells[record], end = own, record + 2
    for column in cells[own + 1 : own + 1 + cells[own]]:
        for failure in columns.closed_by[columns.closed_by[column] : columns.closed_by[column + 1]]:
            is_new = not marks[failure]
            for node in ends:
                is_new &= columns.failed_node[failure] != node
            if is_new:
                marks[failure], cells[end], cells[end + 1] = 1, failure, MISSING
                end += 2
    for entry in range(record + 2, end, 2):
        marks[cells[entry]] = 0
    cells[record + 1], book.counters[END] = (end - record - 2) // 2, end
    return as_long(record)


@in_place
def place(book: Book, columns: Columns, scratch: Scratch, row: int, off: int) -> bool:
    """Give a lifted route its cheapest path within the rules that the failure `off` spares."""
    sums, members, demand = book.sums, book.members, book.demands[row, 0]
    prices, mixed, source, target = (
        scratch.prices[0],
        scratch.prices[1],
        book.requests[row, SOURCE],
        book.requests[row, TARGET],
    )
    for column in range(len(prices)):
        resource = as_long(columns.resource[column])
        load, allowed = (
            sums[LOAD, column] + weight_on(columns, LOAD_UNIT, column, demand),
            members[ALLOWED, resource],
        )
        needed, with_reserve = (
            members_within_share(columns, load),
            members_for(load + sums[WORST, column]),
        )
        prices[column] = math.inf
        if needed <= allowed and not members[DRAINED, resource]:
            hops = 1 + _TUNING.displacing * (with_reserve > members[PAID, resource])
            carried = book.loads[resource]
            rise = load_cost(columns, resource, carried + demand) - load_cost(
                columns, resource, carried
            )
            woken = max(needed - members[PAID, resource], 0)
            prices[column] = (
                rise + hops * columns.step_price + woken * columns.costs.sigma[resource]
            )
    if off >= 0:
        _close(columns, off, prices)
    most = columns.most_latency[source, target] if len(columns.most_latency) else math.inf
    # A path that is too long is sought again, with latency priced higher each time.
    scale = 0.0
    for _ in range(4):
        for column in range(len(prices)):
            mixed[column] = prices[column] + scale * columns.figures[LATENCY, column]
        path = _search(book, columns, scratch.tree, mixed, row)
        if path < 0:
            break
        latency = 0.0
        for column in book.cells[path + 1 : path + 1 + book.cells[path]]:
            latency += columns.figures[LATENCY, column]
        if latency <= most:
            ends = scratch.tree.items[:2]
            ends[0], ends[1] = source, target
            set_record(book, columns, row, add_record(book, columns, scratch.marks, path, ends))
            for column in book.cells[path + 1 : path + 1 + book.cells[path]]:
                resource = as_long(columns.resource[column])
                needed = members_within_share(columns, sums[LOAD, column])
                members[PAID, resource] = max(members[PAID, resource], needed)
            return True
        scale = 100 * scale or scratch.tree.distance[target] / latency
    return False


@in_place
def vacate(book: Book, columns: Columns, scratch: Scratch, column: int, failure: int) -> bool:
    """Move few routes, so that a column's load and a failure's detours fit the members ALLOWED.

    With the failure -1, it is to fit within the utilisation limit instead.
    """
    lifted, size, requests = 0, 0, book.requests
    book.sums[MARKS, column] |= UNCHECKED
    excess = _excess(book, columns, column, failure)
    for row in range(book.counters[ROWS] if excess > 0 else 0):
        record = requests[row, RECORD]
        is_movable = record >= 0 and requests[row, KIND] == MOVABLE
        if is_movable and crosses(book, as_long(book.cells[record]), column):
            # The smallest that would do goes first, and else the largest.
            share = math.log2(weight_on(columns, LOAD_UNIT, column, book.demands[row, 0]) / excess)
            size = push(scratch.keys, scratch.rows, size, _rank(max(share, -2 * share), row), row)
    while _excess(book, columns, column, failure) > 0:
        may_move = book.counters[books.MOVED] + lifted < book.counters[books.MOST_MOVED]
        if not (size and may_move and books.has_space(book)):
            return False
        lifted += 1
        scratch.rows[-lifted] = row = as_long(scratch.rows[0])
        size = pop(scratch.keys, scratch.rows, size)
        set_record(book, columns, row, as_long(-1))
    books.refresh(book, columns)
    for index in range(1, lifted + 1):
        row = as_long(scratch.rows[-index])
        if not (books.has_space(book) and place(book, columns, scratch, row, as_long(-1))):
            return False
    return True


@inlined
def _excess(book: Book, columns: Columns, column: int, failure: int) -> int:
    load, allowed = book.sums[LOAD, column], book.members[ALLOWED, columns.resource[column]]
    needed = int(load / columns.share) if failure < 0 else load + book.added[failure, column]
    return as_long(needed - (allowed * ONE + ROUNDING if allowed else 0))


@in_place
def unblock(book: Book, columns: Columns, scratch: Scratch) -> bool:
    """Give the detour that failed a trial the way that lacks least room, and move routes off it."""
    row, entry, prices = book.counters[BLOCKED_ROW], book.counters[BLOCKED_ENTRY], scratch.prices[0]
    failure = as_long(book.cells[entry])
    if book.requests[row, KIND] == BY_ORACLE:
        return False
    for column in range(len(prices)):
        resource = columns.resource[column]
        lacking = _excess(book, columns, column, failure)
        lacking += weight_on(columns, SPARE_UNIT, column, book.demands[row, 0])
        is_open = book.members[ALLOWED, resource] and not book.members[DRAINED, resource]
        may_fit = is_open and lacking <= book.sums[LOAD, column]
        prices[column] = 1e-3 + max(lacking, 0) / ONE if may_fit else math.inf
    _close(columns, failure, prices)
    path = _search(book, columns, scratch.tree, prices, row)
    if path < 0:
        return False
    set_detour(book, columns, row, entry, path)
    for column in book.cells[path + 1 : path + 1 + book.cells[path]]:
        if not vacate(book, columns, scratch, as_long(column), failure):
            return False
    return True


@in_place
def bill_of(book: Book, columns: Columns) -> float:
    """What the members needed and the loads would cost."""
    bill = 0.0
    for resource in range(len(book.loads)):
        bill += book.members[NEEDED, resource] * columns.costs.sigma[resource]
        bill += load_cost(columns, resource, book.loads[resource])
    return bill


@inlined
def load_cost(columns: Columns, resource: int, load: float) -> float:
    cost, costs = 0.0, columns.costs
    for term in range(costs.term_start[resource], costs.term_start[resource + 1]):
        cost += costs.xi[term] * power(max(load, 0.0), costs.alpha[term])
    return cost


@in_place
def forget_detours(book: Book, columns: Columns, failure: int) -> None:
    """Those of one failure. With -1, those that an outage may have spoilt or made possible."""
    members = book.members
    for row in range(book.counters[ROWS]):
        record = book.requests[row, RECORD]
        for entry in range(record + 2, entries_end(book, record) if record >= 0 else 0, 2):
            path = as_long(book.cells[entry + 1])
            is_spoilt = path < 0
            for column in book.cells[
                path + 1 : path + 1 + book.cells[path] if path >= 0 else path + 1
            ]:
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
                    is_there = is_over[book.cells[entry]] and crosses(
                        book, as_long(book.cells[entry + 1]), column
                    )
                    if is_there and book.counters[books.LOGGED] < len(book.log):
                        set_detour(book, columns, row, entry, as_long(MISSING))
    is_over.fill(0)


@in_place
def _retry(book: Book, columns: Columns) -> None:
    left = _TUNING.retries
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
    path = _search(book, columns, scratch.tree, prices, row)
    if path >= 0:
        return path
    for column in range(len(prices)):
        prices[column] = 1.0 if book.members[WORKING, columns.resource[column]] else math.inf
    _close(columns, failure, prices)
    return NO_ROOM if _search(book, columns, scratch.tree, prices, row) >= 0 else NO_WAY


@in_place
def _search(book: Book, columns: Columns, tree: TreeScratch, prices: Floats, row: int) -> int:
    """Add a route's cheapest path to the cells: its links in order, and then its nodes."""
    source, target = book.requests[row, SOURCE], book.requests[row, TARGET]
    # The source is reached by no link, so its cell is free to list the target.
    targets = tree.via[source : source + 1]
    targets[0], work = target, tree.work[0]
    grow(columns.arcs, columns.node_column, prices, source, targets, False, tree)
    book.counters[WORK] += tree.work[0] - work + len(prices)
    if tree.distance[target] == math.inf:
        return -1
    links, nodes, node = 0, as_long(columns.node_column[source] >= 0), target
    while node != source:
        links, nodes, node = (
            links + 1,
            nodes + (columns.node_column[node] >= 0),
            as_long(tree.parent[node]),
        )
    path, cells, node = book.counters[END], book.cells, target
    cells[path], book.counters[END] = links + nodes, path + 1 + links + nodes
    for link in range(links, -1, -1):
        if columns.node_column[node] >= 0:
            cells[path + links + nodes], nodes = columns.node_column[node], nodes - 1
        if link:
            cells[path + link], node = tree.via[node], as_long(tree.parent[node])
    return as_long(path)


@inlined
def _close(columns: Columns, failure: int, prices: Floats) -> None:
    for column in columns.closes[columns.closes[failure] : columns.closes[failure + 1]]:
        prices[column] = math.inf


@inlined
def _rank(measure: float, row: int) -> float:
    """The least first, and of those nearly equal the oldest."""
    return math.floor(256 * measure) * 2.0**32 + row
