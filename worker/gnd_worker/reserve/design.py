"""Fewer members on, by local search over the reserve's own book.

A *trial* takes members away, perhaps after it has added one, and finds new paths and detours for
what no longer fits. It is kept if the bill falls by more than its moves are worth, and else undone.
So the book is a valid proof after every trial. A heuristic, with counted work.
"""

import random
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Longs, as_long, in_place, without_dispatch
from gnd_worker.oracles.paths.cheapest import cheapest_path
from gnd_worker.reserve import book as books
from gnd_worker.reserve import searches
from gnd_worker.reserve.book import (
    ALLOWED,
    BASE,
    DRAINED,
    END,
    HOME,
    KIND,
    LOGGED,
    MOVABLE,
    MOVED,
    NEEDED,
    PAID,
    RECORD,
    STATE,
    UNSAVED,
    WITHOUT_ROOM,
    WORK,
    WORKING,
    Book,
)
from gnd_worker.reserve.columns import Columns
from gnd_worker.reserve.reserve import Reserve
from gnd_worker.reserve.searches import DONE, FAILED, UNFINISHED, Scratch


class DesignTuning(NamedTuple):
    """Tuned on the four cases of benchmarks/safe.py. Work is in nodes, arcs and columns visited."""

    noise: float = 0.5
    """On the fixed costs, as a share, when links are tried dearest first."""
    neighbours: int = 8
    """How many links near a member that was added are tried for taking away."""
    depth: int = 3
    """How many members one trial may add."""
    unblockings: int = 8
    """For how many detours that lack room routes are moved aside, for one member."""
    waking: float = 0.15
    """The share of trials that take a member away first, and wake what that needs."""
    shortcuts: float = 0.15
    """The share of the work that goes to single routes, the largest most often."""
    least_gain: float = 1e-4
    """Of the bill. Less is not worth a switching."""
    call_work: int = 3000
    """Counted for the Python around each call."""


TUNING = DesignTuning()


