"""The cheapest walk through a route's stops, within its limits, that keeps off given parts.

A part is a link, a node or a way, numbered in that order. A ban is `part`, which bars it on every
leg, or `(1 + leg) * part_count + part`.
"""

import math
import sys
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Flags, Floats, Ints, Longs, compiled, inlined
from gnd_worker.oracles.arcs import NOWHERE, Arcs, backwards, distances, entry_costs, finite_arcs
from gnd_worker.oracles.effort import CALL_WORK, ROUTE
from gnd_worker.oracles.graph import Graph, ways_of
from gnd_worker.oracles.paths.query import LATENCY_TOLERANCE, RouteQuery

Bans = frozenset[int]
# A label's row in `trail`. _RIVAL is the label that was settled before it at its leg and node.
_ARC, _LEG, _BEFORE, _RIVAL = range(4)


class Walk(NamedTuple):
    """One search's result. The source's own price is left out."""

    arcs: Ints
    """Empty if none was found."""
    legs: Ints
    price: float
    floor: float
    """Infinite if there is none."""


class Measures(NamedTuple):
    """What adds up along a walk: in column 0 what is to be least, and then each limit's length."""

    by_arc: Floats
    left: Floats
    """By leg and node: the least that is still to come. One more leg stands for having arrived."""
    most: Floats


class Walks:
    """Searches one query's walks again and again, remembers them, and counts the work."""

    def __init__(self, graph: Graph, prices: Floats, query: RouteQuery) -> None:
        self.arcs = arcs = finite_arcs(graph, prices)
        self.cost = entry_costs(arcs)
        self.stops = np.array(query.stops, np.int32)
        self.lengths = [limit.lengths.take(arcs.link) for limit in query.limits]
        self.most = [limit.most * (1 + LATENCY_TOLERANCE) for limit in query.limits]
        self.first_node = len(graph.link_source)
        self.first_way = self.first_node + len(graph.node_resource)
        self.part_count = self.first_way + 2 * len(graph.link_source)
        ways = self.first_way + ways_of(graph, arcs.link, arcs.tail)
        self._parts = np.column_stack((arcs.link, self.first_node + arcs.head, ways))
        self.spent = 0
        self._known: dict[Bans, Walk] = {}

    def cheapest(self, bans: Bans) -> Walk:
        """Exact, unless the limits make it take more than ROUTE.walk_work."""
        if bans not in self._known:
            closed = np.zeros((len(self.stops), self.part_count), np.bool_)
            closed.put(list(bans), True)
            self.spent += 2 * CALL_WORK + 16 * len(bans) + closed.size // 64
            walk = self._search(self._exact, closed)
            if not len(walk.arcs) and walk.floor < math.inf:
                walk = self._any_within_limits(closed, walk)
            self._known[bans] = walk
        return self._known[bans]

    def uses(self, walk: Walk) -> Longs:
        """For each part that a leg crosses, the ban that would stop it. Its own stops are none."""
        parts = self._parts[walk.arcs]
        avoidable = parts != (self.first_node + self.stops[walk.legs + 1])[:, None]
        bans: Longs = (parts + (walk.legs[:, None] + np.int64(1)) * self.part_count)[avoidable]
        return bans

    def blend(self, weight: float, usual_price: float) -> Floats:
        """By arc: its share of the usual price, and `weight` times its shares of the limits."""
        pairs = zip(self.lengths, self.most, strict=True)
        # A quotient overflows only on an arc that is far too dear or too long to be of use.
        with np.errstate(over="ignore"):
            shares = sum(lengths / (most or 1.0) for lengths, most in pairs)
            return self.cost / (usual_price or 1.0) + weight * shares

    def _any_within_limits(self, closed: Flags, failed: Walk) -> Walk:
        """Any walk within the limits, under the floor that the exact search reached."""
        for measures in self._blends:
            walk = self._search(measures, closed)
            if len(walk.arcs):
                return walk._replace(floor=failed.floor)
        return failed

    def _search(self, measures: Measures, closed: Flags) -> Walk:
        steps, floor, work = set_walk_labels(
            self.arcs, self.stops, measures, self._parts, closed, ROUTE.walk_work
        )
        self.spent += work
        arcs, legs = steps.T.copy()
        price = float(self.cost.take(arcs).sum()) if len(arcs) else math.inf
        return Walk(arcs, legs, price, price if len(arcs) else floor)

    @cached_property
    def _exact(self) -> Measures:
        """Bans only make a walk dearer and longer, so what is left without them bounds them all."""
        columns = [self.cost, *self.lengths]
        left = np.stack([self._left(column) for column in columns], axis=-1)
        return Measures(np.column_stack(columns), left, np.array([sys.float_info.max, *self.most]))

    @cached_property
    def _blends(self) -> list[Measures]:
        blends = []
        for weight in ROUTE.limit_weights:
            by_arc, left, most = (array.copy() for array in self._exact)
            by_arc[:, 0] = blend = self.blend(weight, float(left[0, self.stops[0], 0]))
            left[..., 0] = self._left(blend)
            blends.append(Measures(by_arc, left, most))
        return blends

    def _left(self, by_arc: Floats) -> Floats:
        left = np.zeros((len(self.stops), len(self.arcs.toll)))
        for leg in reversed(range(len(self.stops) - 1)):
            stop = self.stops[leg + 1 : leg + 2]
            to_stop, _ = distances(backwards(self.arcs), by_arc, stop, math.inf, NOWHERE)
            left[leg] = to_stop + left[leg + 1, stop[0]]
        return left


