"""Lower bounds on the price still to pay, which steer the path search towards its target.

The method is ALT (Goldberg and Harrelson, 2005): distances to a few far-apart nodes, and the
triangle inequality. A price has a part that is linear in the weight and rises with load, and a
curved part that never changes, so there is a table for each. Landmarks change how long a search
takes, never what it finds.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Floats, Ints, in_place, inlined
from gnd_worker.compiled.vector import LANES, aligned_zeros, widest_gap
from gnd_worker.oracles.graph import Graph
from gnd_worker.oracles.tariff import ALPHA, FACTOR, SLOPE, Tariff, power

COLUMNS = LANES
# The entries of Guide.dials.
_SCALE, _LINEAR_UNIT, _CURVED_UNIT, _LEAST_ALPHA, _MOST_ALPHA = range(5)
# Potentials are whole numbers up to this: exact to subtract, and 16 to a cache line.
_FARTHEST = 2**30
# Keeps estimates below true prices, whatever the rounding.
_SHRINK = 1 - 1e-7
# Measure anew once searches have settled this many times the nodes that measuring does.
_WORK_PER_MEASUREMENT = 4
_WORK_BEFORE_THE_FIRST = 0.5


class Guide(NamedTuple):
    """By node: COLUMNS linear potentials, then COLUMNS curved ones. No rows means no guide."""

    potentials: Ints
    dials: Floats


def no_guide() -> Guide:
    """Leaves the search as plain Dijkstra."""
    return Guide(np.zeros((0, 2 * COLUMNS), np.int32), np.zeros(5))


@inlined
def scales_for(guide: Guide, weight: float) -> tuple[float, float]:
    """What a request of this weight pays, at least, for a unit of each potential."""
    dials = guide.dials
    bend = power(weight, dials[_LEAST_ALPHA] if weight >= 1 else dials[_MOST_ALPHA])
    linear, curved = dials[_SCALE] * dials[_LINEAR_UNIT] * weight, dials[_CURVED_UNIT] * bend
    # Near either end of the range of floats, rounding is too coarse to trust.
    return (
        _SHRINK * linear if 1e-280 < linear < 1e280 else 0.0,
        _SHRINK * curved if 1e-280 < curved < 1e280 and bend > 1e-280 else 0.0,
    )


@inlined
def estimate(
    guide: Guide, directed: bool, node: int, target: int, scales: tuple[float, float]
) -> float:
    """At most the price of the cheapest path from the node to the target."""
    here, there = 2 * COLUMNS * node, 2 * COLUMNS * target
    linear = widest_gap(guide.potentials, there, here, not directed)
    curved = widest_gap(guide.potentials, there + COLUMNS, here + COLUMNS, not directed)
    return max(linear, 0) * scales[0] + max(curved, 0) * scales[1]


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
        patience = _WORK_PER_MEASUREMENT if len(self.guide.potentials) else _WORK_BEFORE_THE_FIRST
        if self._work > patience * COLUMNS * max(self._nodes, 1000):
            self._work = 0
            self._measure()

    def note_cheaper(self, resources: Ints) -> None:
        """Prices fell, so scale the estimates down to match the steepest fall."""
        _scale_down(self._tariff.rows, self._measured_slopes, resources, self.guide.dials)

    def _measure(self) -> None:
        rows = self._tariff.rows
        if not len(self.guide.potentials):
            self.guide = Guide(aligned_zeros(self._nodes, 2 * COLUMNS, np.int32), np.zeros(5))
            self.guide.dials[_CURVED_UNIT] = self._fill(COLUMNS, rows[:, FACTOR].copy())
            alphas = rows[rows[:, FACTOR] > 0, ALPHA]
            extremes = (alphas.min(), alphas.max()) if len(alphas) else (1, 1)
            self.guide.dials[[_LEAST_ALPHA, _MOST_ALPHA]] = extremes
        self._measured_slopes = rows[:, SLOPE].copy()
        self.guide.dials[_LINEAR_UNIT] = self._fill(0, self._measured_slopes)
        self.guide.dials[_SCALE] = 1

    def _fill(self, first: int, lengths: Floats) -> float:
        """Fill one table's columns, and return the price of its unit.

        The first time, each landmark is picked as the node farthest from those before it.
        """
        hub = int(np.argmax(np.diff(self._graph.out_start)))
        nearest = self._distances(hub, lengths, backwards=False)
        nearest[np.isinf(nearest)] = -1
        unit = 2 * float(nearest.max()) / _FARTHEST
        if not 1e-280 < unit < 1e280:
            return 0.0
        with np.errstate(over="ignore"):
            steps = np.floor(lengths / unit)
        nearest /= unit
        table = np.empty((COLUMNS, self._nodes), np.int32)
        for column in range(COLUMNS):
            backwards, index = divmod(column, COLUMNS // 2 if self._graph.directed else COLUMNS)
            if index == len(self._landmarks):
                self._landmarks.append(int(np.argmax(nearest)))
            distances = self._distances(self._landmarks[index], steps, bool(backwards))
            np.minimum(nearest, distances, out=nearest)
            # Capping keeps the triangle inequality.
            np.minimum(distances, _FARTHEST, out=distances)
            table[column] = -distances if backwards else distances
        self.guide.potentials[:, first : first + COLUMNS] = table.T
        return unit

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
