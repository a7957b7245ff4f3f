"""Distances to a few far-apart nodes, which bound all others by the triangle inequality.

The method is ALT (Goldberg and Harrelson, 2005). It serves a network of any size and shape.
"""

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints
from gnd_worker.compiled.vector import LANES
from gnd_worker.oracles.arcs import Arcs, backwards, finite_arcs
from gnd_worker.oracles.distances import NOWHERE, distances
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
        self._arcs: Arcs | None = None

    def fill(self, potentials: Ints, lengths: Floats) -> float:
        """Fill COLUMNS potentials for each node, and return the length of their unit.

        The first time, each landmark is picked as the node farthest from those before it.
        """
        hub = int(np.argmax(np.diff(self._graph.out_start)))
        nearest = self._distances(hub, lengths, is_backwards=False)
        nearest[np.isinf(nearest)] = -1
        unit = 2 * float(nearest.max()) / _FARTHEST
        if not 1e-280 < unit < 1e280:
            return 0.0
        with np.errstate(over="ignore"):
            steps = np.floor(lengths / unit)
        nearest /= unit
        table = np.empty((COLUMNS, self._nodes), np.int32)
        for column in range(COLUMNS):
            side, index = divmod(column, COLUMNS // 2 if self._graph.directed else COLUMNS)
            if index == len(self._landmarks):
                self._landmarks.append(int(np.argmax(nearest)))
            away = self._distances(self._landmarks[index], steps, bool(side))
            np.minimum(nearest, away, out=nearest)
            # Capping keeps the triangle inequality.
            np.minimum(away, _FARTHEST, out=away)
            table[column] = -away if side else away
        potentials[:] = table.T
        return unit

    def _distances(self, origin: int, lengths: Floats, is_backwards: bool) -> Floats:
        if self._arcs is None:
            self._arcs = finite_arcs(self._graph, np.zeros(len(lengths)))
        arcs = backwards(self._arcs) if is_backwards else self._arcs
        start = np.array([origin], np.int32)
        return distances(arcs, lengths.take(arcs.link), start, np.inf, NOWHERE)[0]
