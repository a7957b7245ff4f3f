"""A proven floor under the price of a tree, with its work counted."""

from gnd_worker.compiled.kernels import Floats, Ints, in_place
from gnd_worker.oracles.trees.ascent import Entries, charge_sets
from gnd_worker.relaxation.path_tree import Adjacency, TreeScratch, node_price

# A floor that is cut short after this many passes over the graph is still a floor.
_MAX_PASSES = 60
_GROWTH = 2.0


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
