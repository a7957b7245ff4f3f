"""The shortest-path heuristic for Steiner trees."""

import numpy as np

from gnd_worker.compiled.heap import drop_stale, pop, push
from gnd_worker.compiled.kernels import Floats, Ints, compiled
from gnd_worker.oracles.arcs import Arcs


@compiled
def nearest_first(arcs: Arcs, cost: Floats, terminals: Ints, budget: int) -> tuple[Ints, bool, int]:
    """Grow a tree from terminals[0], each time by a cheapest path to the nearest terminal left.

    Returns each node's arc in the tree or -1, whether all terminals were reached, and the work.
    Within 2 - 2/k of the optimum where costs are the same both ways, else within k. One search is
    resumed throughout: O(k m log m) at worst, near O(m log m) as a rule. Past `budget`, new paths
    no longer count as starting points, which ends it in O(m log m) with the ratio k.
    Takahashi and Matsuyama, Mathematica Japonica 24, 1980.
    """
    nodes = len(arcs.toll)
    distance = np.empty(nodes, np.float64)
    distance[:] = np.inf
    tree = np.empty(nodes, np.int32)
    tree[:] = -1
    parent = np.empty(nodes, np.int32)
    wanted = np.empty(nodes, np.int32)
    wanted[:] = 0
    for terminal in terminals[1:]:
        wanted[terminal] = 1
    keys = np.empty(len(cost) + 3 * nodes, np.float64)
    items = np.empty(len(keys), np.int32)
    root, missing, work = terminals[0], len(terminals) - 1, 0
    distance[root] = 0.0
    size = push(keys, items, 0, 0.0, root)
    while size and missing:
        here, v = keys[0], items[0]
        size = pop(keys, items, size)
        if here > distance[v]:
            continue
        degree = arcs.out_start[v + 1] - arcs.out_start[v]
        if size + degree + nodes > len(keys):
            size = drop_stale(keys, items, size, distance)
        u = v if wanted[v] else root
        while u != root and tree[u] < 0:
            tree[u] = parent[u]
            missing -= wanted[u]
            wanted[u] = 0
            if distance[u] > 0 and work < budget:
                distance[u] = 0.0
                size = push(keys, items, size, 0.0, u)
            u = arcs.tail[tree[u]]
        if here > distance[v]:
            continue
        work += 1 + degree
        for i in range(arcs.out_start[v], arcs.out_start[v + 1]):
            arc = arcs.out_arc[i]
            w, there = arcs.head[arc], here + cost[arc]
            if there < distance[w]:
                distance[w], parent[w] = there, arc
                size = push(keys, items, size, there, w)
    return tree, missing == 0, work
