"""The cheapest path within a limit on latency.

`walks` solves this case too, but takes another of several equally cheap paths, so using it here
would change replies.
"""

import math
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Floats, Ints, compiled
from gnd_worker.oracles.arcs import (
    EPSILON,
    NOWHERE,
    Arcs,
    backwards,
    distances,
    entry_costs,
    reply,
    usable_arcs,
    way_back,
)
from gnd_worker.oracles.effort import ROUTE
from gnd_worker.oracles.graph import Found, Graph
from gnd_worker.oracles.paths.query import LATENCY_TOLERANCE


class _Path(NamedTuple):
    arcs: Ints
    price: float
    latency: float


class Measure(NamedTuple):
    """Something that adds up along a path."""

    by_arc: Floats
    left: Floats
    """By node: the least that is still to come on the way to the target."""
    most: float


def cheapest_path_within(
    graph: Graph, prices: Floats, latency: Floats, source: int, target: int, max_latency: float
) -> Found | None:
    """The cheapest path whose links' latencies sum to at most `max_latency`; None if none does.

    Blends of price and latency give a path that meets the limit, and a floor (Handler and Zang,
    Networks 10, 1980). Label setting closes the gap between them. The problem is NP-hard, so past
    ROUTE.most_labels labels the reply is the best path met, with the best floor proven.
    O(ROUTE.most_blends m log m + L log L) for L labels.
    """
    ends = np.array(list(dict.fromkeys((source, target))), np.int32)
    arcs, unavoidable = usable_arcs(graph, prices, ends)
    if unavoidable == math.inf:
        return None
    limit = max_latency * (1 + LATENCY_TOLERANCE)
    found = _Trip(arcs, latency.take(arcs.link), int(source), ends[-1:], limit).cheapest()
    if found is None:
        return None
    path, floor = found
    return reply(graph, prices, arcs.link[path], ends, (floor + unavoidable) * (1 - 2 * EPSILON))


class _Trip:
    def __init__(self, arcs: Arcs, delay: Floats, source: int, target: Ints, limit: float) -> None:
        self.arcs, self.cost, self.delay = arcs, entry_costs(arcs), delay
        self.source, self.target, self.limit = source, target, limit
        self.rounding = 2 * EPSILON * (len(arcs.toll) + 4)

    def cheapest(self) -> tuple[Ints, float] | None:
        """The path's arcs, and a floor that is infinite if it is exact."""
        cheap = self._path(self._to_target(self.cost, math.inf, self.source)[1])
        if cheap is None:
            return None
        if cheap.latency <= self.limit:
            return cheap.arcs, math.inf
        delay_left, fastest_arc = self._to_target(self.delay, self.limit, NOWHERE)
        fast = self._path(fastest_arc)
        if fast is None:
            return None
        # No path that meets the limit touches a node from which the target is too far.
        self.cost[delay_left.take(self.arcs.tail) == np.inf] = np.inf
        fast, blend, floor = self._blend(cheap, fast)
        price = Measure(self.cost, self._to_target(self.cost, fast.price, NOWHERE)[0], fast.price)
        delay = Measure(self.delay, delay_left, self.limit)
        begun, node, unexplored = set_labels(
            self.arcs, price, delay, blend, fastest_arc, self.source, ROUTE.most_labels
        )
        floor = max(floor, unexplored * (1 - self.rounding))
        if node < 0:
            return fast.arcs, floor
        walk = np.concatenate((begun, way_back(self.arcs.head, fastest_arc, node)))
        return self._without_loops(walk), floor

    def _to_target(self, weight: Floats, radius: float, goal: int) -> tuple[Floats, Ints]:
        """Each node's distance to the target, and its first arc on the way."""
        return distances(backwards(self.arcs), weight, self.target, radius, goal)

    def _path(self, onward: Ints) -> _Path | None:
        way = way_back(self.arcs.head, onward, self.source)
        if not len(way) and self.source != self.target[0]:
            return None
        return _Path(way, float(self.cost[way].sum()), float(self.delay[way].sum()))

    def _without_loops(self, walk: Ints) -> Ints:
        """Leave each node by the arc that left it last. Rounding can favour a loop that is free."""
        leaves = dict(zip(self.arcs.tail[walk].tolist(), walk.tolist(), strict=True))
        way, node = [], self.source
        while node != self.target[0]:
            way.append(leaves[node])
            node = int(self.arcs.head[leaves[node]])
        return np.array(way, np.int32)

    def _blend(self, slow: _Path, fast: _Path) -> tuple[_Path, Measure, float]:
        """Weigh price against latency so that a slow and a fast path tie, until none beats both.

        Returns the best path within the limit, a measure that any cheaper one meets, and a floor.
        """
        floor = slow.price * (1 - self.rounding)
        weight, most = self.delay, self.limit
        for _ in range(ROUTE.most_blends):
            dearer, later = fast.price - slow.price, slow.latency - fast.latency
            if dearer <= 0 or later <= 0:
                break
            # A quotient overflows only on an arc that is far too dear or too slow to be of use.
            with np.errstate(over="ignore"):
                weight = self.cost / dearer + self.delay / later
            tie, allowed = fast.price / dearer + fast.latency / later, self.limit / later
            left, onward = self._to_target(weight, math.inf, self.source)
            path = self._path(onward)
            assert path is not None
            least = float(left[self.source])
            floor = max(floor, (least * (1 - self.rounding) - allowed) * dearer)
            if path.latency > self.limit:
                slow = path
            elif path.price < fast.price:
                fast = path
            most = (fast.price / dearer + allowed) * (1 + self.rounding)
            if least >= tie * (1 - 1e-9):
                break
        return fast, Measure(weight, self._to_target(weight, most, NOWHERE)[0], most), floor


