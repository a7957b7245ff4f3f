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

from gnd_worker.compiled.kernels import Flags, Floats, Longs, without_dispatch
from gnd_worker.oracles.paths.cheapest import cheapest_path
from gnd_worker.reserve import book as books
from gnd_worker.reserve import trials
from gnd_worker.reserve.book import (
    ALLOWED,
    BASE,
    DRAINED,
    END,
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
)
from gnd_worker.reserve.reserve import Reserve


class DesignTuning(NamedTuple):
    """Work is in nodes, arcs and columns visited.

    On the geant case of benchmarks/safe.py, `unblockings` of 3 to 20 saved about 2% over none.
    Other `neighbours`, `depth` and `waking` moved the watts by up to 2%, as much as chance does.
    """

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
    """Of the bill. A trial that has gained this much adds no further member."""
    call_work: int = 3000
    request_work: int = 8
    """Counted for each call: for the Python around it, or if that is more, for each request."""


TUNING = DesignTuning()
_take_away, _reroute = without_dispatch(trials.take_away), without_dispatch(trials.reroute)
_bill_of, _undo = without_dispatch(trials.bill_of), without_dispatch(books.undo)
_ROUNDING = 1e-7


class Design:
    """One round. It may leave up to `most_moves` routes on other paths than their replies have."""

    def __init__(
        self, reserve: Reserve, loads: Floats, seed: int, most_moves: int, move_price: float
    ) -> None:
        self._reserve, self._chance = reserve, random.Random(seed).random
        self._most_moves, self._move_price = most_moves, move_price
        self._graph, self._bill = reserve.layout.graph, reserve.layout.bill.avoidable
        self._members, self._counters = reserve.book.members, reserve.book.counters
        self._counters[WORK], reserve.book.loads[:] = 0, loads
        self._cost = _bill_of(reserve.book, reserve.columns)
        is_link = np.arange(self._bill.size) < reserve.layout.link_count
        self._is_priced = is_link & ~self._bill.free
        dearest = self._bill.dearest_first(np.flatnonzero(self._is_priced))[:2].tolist()
        paying = self._bill.fixed_cost(dearest) / move_price if move_price else most_moves
        self._moves_a_trial = int(min(paying, most_moves))
        requests = int((reserve.rows()[:, RECORD] >= 0).sum())
        self._call_work = max(TUNING.call_work, TUNING.request_work * requests)

    @property
    def work(self) -> int:
        return self._counters.item(WORK)

    def cover(self, work: int) -> None:
        """Seek room for the detours that lack it, at any cost."""
        reserve, until = self._reserve, self.work + work
        for failure in np.flatnonzero(reserve.book.uncovered).tolist():
            if not reserve.uncovered_rows(failure)[1].any():
                continue
            if self.work >= until:
                return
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
            if not self._trial(partial(self._take_away, link)) and self.work < until:
                self._trial(partial(self._take_away, link, may_wake=True))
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
        trials.settle_homes(book, moved)
        return np.flatnonzero(moved)

    def _trial(self, change: Callable[[], bool]) -> bool:
        """Returns whether it was kept."""
        self._reserve.make_space()
        book, columns, counters = self._reserve.book, self._reserve.columns, self._counters
        moved, lacking = counters.item(MOVED), counters.item(WITHOUT_ROOM)
        counters[LOGGED], counters[BASE] = 0, counters[END]
        counters[books.MOST_MOVED] = min(self._most_moves, moved + self._moves_a_trial)
        self._allow_what_is_needed()
        is_kept = change() and counters[MOVED] <= self._most_moves
        if is_kept:
            cost, covered = _bill_of(book, columns), lacking - counters.item(WITHOUT_ROOM)
            gain = self._cost - cost - self._move_price * (counters.item(MOVED) - moved)
            is_kept = covered > 0 or (covered == 0 and gain > _ROUNDING * cost)
        if is_kept:
            self._cost = cost
            book.requests[book.log[: counters[LOGGED], 0], STATE] |= UNSAVED
        else:
            _undo(book, columns, 0)
            counters[END], book.sums[books.MARKS] = counters[BASE], 0
        counters[LOGGED] = -1
        counters[WORK] += self._call_work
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
                self._allow_what_is_needed()
                woken, dropped = np.flatnonzero(members[NEEDED] > before).tolist(), [link]
            else:
                can_wake = self._is_priced & (members[ALLOWED] < members[WORKING])
                can_wake &= members[DRAINED] == 0
                if (link := self._draw(np.flatnonzero(can_wake), near)) is None:
                    break
                members[PAID, link] = members[ALLOWED, link] = members[ALLOWED, link] + 1
                woken, dropped = [link], []
            tries = self._dearest_first(self._neighbours(woken))[: TUNING.neighbours]
            dropped += [link for link in tries if self._take_away(link)]
            has_changed |= bool(dropped)
            cost = _bill_of(self._reserve.book, self._reserve.columns)
            if not dropped or cost < self._cost * (1 - TUNING.least_gain):
                break
            near = self._beside(dropped)
        return has_changed

    def _allow_what_is_needed(self) -> None:
        """And all that works of what has no fixed cost, or is no link."""
        members = self._members
        members[PAID] = members[ALLOWED] = np.where(
            self._is_priced, members[NEEDED], members[WORKING]
        )

    def _take_away(self, link: int, *, may_wake: bool = False) -> bool:
        reserve = self._reserve
        self._counters[WORK] += self._call_work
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
