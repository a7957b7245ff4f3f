"""Three ways to build a Steiner tree: by shortest paths, by the level-2 greedy, and exactly."""

import numpy as np

from gnd_worker.compiled.heap import drop_stale, pop, push
from gnd_worker.compiled.kernels import Flags, Floats, Ints, compiled, in_place
from gnd_worker.oracles.arcs import NOWHERE, Arcs, backwards, distances, way_back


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


def density_work(arcs: Arcs, terminals: int) -> int:
    """What `densest_first` takes, about. Its memory is under 10 bytes for each unit."""
    return 3 * terminals * (len(arcs.toll) + len(arcs.tail))


def densest_first(arcs: Arcs, cost: Floats, terminals: Ints) -> Floats:
    """The costs of arcs that reach all terminals from terminals[0], and infinity for the others.

    Each step buys the bunch with the least price per new terminal: a path to some hub, and paths
    from the hub to the terminals nearest to it. Within 2√k of the optimum in the source's analysis.
    O(k m log m + k² n) time, O(k n) memory. Every terminal must be within reach.
    Charikar, Chekuri, Cheung, Dai, Goel, Guha and Li, Journal of Algorithms 33, 1999.
    """
    reverse, targets = backwards(arcs), terminals[1:]
    searches = [distances(reverse, cost, target, np.inf, NOWHERE) for target in targets[:, None]]
    apart = np.stack([distance for distance, _ in searches], axis=1)
    nearest = np.argsort(apart, axis=1, kind="stable").astype(np.int32)
    left = np.ones(len(targets), np.bool_)
    unpaid, chosen = cost.copy(), np.full(len(cost), np.inf)
    while left.any():
        to_hub, parent = distances(arcs, unpaid, terminals[:1], np.inf, NOWHERE)
        hub, count = _densest(to_hub, apart, nearest, left)
        bunch = nearest[hub][left[nearest[hub]]][:count]
        ways = [way_back(arcs.head, searches[target][1], hub) for target in bunch]
        bought = np.concatenate((way_back(arcs.tail, parent, hub), *ways))
        unpaid[bought], chosen[bought], left[bunch] = 0.0, cost[bought], False
    return chosen


@in_place
def _densest(to_hub: Floats, apart: Floats, nearest: Ints, left: Flags) -> tuple[int, int]:
    """The best hub, and how many of its nearest terminals it takes."""
    least, best_hub, best_count = np.inf, 0, 0
    for hub in range(len(to_hub)):
        total, count = to_hub[hub], 0
        for i in range(len(left)):
            target = nearest[hub, i]
            if apart[hub, target] >= least:
                break
            if left[target]:
                total, count = total + apart[hub, target], count + 1
                if total / count < least:
                    least, best_hub, best_count = total / count, hub, count
    return best_hub, best_count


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
