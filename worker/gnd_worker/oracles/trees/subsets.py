"""Exact Steiner trees, by dynamic programming over the subsets of the terminals."""

import numpy as np

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Floats, Ints, compiled, in_place
from gnd_worker.oracles.arcs import Arcs


def subsets_work(arcs: Arcs, terminals: int) -> float:
    """What `over_subsets` would take. Its memory is under 12 bytes for each unit."""
    targets, nodes = min(terminals - 1, 64), len(arcs.toll)
    # Joins run on vectors, many nodes in the time of one arc.
    return 2.0**targets * (nodes + len(arcs.tail)) + 3.0**targets * (nodes + 24) / 48


@compiled
def over_subsets(arcs: Arcs, cost: Floats, terminals: Ints) -> Floats:
    """The costs of the arcs of a cheapest tree from terminals[0], and infinity for all others.

    Arcs that cost nothing may be left over. O(3^k n + 2^k m log m) time, O(2^k n) memory.
    Dreyfus and Wagner, Networks 1, 1971; Erickson, Monma and Veinott, Mathematics of Operations
    Research 12, 1987.
    """
    nodes, subsets = len(arcs.toll), 1 << (len(terminals) - 1)
    # At subset * nodes + v: the cheapest tree from v to that subset, and its only first arc or -1.
    best = np.empty(subsets * nodes, np.float64)
    best[:] = np.inf
    first = np.empty(len(best), np.int32)
    first[:] = -1
    keys = np.empty(2 * len(cost) + 1, np.float64)
    items = np.empty(len(keys), np.int32)
    for i in range(len(terminals) - 1):
        best[(nodes << i) + terminals[i + 1]] = 0.0
    for subset in range(1, subsets):
        row = best[subset * nodes : (subset + 1) * nodes]
        rest = part = subset & (subset - 1)
        while part:
            one, other = best[part * nodes :], best[(subset ^ part) * nodes :]
            for v in range(nodes):
                joined = one[v] + other[v]
                row[v] = joined if joined < row[v] else row[v]
            part = (part - 1) & rest
        _extend(arcs, cost, row, first[subset * nodes :], keys, items)

    chosen = np.empty(len(cost), np.float64)
    chosen[:] = np.inf
    open_subset, open_node = np.empty(len(terminals), np.int32), np.empty(len(terminals), np.int32)
    open_subset[0], open_node[0] = subsets - 1, terminals[0]
    count = 1 if best[(subsets - 1) * nodes + terminals[0]] < np.inf else 0
    while count:
        count -= 1
        subset, v = open_subset[count], open_node[count]
        while first[subset * nodes + v] >= 0:
            arc = first[subset * nodes + v]
            chosen[arc], v = cost[arc], arcs.head[arc]
        rest = part = subset & (subset - 1)
        while part:
            joined = best[part * nodes + v] + best[(subset ^ part) * nodes + v]
            if joined == best[subset * nodes + v]:
                open_subset[count], open_subset[count + 1] = part, subset ^ part
                open_node[count] = open_node[count + 1] = v
                count += 2
                break
            part = (part - 1) & rest
    return chosen


@in_place
def _extend(arcs: Arcs, cost: Floats, best: Floats, first: Ints, keys: Floats, items: Ints) -> None:
    """Put paths in front of the trees. Only nodes that gain enter the heap."""
    size, unscanned = 0, len(best)
    while unscanned or size:
        if unscanned:
            unscanned -= 1
            v = unscanned
            if first[v] >= 0:
                continue
        else:
            key, v = keys[0], items[0]
            size = pop(keys, items, size)
            if key > best[v]:
                continue
        for i in range(arcs.in_start[v], arcs.in_start[v + 1]):
            arc = arcs.in_arc[i]
            u, there = arcs.tail[arc], best[v] + cost[arc]
            if there < best[u]:
                best[u], first[u] = there, arc
                size = push(keys, items, size, there, u)
