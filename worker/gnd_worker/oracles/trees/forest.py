"""A tree under local search: its pieces, and changes to it that can be taken back.

A key path runs between two nodes that are terminals or branch, through nodes that are neither.
"""

from typing import NamedTuple

from gnd_worker.compiled.kernels import Ints, Longs, in_place, inlined
from gnd_worker.oracles.arcs import Arcs

# In place of an arc into the node: not in the tree; the root, or the top of a piece cut off.
OUTSIDE, TOP = -1, -2
# Places in `counters`.
CHANGES, SEARCH, WORK = 0, 1, 2


class Forest(NamedTuple):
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
