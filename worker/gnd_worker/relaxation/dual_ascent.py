"""A proven floor under the price of a tree, with its work counted."""

import numpy as np

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Floats, Ints, in_place
from gnd_worker.relaxation.path_tree import Adjacency, TreeScratch, node_price

# A floor that is cut short after this many passes over the graph is still a floor.
_MAX_PASSES = 60


@in_place
def ascend(incoming: Adjacency, root: int, terminals: Ints, scratch: TreeScratch) -> float:
    """At most the price of any arborescence from the root to the terminals; infinite if none.

    `scratch.residual` holds the price of each incoming arc, and afterwards what is left of it.
    Wong's dual ascent (1984): a moat grows around a terminal, paid for by the arcs that enter it,
    until it meets the root or another growing terminal. Moats take turns, doubling in size. Exact
    for one terminal, and when every node is one. O(m log n) a pass.
    """
    distance, residual, growing = scratch.distance, scratch.residual, scratch.wanted
    keys, items, touched = scratch.keys, scratch.items, scratch.order
    for node in range(len(distance)):
        distance[node] = np.inf
    for terminal in terminals:
        growing[terminal] = True
    growing[root] = True
    floor, allowed, unfinished = 0.0, 1, True
    work, most_work = 0, _MAX_PASSES * (len(distance) + len(residual))
    while unfinished and work < most_work and floor < np.inf:
        unfinished = False
        for terminal in terminals:
            if terminal == root or not growing[terminal] or work >= most_work:
                continue
            distance[terminal] = 0.0
            touched[0] = terminal
            size = push(keys, items, 0, 0.0, terminal)
            count, inside, radius = 1, 0, np.inf
            while size > 0:
                key, node = keys[0], items[0]
                size = pop(keys, items, size)
                if key > distance[node]:
                    continue
                met = growing[node] and node != terminal
                if met or inside >= allowed:
                    radius = key
                    growing[terminal] = not met
                    unfinished |= not met
                    break
                inside += 1
                work += 1 + incoming.start[node + 1] - incoming.start[node]
                for arc in range(incoming.start[node], incoming.start[node + 1]):
                    tail, price = incoming.node[arc], key + residual[arc]
                    if price < distance[tail]:
                        if distance[tail] == np.inf:
                            touched[count] = tail
                            count += 1
                        distance[tail] = price
                        size = push(keys, items, size, price, tail)
            floor += radius
            if radius == np.inf:
                break
            for node in touched[:count]:
                if distance[node] < radius:
                    for arc in range(incoming.start[node], incoming.start[node + 1]):
                        paid = min(distance[incoming.node[arc]], radius) - distance[node]
                        if paid > 0:
                            residual[arc] = max(residual[arc] - paid, 0.0)
            for node in touched[:count]:
                distance[node] = np.inf
        allowed *= 2
    for terminal in terminals:
        growing[terminal] = False
    growing[root] = False
    scratch.work[0] += work + len(residual) // 4
    return floor


@in_place
def tree_floor(
    incoming: Adjacency,
    outgoing: Adjacency,
    node_resource: Ints,
    prices: Floats,
    root: int,
    terminals: Ints,
    and_back: bool,
    scratch: TreeScratch,
) -> float:
    """A floor for reaching the terminals from the root, `and_back` on a directed network."""
    residual = scratch.residual
    for node in range(len(node_resource)):
        entry = node_price(node_resource, prices, node)
        for arc in range(incoming.start[node], incoming.start[node + 1]):
            residual[arc] = prices[incoming.link[arc]] + entry
    floor = node_price(node_resource, prices, root) + ascend(incoming, root, terminals, scratch)
    if and_back:
        # The way back is charged only what the way out left of each link's own price.
        for arc in range(len(residual)):
            scratch.spare[incoming.link[arc]] = min(residual[arc], prices[incoming.link[arc]])
        for arc in range(len(residual)):
            residual[arc] = scratch.spare[outgoing.link[arc]]
        floor += ascend(outgoing, root, terminals, scratch)
    return floor
