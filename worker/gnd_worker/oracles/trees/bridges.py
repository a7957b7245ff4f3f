"""Arcs that no reply can do without."""

import numpy as np

from gnd_worker.compiled.kernels import Flags, Ints, in_place
from gnd_worker.oracles.arcs import Arcs


def bridges(arcs: Arcs, terminals: Ints) -> Flags:
    """By arc: whether it is proven to lie on every path from terminals[0] to some terminal.

    Such is the only arc into a depth-first subtree that holds a terminal. Where links come in
    opposite pairs, there are no others. O(m). After Tarjan, Information Processing Letters 2, 1974.
    """
    found = np.zeros(len(arcs.tail), np.bool_)
    state = np.zeros((8, len(arcs.toll)), np.int32)
    state[0, terminals] = 1
    _search(arcs, int(terminals[0]), state, found)
    return found


@in_place
def _search(arcs: Arcs, root: int, state: Ints, found: Flags) -> None:
    # Nodes are numbered from 1 as they are met, so a subtree is the numbers from its top's to last.
    wanted, number, parent, tried = state[0], state[1], state[2], state[3]
    last, met, lowest, highest = state[4], state[5], state[6], state[7]
    v, count = root, 1
    number[root] = 1
    while v != root or arcs.out_start[v] + tried[v] < arcs.out_start[v + 1]:
        if arcs.out_start[v] + tried[v] == arcs.out_start[v + 1]:
            last[v], v = count, arcs.tail[parent[v]]
            continue
        arc = arcs.out_arc[arcs.out_start[v] + tried[v]]
        tried[v] += 1
        if not number[arcs.head[arc]]:
            v = met[count] = arcs.head[arc]
            count += 1
            number[v], parent[v], lowest[v] = count, arc, count
    # The other arcs into v's subtree come from the numbers lowest[v] to highest[v].
    for place in range(count - 1, 0, -1):
        v = met[place]
        for i in range(arcs.in_start[v], arcs.in_start[v + 1]):
            tail = number[arcs.tail[arcs.in_arc[i]]]
            if tail and arcs.in_arc[i] != parent[v]:
                lowest[v], highest[v] = min(lowest[v], tail), max(highest[v], tail)
        found[parent[v]] = wanted[v] > 0 and lowest[v] >= number[v] and highest[v] <= last[v]
        above = arcs.tail[parent[v]]
        wanted[above] |= wanted[v]
        lowest[above] = min(lowest[above], lowest[v])
        highest[above] = max(highest[above], highest[v])
