"""Floors for every row from a few searches, for workloads too large to search row by row."""

from collections.abc import Iterator

import numpy as np

from gnd_worker.bound.tuning import BOUND
from gnd_worker.compiled.kernels import Floats
from gnd_worker.relaxation.flow import Flow
from gnd_worker.relaxation.path_tree import Adjacency, grow
from gnd_worker.relaxation.rows import CHOICE, ROUTES, item_rows

_SLACK = 1e-9


def landmark_floors(flow: Flow, prices: Floats, floors: Floats) -> Iterator[None]:
    """Fill `floors` by the triangle inequality, from landmarks that are far apart.

    A path from s to t costs at least d(landmark, t) - d(landmark, s), and a tree at least the
    path to any of its terminals (Goldberg and Harrelson, 2005). O(landmarks * (m log n + items)).
    """
    graph, rows = flow.graph, flow.rows
    row_of = item_rows(rows)
    items = np.flatnonzero(rows.kind[row_of] != CHOICE)
    floors[:] = 0
    if not len(items):
        return
    sources, targets = rows.root[row_of[items]], rows.item_node[items]
    nodes = np.arange(len(graph.node_resource), dtype=np.int32)
    arcs = Adjacency(graph.out_start, graph.out_node, graph.out_link)
    usable, distance = np.where(flow.closed, np.inf, prices), flow.scratch.distance
    best, nearest = np.zeros(len(items)), np.full(len(nodes), np.inf)
    landmark = sources[0]
    for _ in range(BOUND.landmarks):
        grow(arcs, graph.node_resource, usable, landmark, nodes, False, flow.scratch)
        near, far = distance[sources], distance[targets]
        gap = far - near if graph.directed else np.abs(far - near)
        best = np.fmax(best, gap - _SLACK * (near + far))
        nearest = np.minimum(nearest, distance)
        landmark = nodes[np.where(nearest < np.inf, nearest, 0).argmax()]
        flow.count_work(len(items) // 2)
        yield
    floors[items] = best
    trees = rows.kind != ROUTES
    floors[rows.item_start[:-1][trees]] = np.maximum.reduceat(floors, rows.item_start[:-1])[trees]
    lightest = np.ones(len(rows.kind))
    entries = np.diff(rows.entry_start[rows.list_start])
    np.minimum.at(lightest, np.repeat(np.arange(len(entries)), entries), rows.entry_factor)
    floors *= lightest[row_of]