@compiled
def set_labels(
    arcs: Arcs,
    price: Measure,
    delay: Measure,
    blend: Measure,
    fastest_arc: Ints,
    source: int,
    room: int,
) -> tuple[Ints, int, float]:
    """The cheapest path under `price.most` that keeps to both other measures.

    `fastest_arc` is each node's first arc on its fastest way to the target. Returns the path's
    arcs up to the node from which it takes that way, that node or -1 if there is no path, and
    infinity or, if `room` ran out, the least price of a path not looked at.

    A label is a path from the source. Labels leave the heap by price with the cheapest way on, so
    one counts only if it is faster than all before it at its node, as in bi-objective A*.
    O(L log L) for L labels, of at most `room`.
    """
    fastest_price = _prices_along(arcs.head, fastest_arc, price.by_arc)
    fastest = np.empty(len(arcs.toll), np.float64)
    fastest[:] = np.inf
    # The system hands out only the pages that are written to.
    paid, taken = np.empty(room, np.float64), np.empty(room, np.float64)
    blended, keys = np.empty(room, np.float64), np.empty(room, np.float64)
    last_arc, before = np.empty(room, np.int32), np.empty(room, np.int32)
    items, way = np.empty(room, np.int32), np.empty(len(fastest), np.int32)
    paid[0] = taken[0] = blended[0] = 0.0
    size, count, work = push(keys, items, 0, price.left[source], 0), 1, 0
    best, best_label, best_node, unexplored = price.most, 0, -1, np.inf
    while size and keys[0] < best:
        key, label = keys[0], items[0]
        size = pop(keys, items, size)
        v = arcs.head[last_arc[label]] if label else source
        if taken[label] >= fastest[v]:
            continue
        fastest[v] = taken[label]
        if paid[label] + fastest_price[v] < best:
            best, best_label, best_node = paid[label] + fastest_price[v], label, v
        degree = arcs.out_start[v + 1] - arcs.out_start[v]
        work += degree
        if count + degree > room or work > 20 * room:
            unexplored = key
            break
        for i in range(arcs.out_start[v], arcs.out_start[v + 1]):
            arc = arcs.out_arc[i]
            w = arcs.head[arc]
            paid[count] = paid[label] + price.by_arc[arc]
            taken[count] = taken[label] + delay.by_arc[arc]
            blended[count] = blended[label] + blend.by_arc[arc]
            if (
                taken[count] < fastest[w]
                and paid[count] + price.left[w] < best
                and taken[count] + delay.left[w] <= delay.most
                and blended[count] + blend.left[w] <= blend.most
            ):
                last_arc[count], before[count] = arc, label
                size = push(keys, items, size, paid[count] + price.left[w], count)
                count += 1
    first = len(way)
    while best_label:
        first -= 1
        way[first], best_label = last_arc[best_label], before[best_label]
    return way[first:], best_node, unexplored


@compiled
def _prices_along(head: Ints, onward: Ints, cost: Floats) -> Floats:
    """By node: the cost of following `onward` to its end."""
    total = np.empty(len(onward), np.float64)
    for v in range(len(onward)):
        total[v] = 0.0 if onward[v] < 0 else -1.0
    unknown = np.empty(len(onward), np.int32)
    for first in range(len(onward)):
        v, count = first, 0
        while total[v] < 0:
            unknown[count], v, count = v, head[onward[v]], count + 1
        for i in range(count - 1, -1, -1):
            total[unknown[i]] = cost[onward[unknown[i]]] + total[v]
            v = unknown[i]
    return total