class Design:
    """One round. It may leave up to `most_moves` routes on other paths than their replies have."""

    def __init__(
        self, reserve: Reserve, loads: Floats, seed: int, most_moves: int, move_price: float
    ) -> None:
        self._reserve, self._chance = reserve, random.Random(seed).random
        self._most_moves, self._move_price = most_moves, move_price
        self._graph, self._bill = reserve.layout.graph, reserve.layout.bill.avoidable
        dearest = self._bill.fixed_cost(
            self._bill.dearest_first(np.flatnonzero(~self._bill.free))[:2].tolist()
        )
        self._moves_a_trial = (
            int(min(dearest / move_price, most_moves)) if move_price else most_moves
        )
        """More cannot pay."""
        self._members, self._counters = reserve.book.members, reserve.book.counters
        self._counters[WORK], reserve.book.loads[:] = 0, loads
        self._cost = searches.bill_of(reserve.book, reserve.columns)
        self._is_priced = ~self._bill.free & (
            np.arange(self._bill.size) < reserve.layout.link_count
        )

    @property
    def work(self) -> int:
        return self._counters.item(WORK)

    def cover(self, work: int) -> None:
        """Seek room for the detours that lack it, at any cost."""
        reserve, until = self._reserve, self.work + work
        for failure in np.flatnonzero(reserve.book.uncovered).tolist():
            if not reserve.uncovered_rows(failure)[1].any():
                continue
            self._trial(partial(self._reroute, -1, failure, may_wake=True))
            while self._most_moves and self.work < until:
                rows, lacks_room = reserve.uncovered_rows(failure)
                slots = reserve.rows()[rows[lacks_room], books.SLOT].tolist()
                moves = (partial(self._reroute, s, failure, may_wake=True) for s in slots[:8])
                if not any(map(self._trial, moves)):
                    break

    def offset(self, woken: list[int], work: int) -> None:
        """These links are about to wake. Do without them, or else without others instead."""
        until = self.work + work
        for link in self._dearest_first(np.array(woken)):
            self._trial(partial(self._take_away, link)) or self._trial(
                partial(self._take_away, link, may_wake=True)
            )
        for link in self._dearest_first(self._neighbours(woken)):
            if self.work < until:
                self._trial(partial(self._take_away, link))

    def improve(self, work: int) -> float:
        """Gives how much the bill fell."""
        before, start = self._cost, self.work
        for link in self._dearest_first(self._can_sleep()):
            if self.work < start + work // 2:
                self._trial(partial(self._take_away, link))
        rows = self._reserve.rows()
        movable = np.flatnonzero((rows[:, KIND] == MOVABLE) & (rows[:, RECORD] >= 0))
        by_size = rows[
            movable[np.argsort(-self._reserve.book.demands[movable, 0], kind="stable")], books.SLOT
        ]
        until = self.work + TUNING.shortcuts * work
        for _ in range(len(by_size) // 2 if self._most_moves else 0):
            if self.work < until:
                slot = by_size.item(int(self._chance() ** 3 * len(by_size)))
                self._trial(partial(self._reroute, slot, -1, may_wake=False))
        for _ in range(4 * self._bill.size):
            if self.work < start + work:
                self._trial(self._exchange)
        return before - self._cost

    def moved_rows(self) -> Longs:
        """Their new paths count as their homes from now on."""
        book, rows = self._reserve.book, self._reserve.rows()
        moved = np.zeros(len(rows), np.bool_)
        _settle_homes(book, moved)
        return np.flatnonzero(moved)

    def _trial(self, change: Callable[[], bool]) -> bool:
        """Returns whether it was kept."""
        self._reserve.make_space()
        book, columns, counters = self._reserve.book, self._reserve.columns, self._counters
        counters[LOGGED], counters[BASE] = 0, counters[END]
        self._members[PAID] = self._members[ALLOWED] = self._members[NEEDED]
        links, moved, lacking = (
            self._reserve.layout.link_count,
            counters.item(MOVED),
            counters.item(WITHOUT_ROOM),
        )
        self._members[PAID, links:] = self._members[ALLOWED, links:] = self._members[
            WORKING, links:
        ]
        counters[books.MOST_MOVED] = min(self._most_moves, moved + self._moves_a_trial)
        is_kept = change() and counters[MOVED] <= self._most_moves
        if is_kept:
            cost = _bill_of(book, columns)
            gain = self._cost - cost - self._move_price * (counters.item(MOVED) - moved)
            is_kept = (counters.item(WITHOUT_ROOM), -gain) < (
                lacking,
                -TUNING.least_gain * cost * 1e-3,
            )
        if is_kept:
            self._cost = cost
            book.requests[book.log[: counters[LOGGED], 0], STATE] |= UNSAVED
        else:
            _undo(book, columns, 0)
            counters[END], book.sums[books.MARKS] = counters[BASE], 0
        counters[LOGGED] = -1
        counters[WORK] += TUNING.call_work
        return bool(is_kept)

    def _exchange(self) -> bool:
        """Add a member, and take away what can go near it. Unless that gains, go on from there."""
        members, near, has_changed = self._members, None, False
        for _ in range(TUNING.depth):
            if self._chance() < TUNING.waking:
                if (link := self._draw(self._can_sleep(), near)) is None:
                    break
                before = members[NEEDED].copy()
                if not self._take_away(link, may_wake=True):
                    break
                members[PAID, : len(before)] = members[ALLOWED] = np.maximum(
                    members[NEEDED], ~self._is_priced * members[WORKING]
                )
                woken, dropped = np.flatnonzero(members[NEEDED] > before).tolist(), [link]
            else:
                can_wake = (
                    (members[ALLOWED] < members[WORKING])
                    & self._is_priced
                    & (members[DRAINED] == 0)
                )
                if (link := self._draw(np.flatnonzero(can_wake), near)) is None:
                    break
                members[PAID, link] = members[ALLOWED, link] = members[ALLOWED, link] + 1
                woken, dropped = [link], []
            tries = self._dearest_first(self._neighbours(woken))[: TUNING.neighbours]
            dropped += [link for link in tries if self._take_away(link)]
            has_changed |= bool(dropped)
            if not dropped or _bill_of(self._reserve.book, self._reserve.columns) < self._cost * (
                1 - TUNING.least_gain
            ):
                break
            near = self._beside(dropped)
        return has_changed

    def _take_away(self, link: int, *, may_wake: bool = False) -> bool:
        reserve = self._reserve
        self._counters[WORK] += TUNING.call_work
        return _take_away(
            reserve.book, reserve.columns, reserve.scratch, link, may_wake, TUNING.unblockings
        )

    def _reroute(self, slot: int, failure: int, *, may_wake: bool) -> bool:
        reserve = self._reserve
        return _reroute(reserve.book, reserve.columns, reserve.scratch, slot, failure, may_wake)

    def _can_sleep(self) -> Longs:
        return np.flatnonzero((self._members[NEEDED] > 0) & self._is_priced)

    def _neighbours(self, woken: list[int]) -> Longs:
        """The links that are on, at the ends of these or on the cycles that they close."""
        graph, is_near = self._graph, self._beside(woken)
        hops = np.where(self._members[ALLOWED] > 0, 1.0, np.inf)
        hops[woken] = np.inf
        for link in woken[:3]:
            if found := cheapest_path(
                graph, hops, graph.link_source.item(link), graph.link_target.item(link)
            ):
                is_near[found.resources] = True
        is_near[woken] = False
        self._counters[WORK] += 4 * TUNING.call_work
        return np.flatnonzero(is_near & (self._members[NEEDED] > 0) & self._is_priced)

    def _beside(self, links: list[int]) -> Flags:
        """By resource: whether it is a link that shares an end with one of these."""
        graph, is_beside = self._graph, np.zeros(self._bill.size, np.bool_)
        is_end = np.zeros(len(graph.node_resource), np.bool_)
        is_end[graph.link_source[links]] = is_end[graph.link_target[links]] = True
        is_beside[: len(graph.link_source)] = is_end[graph.link_source] | is_end[graph.link_target]
        return is_beside

    def _draw(self, links: Longs, near: Flags | None) -> int | None:
        links = links if near is None else links[near[links]]
        return links.item(int(self._chance() * len(links))) if len(links) else None

    def _dearest_first(self, links: Longs) -> list[int]:
        noise = np.ones(self._bill.size)
        noise[links] = [1 + TUNING.noise * self._chance() for _ in range(len(links))]
        return list(self._bill.cheapest_first(links, 1 / noise)[::-1].tolist())


@without_dispatch
@in_place
def _take_away(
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
        is_going = is_going and searches.vacate(book, columns, scratch, column, as_long(-1))
    for left in range(unblockings, -1, -1):
        outcome = searches.complete(book, columns, scratch, True) if is_going else UNFINISHED
        if outcome == DONE and members[NEEDED, link] <= members[ALLOWED, link]:
            return True
        is_going = outcome == FAILED and left > 0 and searches.unblock(book, columns, scratch)
    books.undo(book, columns, logged)
    members[PAID, link] = members[ALLOWED, link] = allowed
    return False


@without_dispatch
@in_place
def _reroute(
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
        is_placed = searches.place(book, columns, scratch, row, failure)
        if not is_placed or books.hash_of(book, book.requests[row, RECORD]) == was:
            return False
    if failure >= 0:
        searches.forget_detours(book, columns, failure)
    return searches.complete(book, columns, scratch, not may_wake) == DONE


@in_place
def _settle_homes(book: Book, moved: Flags) -> None:
    for row in range(len(moved)):
        if book.requests[row, RECORD] >= 0:
            home = books.hash_of(book, book.requests[row, RECORD])
            moved[row], book.requests[row, HOME] = home != book.requests[row, HOME], home
    book.counters[MOVED] = 0


_bill_of, _undo = without_dispatch(searches.bill_of), without_dispatch(books.undo)
