"""Serve one row at given prices: the loads of its cheapest replies, and floors under them."""

import numpy as np

from gnd_worker.compiled.kernels import Floats, in_place
from gnd_worker.oracles.graph import Graph
from gnd_worker.relaxation.dual_ascent import tree_floor
from gnd_worker.relaxation.path_tree import Adjacency, TreeScratch, grow
from gnd_worker.relaxation.rows import CHOICE, ROUTES, STRONG, Rows


@in_place
def serve(
    graph: Graph,
    rows: Rows,
    row: int,
    prices: Floats,
    certify: bool,
    loads: Floats,
    floors: Floats,
    scratch: TreeScratch,
) -> None:
    """Add to `loads`, and set the row's `floors`: per unit of volume, infinite with no reply.

    A tree's floor is 0 unless `certify` is set.
    """
    if rows.kind[row] == CHOICE:
        _choose(rows, row, prices, loads, floors, scratch)
        return
    first = rows.entry_start[rows.list_start[row]]
    last = rows.entry_start[rows.list_start[row] + 1]
    for entry in range(first, last):
        resource, factor = rows.entry_resource[entry], rows.entry_factor[entry]
        price = scratch.saved[resource] = prices[resource]
        scratch.factor[resource] = factor
        prices[resource] = np.inf if max(price, factor) == np.inf else price * factor
    if rows.kind[row] == ROUTES:
        _route(graph, rows, row, prices, loads, floors, scratch)
    else:
        _connect(graph, rows, row, prices, certify, loads, floors, scratch)
    for resource in rows.entry_resource[first:last]:
        prices[resource] = scratch.saved[resource]
        scratch.factor[resource] = 1.0
    scratch.work[0] += last - first


@in_place
def _choose(
    rows: Rows, row: int, prices: Floats, loads: Floats, floors: Floats, scratch: TreeScratch
) -> None:
    item, best, least = rows.item_start[row], -1, np.inf
    for option in range(rows.list_start[row], rows.list_start[row + 1]):
        price = 0.0
        for entry in range(rows.entry_start[option], rows.entry_start[option + 1]):
            price += prices[rows.entry_resource[entry]] * rows.entry_factor[entry]
        scratch.work[0] += 1 + (rows.entry_start[option + 1] - rows.entry_start[option]) // 4
        if price < least:
            best, least = option, price
    floors[item] = least
    if best >= 0:
        for entry in range(rows.entry_start[best], rows.entry_start[best + 1]):
            loads[rows.entry_resource[entry]] += rows.item_volume[item] * rows.entry_factor[entry]


@in_place
def _route(
    graph: Graph,
    rows: Rows,
    row: int,
    prices: Floats,
    loads: Floats,
    floors: Floats,
    scratch: TreeScratch,
) -> None:
    first, last = rows.item_start[row], rows.item_start[row + 1]
    outgoing = Adjacency(graph.out_start, graph.out_node, graph.out_link)
    targets, root, merge = rows.item_node[first:last], rows.root[row], rows.kind[row] != ROUTES
    count = grow(outgoing, graph.node_resource, prices, root, targets, merge, scratch)
    for item in range(first, last):
        floors[item] = scratch.distance[rows.item_node[item]]
        if floors[item] < np.inf:
            scratch.volume[rows.item_node[item]] += rows.item_volume[item]
    for place in range(count - 1, -1, -1):
        node = scratch.order[place]
        volume, resource = scratch.volume[node], graph.node_resource[node]
        if volume > 0:
            scratch.volume[node] = 0.0
            if resource >= 0:
                loads[resource] += volume * scratch.factor[resource]
            if place > 0:
                loads[scratch.via[node]] += volume * scratch.factor[scratch.via[node]]
                scratch.volume[scratch.parent[node]] += volume


@in_place
def _connect(
    graph: Graph,
    rows: Rows,
    row: int,
    prices: Floats,
    certify: bool,
    loads: Floats,
    floors: Floats,
    scratch: TreeScratch,
) -> None:
    item, root, strong = rows.item_start[row], rows.root[row], rows.kind[row] == STRONG
    terminals, nodes = rows.item_node[item : rows.item_start[row + 1]], graph.node_resource
    outgoing = Adjacency(graph.out_start, graph.out_node, graph.out_link)
    incoming = Adjacency(graph.in_start, graph.in_node, graph.in_link)
    taken, left, merge = scratch.taken, scratch.spare, rows.kind[row] != ROUTES
    for resource in range(len(prices)):
        taken[resource] = False
        left[resource] = prices[resource]
    scratch.work[0] += len(prices) // 8
    floors[item] = 0.0
    for way in range(1 + strong):
        count = grow(incoming if way else outgoing, nodes, left, root, terminals, merge, scratch)
        for terminal in terminals:
            if not scratch.joined[terminal]:
                floors[item] = np.inf
                return
        for node in scratch.order[:count]:
            for resource in (nodes[node], scratch.via[node] if node != root else nodes[node]):
                if resource >= 0:
                    taken[resource] = True
                    left[resource] = 0.0
    for resource in range(len(prices)):
        if taken[resource]:
            loads[resource] += rows.item_volume[item] * scratch.factor[resource]
    if certify:
        floors[item] = tree_floor(
            incoming, outgoing, nodes, prices, root, terminals, strong, scratch
        )
