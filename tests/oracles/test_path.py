from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from gnd_worker.oracles.paths.cheapest import cheapest_path
from tests.support.priced_graphs import priced


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_chains_of_any_length_give_the_cheapest_path(seed, directed):
    rng, links, nodes = np.random.default_rng(seed), [], 6
    for start, end in rng.integers(6, size=(12, 2)).tolist():
        length = int(rng.choice([0, 1, 3, 40]))
        chain, nodes = [start, *range(nodes, nodes + length), end], nodes + length
        for way in (chain, chain[::-1])[: 1 + (directed and rng.random() < 0.7)]:
            links += [(a, b, int(rng.integers(4))) for a, b in pairwise(way)]
    case = priced(links, nodes=nodes, directed=directed)
    graph = nx.MultiDiGraph() if directed else nx.MultiGraph()
    graph.add_nodes_from(range(nodes))
    graph.add_weighted_edges_from(links)
    for source, target in rng.integers(nodes, size=(60, 2)).tolist():
        found = cheapest_path(*case, source, target)
        expected = nx.single_source_dijkstra_path_length(graph, source).get(target)
        assert (found and found.price) == expected
        assert found is None or case.prices[found.resources].sum() == expected
