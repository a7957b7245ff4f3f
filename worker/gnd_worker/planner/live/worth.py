"""What each link saves a sample of routes, at fixed prices."""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints, in_place, inlined
from gnd_worker.oracles.graph import Graph
from gnd_worker.relaxation.path_tree import Adjacency, TreeScratch, grow


class LinkSavings(NamedTuple):
    """By resource: the volume that takes a link, or would if it were open, and what that saves.

    The saving is infinite where there is no way round.
    """

    volume: Floats
    saving: Floats


class Sample(NamedTuple):
    sources: Ints
    targets: Ints
    volumes: Floats


@in_place
def add_savings(
    graph: Graph,
    prices: Floats,
    open_prices: Floats,
    sample: Sample,
    nodes: Ints,
    savings: LinkSavings,
    forward: TreeScratch,
    backward: TreeScratch,
) -> None:
    """`open_prices` is infinite off the plan. Two searches a route, from each end to all `nodes`.

    A path's next best without each of its links is after Malik, Mittal and Gupta, Operations
    Research Letters 8, 1989. That is exact on an undirected network, and an estimate on others.
    """
    outgoing = Adjacency(graph.out_start, graph.out_node, graph.out_link)
    incoming = Adjacency(graph.in_start, graph.in_node, graph.in_link)
    for route in range(len(sample.volumes)):
        source, target, volume = sample.sources[route], sample.targets[route], sample.volumes[route]
        count = grow(outgoing, graph.node_resource, open_prices, source, nodes, False, forward)
        price = forward.distance[target]
        if price == np.inf:
            continue
        grow(incoming, graph.node_resource, open_prices, target, nodes, False, backward)
        # Each node's `fork` is where its path leaves the route's, in hops from the target.
        fork, without, on_path = backward.order, backward.spare, forward.taken
        hops = _mark_forks(forward, count, source, target, fork, on_path)
        for hop in range(hops):
            without[hop] = np.inf
        for node in forward.order[:count]:
            for arc in range(outgoing.start[node], outgoing.start[node + 1]):
                link, head = outgoing.link[arc], outgoing.node[arc]
                through = forward.distance[node] + prices[link] + backward.distance[head]
                if open_prices[link] == np.inf:
                    if through < price:
                        _credit(savings, link, volume, price - through)
                elif not on_path[link] and fork[head] >= 0:
                    for hop in range(fork[head], fork[node]):
                        without[hop] = min(without[hop], through)
        forward.work[0] += count + len(outgoing.node)
        for hop in range(hops):
            link, target = forward.via[target], forward.parent[target]
            on_path[link] = False
            _credit(savings, link, volume, max(without[hop] - price, 0.0))


@inlined
def _mark_forks(
    tree: TreeScratch, count: int, source: int, target: int, fork: Ints, on_path: Flags
) -> int:
    for node in range(len(fork)):
        fork[node] = -1
    hops, node = 0, target
    while node != source:
        fork[node], on_path[tree.via[node]] = hops, True
        hops, node = hops + 1, tree.parent[node]
    fork[source] = hops
    for node in tree.order[:count]:
        if fork[node] < 0:
            fork[node] = fork[tree.parent[node]]
    return hops


@inlined
def _credit(savings: LinkSavings, link: int, volume: float, saving: float) -> None:
    if savings.saving[link] == np.inf:
        savings.volume[link] = savings.saving[link] = 0.0
    savings.volume[link] += volume
    savings.saving[link] += volume * saving
