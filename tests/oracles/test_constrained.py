import math

import networkx as nx
import numpy as np
import pytest

from gnd_worker.oracles.effort import ROUTE
from gnd_worker.oracles.paths import constrained
from gnd_worker.oracles.paths.constrained import cheapest_path_within
from tests.support.priced_graphs import (
    PRICE_SHAPES,
    assert_tree,
    grid,
    priced,
    random_priced,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def every_path(case, latency, source, target):
    """The price and latency of each simple path."""
    graph, prices = case
    whole = nx.MultiDiGraph() if graph.directed else nx.MultiGraph()
    whole.add_nodes_from(range(len(graph.node_resource)))
    ends = graph.link_source.tolist(), graph.link_target.tolist()
    whole.add_edges_from(zip(*ends, range(len(latency)), strict=True))
    for path in nx.all_simple_edge_paths(whole, source, target):
        links = [link for _, _, link in path]
        nodes = graph.node_resource[[source, *(head for _, head, _ in path)]]
        yield math.fsum(prices[[*links, *nodes[nodes >= 0]]]), math.fsum(latency[links])


def assert_path_within(case, found, latency, source, target, limit):
    assert_tree(case, found, [source, target])
    links = found.resources[found.resources < len(latency)]
    node = source
    for link in links:
        ends = case.graph.link_source[link], case.graph.link_target[link]
        assert node in ends
        node = sum(ends) - node
    assert node == target
    assert math.fsum(latency[links]) <= limit * (1 + 2e-12)


@pytest.mark.parametrize("shape", PRICE_SHAPES)
@pytest.mark.parametrize("labels", [1, 6, ROUTE.most_labels])
def test_against_every_path(shape, labels, monkeypatch):
    is_exact = labels == ROUTE.most_labels
    monkeypatch.setattr(constrained, "ROUTE", ROUTE._replace(most_labels=labels))
    for seed in range(120):
        rng = np.random.default_rng(seed)
        case = random_priced(rng, 8, 18, shape, directed=seed % 2 == 0)
        latency = PRICE_SHAPES[rng.choice(["real", "tied", "free", "vast"])](rng, 18)
        source, target = rng.integers(8, size=2).tolist()
        paths = list(every_path(case, latency, source, target))
        delays = sorted(delay for _, delay in paths) or [1.0]
        limit = delays[rng.integers(1 + len(delays) // 3)] * rng.choice([1, 1, 0.9, 1.1])
        within = [price for price, delay in paths if delay <= limit * (1 + 1e-12)]
        optimum = min(within, default=math.inf)
        found = cheapest_path_within(*case, latency, source, target, limit)
        assert (found is None) == (optimum == math.inf), seed
        if found is not None:
            assert_path_within(case, found, latency, source, target, limit)
            assert found.floor <= optimum * (1 + 1e-15), seed
            assert not is_exact or found.floor == found.price


def test_finds_a_path_that_no_blend_of_price_and_latency_prefers():
    case = priced([(0, 1, 1), (0, 1, 9), (0, 1, 10)])
    found = cheapest_path_within(*case, np.array([10.0, 6.0, 1.0]), 0, 1, 6.0)
    assert (found.resources.tolist(), found.price, found.floor) == ([1], 9, 9)


def test_the_limit_forgives_rounding_and_no_more():
    case, latency = priced([(0, 1, 1), (1, 2, 1)]), np.array([0.1, 0.2])
    assert cheapest_path_within(*case, latency, 0, 2, 0.3).price == 2
    assert cheapest_path_within(*case, latency, 0, 2, 0.3 - 1e-11) is None


def test_a_subset_sum_past_the_budget_still_gets_a_good_path(monkeypatch):
    monkeypatch.setattr(constrained, "ROUTE", ROUTE._replace(most_labels=100_000))
    case = grid(np.random.default_rng(0), 60, directed=False)
    latency = 11 - case.prices
    found = cheapest_path_within(*case, latency, 0, 3599, 650.0)
    assert_path_within(case, found, latency, 0, 3599, 650.0)
    assert found.floor < found.price < 1.01 * found.floor
