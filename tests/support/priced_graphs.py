"""Small priced graphs for the oracles' tests, and their optima by brute force."""

import math
from typing import NamedTuple

import networkx as nx
import numpy as np

from gnd_worker.oracles.graph import Graph, build_graph

PRICE_SHAPES = {
    "real": lambda rng, count: rng.uniform(1, 10, count),
    "tied": lambda rng, count: rng.integers(1, 3, count) * 0.1,
    "free": lambda rng, count: rng.choice([0.0, 0.0, 1.0, 2.5], count),
    "barred": lambda rng, count: rng.choice([np.inf, 0.0, 1.0, 2.0, 3.0, 4.0, 7.0], count),
    "vast": lambda rng, count: 10.0 ** rng.uniform(-300, 290, count),
    "tiny": lambda rng, count: rng.uniform(1, 10, count) * 1e-300,
    "huge": lambda rng, count: rng.uniform(1, 10, count) * 1e289,
}


class Priced(NamedTuple):
    graph: Graph
    prices: np.ndarray


def ints(values):
    return np.array(values, np.int32)


def priced(links, *, directed=False, tolls=None, nodes=None):
    """From (source, target, price) triples, and a price for some nodes."""
    sources, targets, prices = zip(*links, strict=True)
    tolls = tolls or {}
    node_resource = np.full(nodes or max(*sources, *targets) + 1, -1, np.int32)
    node_resource[list(tolls)] = len(links) + np.arange(len(tolls))
    graph = build_graph(ints(sources), ints(targets), node_resource, directed=directed)
    return Priced(graph, np.array([*prices, *tolls.values()], np.float64))


def random_priced(rng, nodes, links, shape, *, directed, ring=False):
    """With loops, parallel links, isolated nodes and, half of the time, node prices."""
    ends = rng.integers(nodes, size=(links, 2))
    if ring:
        order = rng.permutation(nodes)
        ends[:nodes] = np.column_stack((order, np.roll(order, 1)))
    tolled = np.flatnonzero(rng.random(nodes) < rng.choice([0, 0.6])).tolist()
    draw = PRICE_SHAPES[shape]
    tolls = dict(zip(tolled, draw(rng, len(tolled)), strict=True))
    triples = list(zip(*ends.T, draw(rng, links), strict=True))
    return priced(triples, directed=directed, tolls=tolls, nodes=nodes)


def grid(rng, side, *, directed):
    """A square grid, with a price of its own for each way if it is directed."""
    number = np.arange(side * side).reshape(side, side)
    sources = np.concatenate((number[:-1].ravel(), number[:, :-1].ravel()))
    targets = np.concatenate((number[1:].ravel(), number[:, 1:].ravel()))
    if directed:
        sources, targets = np.concatenate((sources, targets)), np.concatenate((targets, sources))
    graph = build_graph(ints(sources), ints(targets), ints([-1] * side**2), directed=directed)
    return Priced(graph, rng.uniform(1, 10, len(sources)))


def brute_force(case, terminals, *, strong=False):
    """The least price over all sets of links, each set one row of an array."""
    graph, prices = case
    ends = list(zip(graph.link_source.tolist(), graph.link_target.tolist(), strict=True))
    has = (np.arange(2 ** len(ends))[:, None] >> np.arange(len(ends))) & 1
    wanted = sum(1 << int(node) for node in set(terminals))

    def connects(forwards, backwards):
        reached = np.full(len(has), 1 << int(terminals[0]))
        for _ in graph.node_resource:
            for link, (source, target) in enumerate(ends):
                if forwards:
                    reached |= (reached >> source & has[:, link]) << target
                if backwards:
                    reached |= (reached >> target & has[:, link]) << source
        return reached & wanted == wanted

    works = connects(True, not graph.directed) & (connects(False, True) if strong else True)
    total = np.where(has, prices[: len(ends)], 0).sum(axis=1)
    for node in np.flatnonzero(graph.node_resource >= 0):
        touched = has[:, [node in pair for pair in ends]].any(axis=1) | (node in terminals)
        total += np.where(touched, prices[graph.node_resource[node]], 0)
    return total[works].min(initial=np.inf)


def subgraph_of(case, found, terminals):
    """The reply as a networkx graph, after checking its list of resources and its price."""
    graph, prices = case
    resources = found.resources.tolist()
    links = [resource for resource in resources if resource < len(graph.link_source)]
    chosen = nx.MultiDiGraph() if graph.directed else nx.MultiGraph()
    chosen.add_nodes_from(map(int, terminals))
    for link in links:
        chosen.add_edge(int(graph.link_source[link]), int(graph.link_target[link]), link)
    nodes = sorted(graph.node_resource[node] for node in chosen if graph.node_resource[node] >= 0)
    assert found.resources.dtype == np.int32
    assert resources == links + nodes
    assert len(set(resources)) == len(resources)
    assert 0 <= found.floor <= found.price == math.fsum(prices[resources]) < math.inf
    return chosen


def assert_tree(case, found, terminals):
    tree = subgraph_of(case, found, terminals)
    assert nx.is_tree(tree)
    assert {node for node, degree in tree.degree if degree <= 1} <= set(terminals)
    if case.graph.directed:
        assert len(nx.descendants(tree, terminals[0])) == len(tree) - 1


def assert_strong(case, found, terminals):
    assert nx.is_strongly_connected(subgraph_of(case, found, terminals))


def assert_minimal_strong(case, found, terminals):
    assert_strong(case, found, terminals)
    chosen = subgraph_of(case, found, terminals)
    for link in list(chosen.edges):
        chosen.remove_edge(*link)
        assert not any(set(terminals) <= part for part in nx.strongly_connected_components(chosen))
        chosen.add_edge(*link)
