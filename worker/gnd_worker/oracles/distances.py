"""Dijkstra's search on a request's arcs."""

import numpy as np

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Floats, Ints, compiled
from gnd_worker.oracles.arcs import Arcs

NOWHERE = -1


@compiled
def distances(
    arcs: Arcs, cost: Floats, sources: Ints, radius: float, goal: int
) -> tuple[Floats, Ints]:
    """Each node's distance from the nearest source, and the last arc on the way there, or -1.

    Nodes beyond `radius` are left at infinity. The search ends at `goal`, if it is a node; then
    only distances up to the goal's are final. O(m log m). Dijkstra, 1959.
    """
    distance = np.empty(len(arcs.toll), np.float64)
    distance[:] = np.inf
    parent = np.empty(len(arcs.toll), np.int32)
    parent[:] = -1
    keys = np.empty(len(cost) + len(sources), np.float64)
    items = np.empty(len(keys), np.int32)
    size = 0
    for source in sources:
        distance[source] = 0.0
        size = push(keys, items, size, 0.0, source)
    while size:
        here, v = keys[0], items[0]
        size = pop(keys, items, size)
        if here > distance[v]:
            continue
        if v == goal:
            break
        for i in range(arcs.out_start[v], arcs.out_start[v + 1]):
            arc = arcs.out_arc[i]
            w, there = arcs.head[arc], here + cost[arc]
            if there < distance[w] and there <= radius:
                distance[w], parent[w] = there, arc
                size = push(keys, items, size, there, w)
    return distance, parent


@compiled
def way_back(tail: Ints, parent: Ints, node: int) -> Ints:
    """The arcs from a node back to its source."""
    way = np.empty(len(parent), np.int32)
    count = 0
    while parent[node] >= 0:
        way[count] = parent[node]
        node = tail[parent[node]]
        count += 1
    return way[:count]
