"""Local search on a tree: exchange a key path, take out a branching node, or put one in.

A key path runs between two nodes that are terminals or branch, through nodes that are neither.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Floats, Ints, Longs, in_place, inlined
from gnd_worker.oracles.arcs import Arcs

# In place of an arc into the node: not in the tree; the root, or the top of a piece cut off.
OUTSIDE, TOP = -1, -2
# Places in `counters`.
CHANGES, SEARCH, WORK = 0, 1, 2
# A move has to gain more than rounding could.
_GAIN = 1 - 1e-12


class Forest(NamedTuple):
    """The pieces of the tree, and the changes to it that can be taken back."""

    parent: Ints
    holds: Ints
    """A node's children, and 2 for a terminal: 1 inside a key path, 0 where it is of no use."""
    changed_node: Ints
    changed_from: Ints
    counters: Longs


@in_place
def cut(arcs: Arcs, forest: Forest, v: int) -> float:
    """Make v the top of a piece, drop what served it alone, and return the saving."""
    saving, mark = 0.0, TOP
    while True:
        arc = forest.parent[v]
        change(arcs, forest, v, mark)
        saving += arcs.price[arc]
        v, mark = arcs.tail[arc], OUTSIDE
        if forest.holds[v]:
            return float(saving)
        saving += arcs.toll[v]


@in_place
def key_children(arcs: Arcs, forest: Forest, v: int, found: Ints) -> int:
    """List the lower ends of the key paths below v, and return how many there are."""
    count = 0
    for i in range(arcs.out_start[v], arcs.out_start[v + 1]):
        w = arcs.head[arcs.out_arc[i]]
        if forest.parent[w] == arcs.out_arc[i]:
            while forest.holds[w] == 1:
                j = arcs.out_start[w]
                while forest.parent[arcs.head[arcs.out_arc[j]]] != arcs.out_arc[j]:
                    j += 1
                w = arcs.head[arcs.out_arc[j]]
            found[count] = w
            count += 1
    return count


@inlined
def change(arcs: Arcs, forest: Forest, v: int, arc: int) -> None:
    """Attach, and note how to undo it."""
    place = forest.counters[CHANGES]
    forest.changed_node[place], forest.changed_from[place] = v, forest.parent[v]
    forest.counters[CHANGES] += 1
    _attach(arcs, forest, v, arc)


@inlined
def undo(arcs: Arcs, forest: Forest, kept: int) -> None:
    for i in range(forest.counters[CHANGES] - 1, kept - 1, -1):
        _attach(arcs, forest, forest.changed_node[i], forest.changed_from[i])
    forest.counters[CHANGES] = kept


@in_place
def settle(arcs: Arcs, forest: Forest, gains: bool) -> bool:
    """Keep a move that gains, less the nodes that it left idle, or take it back."""
    if not gains:
        undo(arcs, forest, 0)
    for i in range(forest.counters[CHANGES]):
        if forest.changed_from[i] >= 0:
            _prune(arcs, forest, arcs.tail[forest.changed_from[i]])
    forest.counters[CHANGES] = 0
    return gains


@inlined
def _attach(arcs: Arcs, forest: Forest, v: int, arc: int) -> None:
    if forest.parent[v] >= 0:
        forest.holds[arcs.tail[forest.parent[v]]] -= 1
    if arc >= 0:
        forest.holds[arcs.tail[arc]] += 1
    forest.parent[v] = arc


@inlined
def _prune(arcs: Arcs, forest: Forest, v: int) -> None:
    while forest.holds[v] == 0 and forest.parent[v] >= 0:
        above = arcs.tail[forest.parent[v]]
        _attach(arcs, forest, v, OUTSIDE)
        v = above


class _Search(NamedTuple):
    distance: Floats
    onward: Ints
    seen: Ints
    top: Ints
    top_seen: Ints
    keys: Floats
    items: Ints


