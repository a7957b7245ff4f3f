"""Shrink a request's graph: drop dead ends and dearer parallel arcs, and join chains."""

import numpy as np

from gnd_worker.compiled.kernels import Flags, Ints, in_place, inlined
from gnd_worker.oracles.arcs import Arcs, make_arcs


def simplify(arcs: Arcs, keep: Flags, terminals: Ints, leader: Ints) -> tuple[Arcs, Ints]:
    """An equivalent of the kept arcs, and the terminals' numbers in it. O(m).

    A chain runs through nodes that have two neighbours and are no terminals. Its arc takes the
    least of its links, and `leader`, by link, is set to that for all of them. `keep` is used up.
    """
    nodes = len(arcs.toll)
    neighbours, others, mark, best = np.zeros((4, nodes), np.int32)
    neighbours[terminals] = 3
    _count_neighbours(arcs, keep, neighbours, others, mark, best)
    remains = neighbours > 2
    number = np.cumsum(remains, dtype=np.int32) - np.int32(1)
    tail, head, link = np.empty((3, len(keep)), np.int32)
    joined = arcs._replace(tail=tail, head=head, link=link, price=np.empty(len(keep)))
    count = _join_chains(arcs, keep, neighbours, leader, mark, joined)
    ends = number.take(tail[:count]), number.take(head[:count])
    smaller = make_arcs(*ends, link[:count], joined.price[:count], arcs.toll[remains])
    return smaller, number[terminals]


@in_place
def _count_neighbours(
    arcs: Arcs, keep: Flags, neighbours: Ints, others: Ints, mark: Ints, best: Ints
) -> None:
    """Leave 0 for a dead end. `others` is the exclusive or of a node's neighbours."""
    for v in range(len(neighbours)):
        for i in range(arcs.out_start[v], arcs.out_start[v + 1]):
            arc = arcs.out_arc[i]
            w = arcs.head[arc]
            if not keep[arc]:
                continue
            if mark[w] != v + 1:
                mark[w], best[w] = v + 1, arc
                neighbours[v] += 1
                others[v] ^= w
            elif _is_better(arcs, arc, best[w]):
                keep[best[w]], best[w] = False, arc
            else:
                keep[arc] = False
        for i in range(arcs.in_start[v], arcs.in_start[v + 1]):
            u = arcs.tail[arcs.in_arc[i]]
            if keep[arcs.in_arc[i]] and mark[u] != v + 1:
                mark[u] = v + 1
                neighbours[v] += 1
                others[v] ^= u
    for leaf in range(len(neighbours)):
        v = leaf
        while neighbours[v] == 1:
            w = others[v]
            neighbours[v] = 0
            neighbours[w] -= 1
            others[w] ^= v
            v = w


@inlined
def _is_better(arcs: Arcs, arc: int, rival: int) -> bool:
    """Both ways of an undirected link come to the same answer."""
    if arcs.price[arc] == arcs.price[rival]:
        return bool(arcs.link[arc] < arcs.link[rival])
    return bool(arcs.price[arc] < arcs.price[rival])


@in_place
def _join_chains(
    arcs: Arcs, keep: Flags, neighbours: Ints, leader: Ints, chain: Ints, joined: Arcs
) -> int:
    count = 0
    for first in range(len(keep)):
        start, v = arcs.tail[first], arcs.head[first]
        if not keep[first] or neighbours[start] <= 2:
            continue
        before, least, length = start, arcs.link[first], 1
        chain[0] = first
        while neighbours[v] == 2:
            onward = -1
            for i in range(arcs.out_start[v], arcs.out_start[v + 1]):
                arc = arcs.out_arc[i]
                if keep[arc] and arcs.head[arc] != before and neighbours[arcs.head[arc]]:
                    onward = arc
            if onward < 0:
                break
            chain[length], least = onward, min(least, arcs.link[onward])
            before, v, length = v, arcs.head[onward], length + 1
        if neighbours[v] > 2 and v != start:
            joined.tail[count], joined.head[count] = start, v
            joined.link[count], joined.price[count] = least, _sum(arcs, chain, length)
            count += 1
            for i in range(length):
                leader[arcs.link[chain[i]]] = least
    return count


@inlined
def _sum(arcs: Arcs, chain: Ints, length: int) -> float:
    """Added up from the end with the lesser link, so that both ways round alike."""
    forwards = arcs.link[chain[0]] <= arcs.link[chain[length - 1]]
    price = arcs.price[chain[0 if forwards else length - 1]]
    for i in range(1, length):
        arc = chain[i if forwards else length - 1 - i]
        price += arcs.toll[arcs.tail[arc] if forwards else arcs.head[arc]] + arcs.price[arc]
    return float(price)
