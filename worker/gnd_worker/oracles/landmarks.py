"""Lower bounds on the price still to pay, which steer the path search towards its target.

The method is ALT (Goldberg and Harrelson, 2005): distances to a few far-apart nodes, and the
triangle inequality. A price has a part that is linear in the weight and rises with load, and a
curved part that never changes, so there is a table for each. Landmarks change how long a search
takes, never what it finds.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.oracles.compiled import Floats, Ints, in_place, inlined
from gnd_worker.oracles.graph import Graph
from gnd_worker.oracles.heap import pop, push
from gnd_worker.oracles.tariff import ALPHA, FACTOR, SLOPE, Tariff, power

COLUMNS = 8
# The entries of Guide.dials.
_SCALE, _LINEAR_SLACK, _CURVED_SLACK, _LEAST_ALPHA, _MOST_ALPHA = range(5)
# Margins that keep estimates below true prices, and consistent, whatever the rounding.
_SHRINK = 1 - 1e-7
_SLACK = 1e-10
# Measure anew once searches have done this many times the work of measuring.
_WORK_PER_MEASUREMENT = 12


class Guide(NamedTuple):
    """By node: COLUMNS linear potentials, then COLUMNS curved ones. No rows means no guide."""

    potentials: Floats
    dials: Floats


def no_guide() -> Guide:
    """Leaves the search as plain Dijkstra."""
    return Guide(np.zeros((0, 2 * COLUMNS)), np.zeros(5))


@inlined
def scales_for(guide: Guide, weight: float) -> tuple[float, float]:
    """What a request of this weight pays, at least, for a unit of each potential."""
    alpha = guide.dials[_LEAST_ALPHA] if weight >= 1 else guide.dials[_MOST_ALPHA]
    return _SHRINK * guide.dials[_SCALE] * weight, _SHRINK * power(weight, alpha)


@inlined
def estimate(
    guide: Guide, directed: bool, node: int, target: int, scales: tuple[float, float]
) -> float:
    """At most the price of the cheapest path from the node to the target."""
    linear = _widest_gap(guide.potentials, directed, node, target, 0) - guide.dials[_LINEAR_SLACK]
    curved = _widest_gap(guide.potentials, directed, node, target, COLUMNS)
    curved -= guide.dials[_CURVED_SLACK]
    total = 0.0
    if linear > 0:
        total += linear * scales[0]
    if curved > 0:
        total += curved * scales[1]
    return total


@inlined
def _widest_gap(potentials: Floats, directed: bool, node: int, target: int, first: int) -> float:
    widest = 0.0
    for column in range(first, first + COLUMNS):
        gap = potentials[target, column] - potentials[node, column]
        widest = max(widest, gap if directed else abs(gap))
    return widest


class Landmarks:
    """Keeps a guide true, and fresh enough, for a tariff whose BASE is 0 throughout."""

    def __init__(self, graph: Graph, tariff: Tariff) -> None:
        self._graph = graph
        self._tariff = tariff
        self._nodes = len(graph.node_resource)
        self._landmarks: list[int] = []
        self._measured_slopes = np.zeros(len(tariff.rows))
        self._work = 0
        self.guide = no_guide()

    def note_work(self, nodes_settled: int) -> None:
        """Count searches' effort, and measure when that would have paid."""
        self._work += nodes_settled
        patience = _WORK_PER_MEASUREMENT if self._landmarks else 2
        if self._work > patience * COLUMNS * max(self._nodes, 1000):
            self._work = 0
            self._measure()

    def note_cheaper(self, resources: Ints) -> None:
        """Prices fell, so scale the estimates down to match the steepest fall."""
        if self._landmarks:
            _scale_down(self._tariff.rows, self._measured_slopes, resources, self.guide.dials)

    def _measure(self) -> None:
        rows = self._tariff.rows
        if not self._landmarks:
            self._landmarks = self._spread_out()
            self.guide = Guide(np.zeros((self._nodes, 2 * COLUMNS)), np.zeros(5))
            self.guide.dials[_CURVED_SLACK] = self._fill(COLUMNS, rows[:, FACTOR].copy())
            alphas = rows[rows[:, FACTOR] > 0, ALPHA]
            extremes = (alphas.min(), alphas.max()) if len(alphas) else (1, 1)
            self.guide.dials[[_LEAST_ALPHA, _MOST_ALPHA]] = extremes
        self._measured_slopes = rows[:, SLOPE].copy()
        self.guide.dials[_LINEAR_SLACK] = self._fill(0, self._measured_slopes)
        self.guide.dials[_SCALE] = 1

    def _spread_out(self) -> list[int]:
        """Each landmark is the node most hops from those before it, in the hub's component."""
        hops = np.ones(len(self._tariff.rows))
        hub = int(np.argmax(np.diff(self._graph.out_start)))
        nearest = self._distances(hub, hops, backwards=False)
        nearest[np.isinf(nearest)] = -1
        landmarks = []
        for _ in range(COLUMNS // 2 if self._graph.directed else COLUMNS):
            landmarks.append(int(np.argmax(nearest)))
            np.minimum(nearest, self._distances(landmarks[-1], hops, backwards=False), out=nearest)
        return landmarks

    def _fill(self, first: int, lengths: Floats) -> float:
        """Fill one table's columns, and return the slack that rounding needs."""
        farthest = 0.0
        for column in range(COLUMNS):
            backwards, landmark = divmod(column, len(self._landmarks))
            distances = self._distances(self._landmarks[landmark], lengths, bool(backwards))
            # Capping keeps the triangle inequality, and keeps infinities out of subtractions.
            cap = float(distances[np.isfinite(distances)].max())
            np.minimum(distances, cap, out=distances)
            self.guide.potentials[:, first + column] = -distances if backwards else distances
            farthest = max(farthest, cap)
        return _SLACK * farthest

    def _distances(self, origin: int, lengths: Floats, backwards: bool) -> Floats:
        graph = self._graph
        arcs = (graph.out_start, graph.out_node, graph.out_link)
        if backwards:
            arcs = (graph.in_start, graph.in_node, graph.in_link)
        distances = np.full(self._nodes, np.inf)
        room = len(graph.out_node) + 1
        _dijkstra(*arcs, lengths, origin, distances, np.empty(room), np.empty(room, np.int32))
        return distances


@in_place
def _scale_down(rows: Floats, measured: Floats, resources: Ints, dials: Floats) -> None:
    for resource in resources:
        if rows[resource, SLOPE] < measured[resource]:
            dials[_SCALE] = min(dials[_SCALE], rows[resource, SLOPE] / measured[resource])


@in_place
def _dijkstra(
    start: Ints,
    heads: Ints,
    links: Ints,
    lengths: Floats,
    origin: int,
    distances: Floats,
    keys: Floats,
    items: Ints,
) -> None:
    distances[origin] = 0
    size = push(keys, items, 0, 0.0, origin)
    while size:
        distance, node = keys[0], items[0]
        size = pop(keys, items, size)
        if distance > distances[node]:
            continue
        for arc in range(start[node], start[node + 1]):
            farther = distance + lengths[links[arc]]
            if farther < distances[heads[arc]]:
                distances[heads[arc]] = farther
                size = push(keys, items, size, farther, heads[arc])
