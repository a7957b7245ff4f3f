"""The changes that a design tries: moving routes, and doing with a member less."""

import math

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Flags, as_long, in_place, inlined
from gnd_worker.oracles.tariff import power
from gnd_worker.reserve import book as books
from gnd_worker.reserve.book import (
    ALLOWED,
    BLOCKED_ENTRY,
    BLOCKED_ROW,
    BY_ORACLE,
    DRAINED,
    HOME,
    KIND,
    LOAD,
    LOGGED,
    MARKS,
    MOVABLE,
    MOVED,
    NEEDED,
    PAID,
    RECORD,
    ROWS,
    SOURCE,
    TARGET,
    UNCHECKED,
    WORKING,
    WORST,
    Book,
    columns_on,
    crosses,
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
from gnd_worker.reserve.detours import DONE, FAILED, UNFINISHED, complete, forget_detours
from gnd_worker.reserve.searches import SEARCHES, Scratch, add_record, close, rank, search


@in_place
def take_away(
    book: Book, columns: Columns, scratch: Scratch, link: int, may_wake: bool, unblockings: int
) -> bool:
    """One member. If what it carried does not fit elsewhere, nothing changes."""
    members, logged = book.members, book.counters[LOGGED]
    allowed = members[ALLOWED, link]
    if members[NEEDED, link] == 0:
        return False
    for resource in range(members.shape[1] if may_wake else 0):
        members[ALLOWED, resource] = members[WORKING, resource]
    members[PAID, link] = members[ALLOWED, link] = members[NEEDED, link] - 1
    is_going = True
    for column in range(columns.first[link], columns.first[link + 1]):
        is_going = is_going and vacate(book, columns, scratch, column, as_long(-1))
    for left in range(unblockings, -1, -1):
        outcome = complete(book, columns, scratch, True) if is_going else UNFINISHED
        if outcome == DONE and members[NEEDED, link] <= members[ALLOWED, link]:
            return True
        is_going = outcome == FAILED and left > 0 and unblock(book, columns, scratch)
    books.undo(book, columns, logged)
    members[PAID, link] = members[ALLOWED, link] = allowed
    return False


@in_place
def reroute(
    book: Book, columns: Columns, scratch: Scratch, slot: int, failure: int, may_wake: bool
) -> bool:
    """Place a route anew, off any failure that is given, whose detours are then sought again."""
    for resource in range(book.members.shape[1] if may_wake else 0):
        book.members[ALLOWED, resource] = book.members[WORKING, resource]
    row = books.row_of(book, slot)
    if row >= 0:
        if book.requests[row, KIND] != MOVABLE:
            return False
        was = books.hash_of(book, book.requests[row, RECORD])
        books.set_record(book, columns, row, as_long(-1))
        is_placed = place(book, columns, scratch, row, failure)
        if not is_placed or books.hash_of(book, book.requests[row, RECORD]) == was:
            return False
    if failure >= 0:
        forget_detours(book, columns, failure)
    return complete(book, columns, scratch, not may_wake) == DONE


@in_place
def settle_homes(book: Book, moved: Flags) -> None:
    for row in range(len(moved)):
        if book.requests[row, RECORD] >= 0:
            home = books.hash_of(book, book.requests[row, RECORD])
            moved[row], book.requests[row, HOME] = home != book.requests[row, HOME], home
    book.counters[MOVED] = 0


@in_place
def bill_of(book: Book, columns: Columns) -> float:
    """What the members needed and the loads would cost."""
    bill = 0.0
    for resource in range(len(book.loads)):
        bill += book.members[NEEDED, resource] * columns.costs.sigma[resource]
        bill += load_cost(columns, resource, book.loads[resource])
    return bill


@in_place
def place(book: Book, columns: Columns, scratch: Scratch, row: int, off: int) -> bool:
    """Give a lifted route its cheapest path within the rules that the failure `off` spares."""
    sums, members, demand = book.sums, book.members, book.demands[row, 0]
    prices = scratch.prices[0]
    mixed = scratch.prices[1]
    source = book.requests[row, SOURCE]
    target = book.requests[row, TARGET]
    for column in range(len(prices)):
        resource = as_long(columns.resource[column])
        load = sums[LOAD, column] + weight_on(columns, LOAD_UNIT, column, demand)
        allowed = members[ALLOWED, resource]
        needed = members_within_share(columns, load)
        with_reserve = members_for(load + sums[WORST, column])
        prices[column] = math.inf
        if needed <= allowed and not members[DRAINED, resource]:
            hops = 1 + SEARCHES.displacing * (with_reserve > members[PAID, resource])
            carried = book.loads[resource]
            rise = load_cost(columns, resource, carried + demand)
            rise -= load_cost(columns, resource, carried)
            woken = max(needed - members[PAID, resource], 0)
            prices[column] = (
                rise + hops * columns.step_price + woken * columns.costs.sigma[resource]
            )
    if off >= 0:
        close(columns, off, prices)
    most = columns.most_latency[source, target] if len(columns.most_latency) else math.inf
    # A path that is too long is sought again, with latency priced higher each time.
    scale = 0.0
    for _ in range(4):
        for column in range(len(prices)):
            mixed[column] = prices[column] + scale * columns.figures[LATENCY, column]
        path = search(book, columns, scratch.tree, mixed, row)
        if path < 0:
            break
        latency = 0.0
        for column in columns_on(book, path):
            latency += columns.figures[LATENCY, column]
        if latency <= most:
            ends = scratch.tree.items[:2]
            ends[0], ends[1] = source, target
            set_record(book, columns, row, add_record(book, columns, scratch.marks, path, ends))
            for column in columns_on(book, path):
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
            size = push(scratch.keys, scratch.rows, size, rank(max(share, -2 * share), row), row)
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
    close(columns, failure, prices)
    path = search(book, columns, scratch.tree, prices, row)
    if path < 0:
        return False
    set_detour(book, columns, row, entry, path)
    for column in columns_on(book, path):
        if not vacate(book, columns, scratch, as_long(column), failure):
            return False
    return True


@inlined
def _excess(book: Book, columns: Columns, column: int, failure: int) -> int:
    load, allowed = book.sums[LOAD, column], book.members[ALLOWED, columns.resource[column]]
    needed = int(load / columns.share) if failure < 0 else load + book.added[failure, column]
    return as_long(needed - (allowed * ONE + ROUNDING if allowed else 0))


@inlined
def load_cost(columns: Columns, resource: int, load: float) -> float:
    cost, costs = 0.0, columns.costs
    for term in range(costs.term_start[resource], costs.term_start[resource + 1]):
        cost += costs.xi[term] * power(max(load, 0.0), costs.alpha[term])
    return cost