@compiled
def set_walk_labels(
    arcs: Arcs, stops: Ints, measures: Measures, parts: Ints, closed: Flags, budget: int
) -> tuple[Ints, float, int]:
    """The best walk as rows of (arc, leg), a floor under its measure, and the work done.

    With no rows, an infinite floor proves that there is no walk, and another says that the budget
    ran out. `parts` holds, by arc, columns of `closed`. Row 0 of that bars them on all legs, and
    row 1 + leg on that leg.

    A label is a walk from the source. Labels leave the heap by their measure with the best way on,
    so one counts only if none before it at its leg and node is as short in every limit.
    `constrained` has the case of one leg and one limit, where a node needs only its fastest label.
    """
    by_arc, left, most = measures
    room = len(by_arc) * len(stops) + 1 if len(most) == 1 else budget // 8 + 1
    sums, trail = np.empty((room, len(most)), np.float64), np.empty((room, 4), np.int32)
    keys, items = np.empty(room, np.float64), np.empty(room, np.int32)
    settled = np.empty((len(stops), len(arcs.toll)), np.int32)
    settled[:] = -1
    sums[0, :] = 0.0
    trail[0, _LEG] = 0
    size, count, work = push(keys, items, 0, left[0, stops[0], 0], 0), 1, settled.size // 8
    while size:
        key, label = keys[0], items[0]
        size = pop(keys, items, size)
        v, leg = arcs.head[trail[label, _ARC]] if label else stops[0], trail[label, _LEG]
        if v == stops[leg + 1]:
            leg += 1
            # Without limits the first walk to a stop is the best, so the rest are of no more use.
            size = size if len(most) > 1 else 0
        if leg == len(stops) - 1:
            return _steps_to(trail, label), key, work
        beaten, compared = _is_beaten(sums, trail, label, settled[leg, v])
        work += 8 + compared
        if beaten:
            continue
        trail[label, _RIVAL], settled[leg, v] = settled[leg, v], label
        degree = arcs.out_start[v + 1] - arcs.out_start[v]
        work += 2 * degree
        if count + degree > room or (work > budget and len(most) > 1):
            return trail[:0, :2].copy(), key, work
        for i in range(arcs.out_start[v], arcs.out_start[v + 1]):
            arc = arcs.out_arc[i]
            w, is_open = arcs.head[arc], True
            for j in range(parts.shape[1]):
                is_open &= not (closed[0, parts[arc, j]] or closed[1 + leg, parts[arc, j]])
            for j in range(len(most)):
                sums[count, j] = sums[label, j] + by_arc[arc, j]
                is_open &= sums[count, j] + left[leg, w, j] <= most[j]
            if is_open:
                trail[count, _ARC], trail[count, _LEG], trail[count, _BEFORE] = arc, leg, label
                size = push(keys, items, size, sums[count, 0] + left[leg, w, 0], count)
                count += 1
    return trail[:0, :2].copy(), np.inf, work


@inlined
def _is_beaten(sums: Floats, trail: Ints, label: int, rival: int) -> tuple[bool, int]:
    compared = 0
    while rival >= 0:
        beaten = True
        for j in range(1, sums.shape[1]):
            beaten &= sums[rival, j] <= sums[label, j]
        if beaten:
            return True, compared
        rival, compared = trail[rival, _RIVAL], compared + 1
    return False, compared


@compiled
def _steps_to(trail: Ints, last: int) -> Ints:
    count, label = 0, last
    while label:
        count, label = count + 1, trail[label, _BEFORE]
    steps = np.empty((count, 2), np.int32)
    for step in range(count - 1, -1, -1):
        steps[step, 0], steps[step, 1] = trail[last, _ARC], trail[last, _LEG]
        last = trail[last, _BEFORE]
    return steps
