"""Local search on a tree: take out a key path or a branching node, and rejoin the pieces.

A key path runs between two nodes that are terminals or branch, through nodes that are neither.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.oracles.arcs import Arcs
from gnd_worker.oracles.compiled import Floats, Ints, in_place, inlined
from gnd_worker.oracles.heap import pop, push

# In place of an arc into the node: not in the tree; the root, or the top of a piece cut off.
_OUTSIDE, _TOP = -1, -2
# A move has to gain more than rounding could.
_GAIN = 1 - 1e-12
# Places in `counters`.
_CHANGES, _SEARCH, _WORK = 0, 1, 2


class _Forest(NamedTuple):
    parent: Ints
    holds: Ints
    """A node's children, and 2 for a terminal: 1 inside a key path, 0 where it is of no use."""
    changed_node: Ints
    changed_from: Ints
    counters: Floats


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
    forest = _Forest(
        tree, holds, np.empty(4 * nodes, np.int32), np.empty(4 * nodes, np.int32), np.zeros(3)
    )
    onward, seen, top, top_seen, pieces = np.zeros((5, nodes), np.int32)
    keys, items = np.empty(room), np.empty(room, np.int32)
    search = _Search(np.empty(nodes), onward, seen, top, top_seen, keys, items)
    tree[terminals[0]] = _TOP
    _improve(arcs, forest, search, pieces, budget, max(budget // (2 * len(terminals)), 200))
    tree[terminals[0]] = _OUTSIDE
    return int(forest.counters[_WORK])


@in_place
def _improve(
    arcs: Arcs, forest: _Forest, search: _Search, pieces: Ints, budget: int, reach: int
) -> None:
    parent, holds, counters = forest.parent, forest.holds, forest.counters
    v, unchanged = 0, 0
    while unchanged < len(parent) and counters[_WORK] < budget:
        v = v + 1 if v + 1 < len(parent) else 0
        unchanged += 1
        for whole_node in range(2):
            if parent[v] < 0 or holds[v] < 2:
                break
            count = 1
            pieces[0] = v
            if whole_node:
                count = _key_children(arcs, forest, v, pieces)
                if count != holds[v]:
                    break
            counters[_CHANGES] = 0
            allowance = 0.0
            for i in range(count):
                allowance += _GAIN * _cut(arcs, forest, pieces[i])
            for i in range(count):
                if allowance > 0:
                    allowance -= _rejoin(arcs, forest, search, pieces[i], allowance, reach)
            if allowance > 0:
                unchanged = 0
                for i in range(int(counters[_CHANGES])):
                    if forest.changed_from[i] >= 0:
                        _prune(arcs, forest, arcs.tail[forest.changed_from[i]])
            else:
                for i in range(int(counters[_CHANGES]) - 1, -1, -1):
                    _attach(arcs, forest, forest.changed_node[i], forest.changed_from[i])


@inlined
def _attach(arcs: Arcs, forest: _Forest, v: int, arc: int) -> None:
    if forest.parent[v] >= 0:
        forest.holds[arcs.tail[forest.parent[v]]] -= 1
    if arc >= 0:
        forest.holds[arcs.tail[arc]] += 1
    forest.parent[v] = arc


@inlined
def _change(arcs: Arcs, forest: _Forest, v: int, arc: int) -> None:
    """Attach, and note how to undo it."""
    place = int(forest.counters[_CHANGES])
    forest.changed_node[place], forest.changed_from[place] = v, forest.parent[v]
    forest.counters[_CHANGES] += 1
    _attach(arcs, forest, v, arc)


@inlined
def _prune(arcs: Arcs, forest: _Forest, v: int) -> None:
    while forest.holds[v] == 0 and forest.parent[v] >= 0:
        above = arcs.tail[forest.parent[v]]
        _attach(arcs, forest, v, np.int32(_OUTSIDE))
        v = above


@in_place
def _key_children(arcs: Arcs, forest: _Forest, v: int, found: Ints) -> int:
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


@in_place
def _cut(arcs: Arcs, forest: _Forest, v: int) -> float:
    """Make v the top of a piece, drop what served it alone, and return the saving."""
    saving, mark = 0.0, _TOP
    while True:
        arc = forest.parent[v]
        _change(arcs, forest, v, np.int32(mark))
        saving += arcs.price[arc]
        v, mark = arcs.tail[arc], _OUTSIDE
        if forest.holds[v]:
            return saving
        saving += arcs.toll[v]


@in_place
def _rejoin(
    arcs: Arcs, forest: _Forest, search: _Search, top: int, allowance: float, reach: int
) -> float:
    """Hang a piece on another by a path under `allowance`. Returns what it adds, or infinity.

    The search runs backwards from the top. A node of the piece that lies on the path gives up its
    old arc, which is credited: so an undirected piece is turned round for nothing.
    """
    parent, counters = forest.parent, forest.counters
    distance, onward, seen, _, _, keys, items = search
    if counters[_CHANGES] + len(parent) > len(forest.changed_node):
        return np.inf
    counters[_SEARCH] += 1
    stamp, stop = int(counters[_SEARCH]), counters[_WORK] + reach
    distance[top], seen[top] = 0.0, stamp
    size, joint = push(keys, items, np.int64(0), 0.0, top), -1
    while size and keys[0] < allowance and counters[_WORK] < stop:
        here, v = keys[0], items[0]
        size = pop(keys, items, size)
        if here > distance[v]:
            continue
        counters[_WORK] += 1 + arcs.in_start[v + 1] - arcs.in_start[v]
        for i in range(arcs.in_start[v], arcs.in_start[v + 1]):
            arc = arcs.in_arc[i]
            u, step = arcs.tail[arc], arcs.price[arc]
            if step == np.inf or (seen[u] == stamp and distance[u] <= here):
                continue
            elsewhere = False
            if parent[u] == _OUTSIDE:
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
        _change(arcs, forest, np.int32(joint), arc)
    return allowance


@inlined
def _top_of(arcs: Arcs, forest: _Forest, search: _Search, v: int, stamp: int) -> int:
    """The top of v's piece, remembered along the way for the rest of this search."""
    u, steps = v, 0
    while search.top_seen[u] != stamp and forest.parent[u] >= 0:
        u = arcs.tail[forest.parent[u]]
        steps += 1
    top = search.top[u] if search.top_seen[u] == stamp else u
    while v != u:
        search.top[v], search.top_seen[v] = top, stamp
        v = arcs.tail[forest.parent[v]]
    forest.counters[_WORK] += steps >> 2
    return top