def improve_tree(arcs: Arcs, tree: Ints, terminals: Ints, budget: int) -> int:
    """Change `tree`, each node's arc or -1, until no move gains or `budget` is spent.

    Returns the work. The price only falls. A pass is O(k m log m); each search gets a share of the
    budget, so on a large tree it looks near the cut. The moves are those of Uchoa and Werneck,
    Journal of Experimental Algorithmics 17, 2012, here for directed arcs and node prices too.
    """
    nodes, room = len(tree), len(arcs.tail) + 1
    holds = np.bincount(arcs.tail[tree[tree >= 0]], minlength=nodes).astype(np.int32)
    holds[terminals] += 2
    forest = Forest(
        tree,
        holds,
        np.empty(4 * nodes, np.int32),
        np.empty(4 * nodes, np.int32),
        np.zeros(3, np.int64),
    )
    onward, seen, top, top_seen, pieces = np.zeros((5, nodes), np.int32)
    keys, items = np.empty(room), np.empty(room, np.int32)
    search = _Search(np.empty(nodes), onward, seen, top, top_seen, keys, items)
    tree[terminals[0]] = TOP
    _improve(arcs, forest, search, pieces, budget, max(budget // (2 * len(terminals)), 200))
    tree[terminals[0]] = OUTSIDE
    return int(forest.counters[WORK])


@in_place
def _improve(
    arcs: Arcs, forest: Forest, search: _Search, pieces: Ints, budget: int, reach: int
) -> None:
    parent, holds, counters = forest.parent, forest.holds, forest.counters
    v, unchanged = 0, 0
    while unchanged < len(parent) and counters[WORK] < budget:
        v = v + 1 if v + 1 < len(parent) else 0
        unchanged += 1
        if parent[v] == OUTSIDE:
            if settle(arcs, forest, _insert(arcs, forest, v)):
                unchanged = 0
        elif parent[v] >= 0 and holds[v] >= 2:
            pieces[0] = v
            if settle(arcs, forest, _exchange(arcs, forest, search, pieces[:1], reach)):
                unchanged = 0
                continue
            count = key_children(arcs, forest, v, pieces)
            if count == holds[v]:
                gains = _exchange(arcs, forest, search, pieces[:count], reach)
                if settle(arcs, forest, gains):
                    unchanged = 0


@in_place
def _exchange(arcs: Arcs, forest: Forest, search: _Search, tops: Ints, reach: int) -> bool:
    """Cut the key paths above these nodes and rejoin the pieces. True if that gains."""
    allowance = 0.0
    for top in tops:
        allowance += _GAIN * cut(arcs, forest, top)
    for top in tops:
        if allowance > 0:
            allowance -= _rejoin(arcs, forest, search, top, allowance, reach)
    return allowance > 0


@in_place
def _insert(arcs: Arcs, forest: Forest, v: int) -> bool:
    """Add a node, and move under it each neighbour that it serves for less. True if that gains."""
    parent, entry, price, offers = forest.parent, -1, np.inf, 0
    for i in range(arcs.out_start[v], arcs.out_start[v + 1]):
        arc = arcs.out_arc[i]
        offers += arcs.price[arc] < np.inf and parent[arcs.head[arc]] >= 0
    forest.counters[WORK] += (arcs.out_start[v + 1] - arcs.out_start[v]) >> 2
    if offers < 2:
        return False
    for i in range(arcs.in_start[v], arcs.in_start[v + 1]):
        arc = arcs.in_arc[i]
        if parent[arcs.tail[arc]] != OUTSIDE and arcs.price[arc] < price:
            entry, price = arc, arcs.price[arc]
    if entry < 0:
        return False
    change(arcs, forest, v, entry)
    forest.holds[v] += 2
    saved, added, steps = 0.0, price + arcs.toll[v], 0
    for i in range(arcs.out_start[v], arcs.out_start[v + 1]):
        arc, before = arcs.out_arc[i], forest.counters[CHANGES]
        w, top = arcs.head[arc], v
        if parent[w] < 0 or arcs.tail[parent[w]] == v:
            continue
        saving = cut(arcs, forest, w)
        while saving > arcs.price[arc] and parent[top] >= 0:
            top, steps = arcs.tail[parent[top]], steps + 1
        if saving > arcs.price[arc] and top != w:
            change(arcs, forest, w, arc)
            saved, added = saved + saving, added + arcs.price[arc]
        else:
            undo(arcs, forest, before)
    forest.holds[v] -= 2
    forest.counters[WORK] += offers + (steps >> 2)
    return bool(added < _GAIN * saved)


@in_place
def _rejoin(
    arcs: Arcs, forest: Forest, search: _Search, top: int, allowance: float, reach: int
) -> float:
    """Join a piece to another by a path under `allowance`. Returns what it adds, or infinity.

    The search runs backwards from the top. A node of the piece that lies on the path gives up its
    old arc, which is credited: so an undirected piece is turned round for nothing.
    """
    parent, counters = forest.parent, forest.counters
    distance, onward, seen, _, _, keys, items = search
    if counters[CHANGES] + len(parent) > len(forest.changed_node):
        return np.inf
    counters[SEARCH] += 1
    stamp, stop = counters[SEARCH], counters[WORK] + reach
    distance[top], seen[top] = 0.0, stamp
    size, joint = push(keys, items, 0, 0.0, top), -1
    while size and keys[0] < allowance and counters[WORK] < stop:
        here, v = keys[0], items[0]
        size = pop(keys, items, size)
        if here > distance[v]:
            continue
        counters[WORK] += 1 + arcs.in_start[v + 1] - arcs.in_start[v]
        for i in range(arcs.in_start[v], arcs.in_start[v + 1]):
            arc = arcs.in_arc[i]
            u, step = arcs.tail[arc], arcs.price[arc]
            if step == np.inf or (seen[u] == stamp and distance[u] <= here):
                continue
            elsewhere = False
            if parent[u] == OUTSIDE:
                step += arcs.toll[u]
            elif _top_of(arcs, forest, search, u, stamp) == top:
                step = max(step - arcs.price[parent[u]], 0.0)
            else:
                elsewhere = True
            there = here + step
            if there < allowance and (seen[u] != stamp or there < distance[u]):
                distance[u], onward[u], seen[u] = there, arc, stamp
                if elsewhere:
                    allowance, joint = there, u
                else:
                    size = push(keys, items, size, there, u)
    if joint < 0:
        return np.inf
    while joint != top:
        arc = onward[joint]
        joint = arcs.head[arc]
        change(arcs, forest, joint, arc)
    return allowance


@inlined
def _top_of(arcs: Arcs, forest: Forest, search: _Search, v: int, stamp: int) -> int:
    """The top of v's piece, remembered along the way for the rest of this search."""
    u, steps = v, 0
    while search.top_seen[u] != stamp and forest.parent[u] >= 0:
        u = arcs.tail[forest.parent[u]]
        steps += 1
    top = search.top[u] if search.top_seen[u] == stamp else u
    while v != u:
        search.top[v], search.top_seen[v] = top, stamp
        v = arcs.tail[forest.parent[v]]
    forest.counters[WORK] += steps >> 2
    return top
