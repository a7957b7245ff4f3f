"""The cheapest path within a limit on latency."""

import math
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints
from gnd_worker.oracles.arcs import EPSILON, Arcs, backwards, entry_costs, reply, usable_arcs
from gnd_worker.oracles.distances import NOWHERE, distances, way_back
from gnd_worker.oracles.effort import ROUTE
from gnd_worker.oracles.graph import Found, Graph
from gnd_worker.oracles.paths.labels import Measure, set_labels
from gnd_worker.oracles.paths.query import LATENCY_TOLERANCE


class _Path(NamedTuple):
    arcs: Ints
    price: float
    latency: float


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
