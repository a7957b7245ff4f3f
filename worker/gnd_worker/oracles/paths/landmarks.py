"""Distances to a few far-apart nodes, which bound all others by the triangle inequality.

The method is ALT (Goldberg and Harrelson, 2005). It serves a network of any size and shape.
"""

import numpy as np

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Floats, Ints, in_place
from gnd_worker.compiled.vector import LANES
from gnd_worker.oracles.graph import Graph

COLUMNS = LANES
# Potentials are whole numbers up to this: exact to subtract, and 16 to a cache line.
_FARTHEST = 2**30


class Landmarks:
    """The same nodes serve every measurement."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._nodes = len(graph.node_resource)
        self._landmarks: list[int] = []

    def fill(self, potentials: Ints, lengths: Floats) -> float:
        """Fill COLUMNS potentials for each node, and return the length of their unit.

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
        potentials[:] = table.T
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
