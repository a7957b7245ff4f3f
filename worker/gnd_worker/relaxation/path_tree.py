"""Trees of cheapest paths, and the scratch space that the analysis kernels share."""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.heap import drop_stale, pop, push
from gnd_worker.compiled.kernels import Flags, Floats, Ints, Longs, in_place, inlined
from gnd_worker.oracles.graph import Graph


class Adjacency(NamedTuple):
    """One direction of a graph's arcs."""

    start: Ints
    node: Ints
    link: Ints


class TreeScratch(NamedTuple):
    """Between calls `wanted` is all false, `volume` all 0 and `factor` all 1."""

    distance: Floats
    parent: Ints
    via: Ints
    order: Ints
    wanted: Flags
    joined: Flags
    volume: Floats
    keys: Floats
    items: Ints
    residual: Floats
    arc_numbers: Ints
    factor: Floats
    saved: Floats
    spare: Floats
    taken: Flags
    work: Longs
    """One counter of nodes and arcs visited, which every budget is measured in."""


def new_scratch(graph: Graph, resources: int) -> TreeScratch:
    nodes, arcs = len(graph.node_resource), len(graph.out_node)
    room = 3 * (nodes + arcs) + 1
    return TreeScratch(
        distance=np.zeros(nodes),
        parent=np.zeros(nodes, np.int32),
        via=np.zeros(nodes, np.int32),
        order=np.zeros(nodes, np.int32),
        wanted=np.zeros(nodes, np.bool_),
        joined=np.zeros(nodes, np.bool_),
        volume=np.zeros(nodes),
        keys=np.zeros(room),
        items=np.zeros(room, np.int32),
        residual=np.zeros(arcs),
        arc_numbers=np.arange(arcs, dtype=np.int32),
        factor=np.ones(resources),
        saved=np.zeros(resources),
        spare=np.zeros(resources),
        taken=np.zeros(resources, np.bool_),
        work=np.zeros(1, np.int64),
    )


@inlined
def node_price(node_resource: Ints, prices: Floats, node: int) -> float:
    resource = node_resource[node]
    price: float = prices[resource] if resource >= 0 else 0.0
    return price


@in_place
def grow(
    arcs: Adjacency,
    node_resource: Ints,
    prices: Floats,
    root: int,
    targets: Ints,
    merge: bool,
    scratch: TreeScratch,
) -> int:
    """Grow a tree until it holds the targets that can be reached, and return its size.

    Its nodes are in `order`, root first, each with its `parent` and the link it came `via`. Without
    `merge` this is Dijkstra's algorithm, O(m log n). With it, each target joins by its cheapest
    path from the tree so far (Takahashi and Matsuyama, 1980), at most O(targets * m log n).

    The oracles' `distances` and `nearest_first` need arcs built for one set of prices. Here prices
    change with every row, so only the arcs that are met are priced.
    """
    distance, order, keys, items = scratch.distance, scratch.order, scratch.keys, scratch.items
    wanted, joined = scratch.wanted, scratch.joined
    for node in range(len(distance)):
        distance[node] = np.inf
        joined[node] = False
    missing = 0
    for target in targets:
        missing += not wanted[target]
        wanted[target] = True
    distance[root] = 0.0 if merge else node_price(node_resource, prices, root)
    size = push(keys, items, 0, distance[root], root)
    order[0] = root
    joined[root] = True
    count, work = 1, len(distance) // 16 + len(targets)
    while size > 0 and missing > 0:
        key, node = keys[0], items[0]
        size = pop(keys, items, size)
        if key > distance[node]:
            continue
        found = wanted[node]
        wanted[node] = False
        missing -= found
        if not joined[node] and (found or not merge):
            if 3 * size > len(keys):
                size = drop_stale(keys, items, size, distance)
            while not joined[node]:
                joined[node] = True
                order[count] = node
                count += 1
                if merge:
                    distance[node] = 0.0
                    size = push(keys, items, size, 0.0, node)
                    node = scratch.parent[node]
            if merge:
                continue
        work += 1 + arcs.start[node + 1] - arcs.start[node]
        for arc in range(arcs.start[node], arcs.start[node + 1]):
            head = arcs.node[arc]
            price = key + prices[arcs.link[arc]] + node_price(node_resource, prices, head)
            if price < distance[head]:
                distance[head] = price
                scratch.parent[head] = node
                scratch.via[head] = arcs.link[arc]
                size = push(keys, items, size, price, head)
    for target in targets:
        wanted[target] = False
    scratch.work[0] += work
    return count
