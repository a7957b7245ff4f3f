"""Serve one row at given prices: the loads of its cheapest replies, and floors under them."""

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints, in_place
from gnd_worker.oracles.graph import Graph
from gnd_worker.oracles.trees.ascent import Entries, charge_sets
from gnd_worker.relaxation.path_tree import Adjacency, TreeScratch, grow, node_price
from gnd_worker.relaxation.rows import CHOICE, ROUTES, STRONG, Rows

# A floor that is cut short after this many passes over the graph is still a floor.
_MAX_PASSES = 60
_GROWTH = 2.0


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


@in_place
def _ascend(incoming: Adjacency, root: int, terminals: Ints, scratch: TreeScratch) -> float:
    """At most the price of any arborescence from the root to the terminals; infinite if none.

    `scratch.residual` holds the price of each incoming arc, and afterwards what is left of it.
    """
    nodes, listed = scratch.order, scratch.wanted
    nodes[0], listed[root], count = root, True, 1
    for terminal in terminals:
        if not listed[terminal]:
            nodes[count], listed[terminal] = terminal, True
            count += 1
    for node in nodes[:count]:
        listed[node] = False
    entries = Entries(incoming.start, scratch.arc_numbers, incoming.node)
    residual, budget = scratch.residual, _MAX_PASSES * (len(nodes) + len(incoming.node))
    floor, _, work = charge_sets(entries, residual, nodes[:1], nodes[1:count], _GROWTH, budget)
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
    floor = node_price(node_resource, prices, root) + _ascend(incoming, root, terminals, scratch)
    if and_back:
        # The way back is charged only what the way out left of each link's own price.
        for arc in range(len(residual)):
            scratch.spare[incoming.link[arc]] = min(residual[arc], prices[incoming.link[arc]])
        for arc in range(len(residual)):
            residual[arc] = scratch.spare[outgoing.link[arc]]
        floor += _ascend(outgoing, root, terminals, scratch)
    return floor
