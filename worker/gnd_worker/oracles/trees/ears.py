"""Local search on a strongly connected subgraph: drop a chain, or swap it for a cheaper one.

A chain runs between two nodes that are terminals or branch, through nodes that are neither.
Without it the rest stays strongly connected exactly if its start still reaches its end.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Flags, Floats, Ints, in_place, inlined
from gnd_worker.oracles.arcs import Arcs

# A swap has to gain more than rounding could.
_GAIN = 1 - 1e-12


class _Subgraph(NamedTuple):
    used: Flags
    degree: Ints
    """Used arcs at the node, and 1 for a terminal: 2 inside a chain."""
    chain: Ints
    distance: Floats
    parent: Ints
    seen: Ints
    ahead: Ints
    behind: Ints
    keys: Floats
    items: Ints


def improve_strong(arcs: Arcs, used: Flags, terminals: Ints, budget: int) -> int:
    """Change `used`, a strongly connected set of arcs, until it has none to spare.

    Swaps stop when `budget` is spent, drops never. Returns the work. A pass is O(k m log m).
    Any strongly connected graph is a smaller one with chains added one by one, so if no chain can
    be dropped, no smaller set will do.
    """
    nodes, room = len(arcs.toll), len(used) + 1
    ends = np.concatenate((arcs.tail[used], arcs.head[used], terminals))
    degree = np.bincount(ends, minlength=nodes).astype(np.int32)
    chain, parent, seen, ahead, behind = np.zeros((5, nodes), np.int32)
    keys, items = np.empty(room), np.empty(room, np.int32)
    graph = _Subgraph(
        used, degree, chain, np.empty(nodes), parent, seen, ahead, behind, keys, items
    )
    return _improve(arcs, graph, budget, max(budget // (4 * len(terminals)), 200))


@in_place
def _improve(arcs: Arcs, graph: _Subgraph, budget: int, reach: int) -> int:
    used, chain = graph.used, graph.chain
    first, unchanged, stamp, work = 0, 0, 0, 0
    while unchanged < len(used):
        first = first + 1 if first + 1 < len(used) else 0
        unchanged += 1
        start = arcs.tail[first]
        if not used[first] or graph.degree[start] == 2:
            continue
        count = _follow(arcs, graph, first)
        end, saving = arcs.head[chain[count - 1]], 0.0
        for i in range(count):
            saving += arcs.price[chain[i]]
            _use(arcs, graph, chain[i], -1)
        stamp += 3
        mended, steps = _reaches(arcs, graph, start, end, stamp)
        work += steps
        if not mended and budget > 0:
            mended, steps = _bridge(arcs, graph, start, end, stamp + 2, _GAIN * saving, reach)
            work, budget = work + steps, budget - steps
        if mended:
            unchanged = 0
        else:
            for i in range(count):
                _use(arcs, graph, chain[i], 1)
    return work


@inlined
def _use(arcs: Arcs, graph: _Subgraph, arc: int, change: int) -> None:
    graph.used[arc] = change > 0
    graph.degree[arcs.tail[arc]] += change
    graph.degree[arcs.head[arc]] += change


@inlined
def _follow(arcs: Arcs, graph: _Subgraph, arc: int) -> int:
    """List the chain that starts with this arc, and return its length."""
    graph.chain[0], count = arc, 1
    while graph.degree[arcs.head[arc]] == 2:
        i = arcs.out_start[arcs.head[arc]]
        while not graph.used[arcs.out_arc[i]]:
            i += 1
        arc = graph.chain[count] = arcs.out_arc[i]
        count += 1
    return count


@in_place
def _reaches(arcs: Arcs, graph: _Subgraph, start: int, end: int, stamp: int) -> tuple[bool, int]:
    """Search from both ends in step, so that a dead end costs only its smaller side."""
    if start == end:
        return True, 0
    seen, ahead, behind = graph.seen, graph.ahead, graph.behind
    ahead[0], behind[0], seen[start], seen[end] = start, end, stamp, stamp + 1
    done, forwards, backwards, work = 0, 1, 1, 0
    while done < forwards and done < backwards:
        v, w = ahead[done], behind[done]
        done += 1
        work += arcs.out_start[v + 1] - arcs.out_start[v] + arcs.in_start[w + 1] - arcs.in_start[w]
        for i in range(arcs.out_start[v], arcs.out_start[v + 1]):
            u = arcs.head[arcs.out_arc[i]]
            if graph.used[arcs.out_arc[i]] and seen[u] != stamp:
                if seen[u] == stamp + 1:
                    return True, work
                seen[u], ahead[forwards] = stamp, u
                forwards += 1
        for i in range(arcs.in_start[w], arcs.in_start[w + 1]):
            u = arcs.tail[arcs.in_arc[i]]
            if graph.used[arcs.in_arc[i]] and seen[u] != stamp + 1:
                if seen[u] == stamp:
                    return True, work
                seen[u], behind[backwards] = stamp + 1, u
                backwards += 1
    return False, work


@in_place
def _bridge(
    arcs: Arcs, graph: _Subgraph, start: int, end: int, stamp: int, allowance: float, reach: int
) -> tuple[bool, int]:
    """Add a path from start to end, if its new arcs cost less than `allowance`."""
    used, _, _, distance, parent, seen, _, _, keys, items = graph
    distance[start], seen[start] = 0.0, stamp
    size, work = push(keys, items, 0, 0.0, start), 0
    while size and work < reach and items[0] != end:
        here, v = keys[0], items[0]
        size = pop(keys, items, size)
        if here > distance[v]:
            continue
        work += 1 + arcs.out_start[v + 1] - arcs.out_start[v]
        for i in range(arcs.out_start[v], arcs.out_start[v + 1]):
            arc = arcs.out_arc[i]
            w, there = arcs.head[arc], here if used[arc] else here + arcs.price[arc]
            if there < allowance and (seen[w] != stamp or there < distance[w]):
                distance[w], parent[w], seen[w] = there, arc, stamp
                size = push(keys, items, size, there, w)
    if seen[end] != stamp:
        return False, work
    while end != start:
        if not used[parent[end]]:
            _use(arcs, graph, parent[end], 1)
        end = arcs.tail[parent[end]]
    return True, work
