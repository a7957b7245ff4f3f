import math

import numpy as np
import pytest
from scipy import optimize, sparse

from gnd_worker.oracles.trees.cheapest import cheapest_strong_subgraph
from tests.support.priced_graphs import (
    PRICE_SHAPES,
    assert_minimal_strong,
    assert_strong,
    brute_force,
    grid,
    ints,
    priced,
    random_priced,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def strong(case, terminals):
    return cheapest_strong_subgraph(*case, ints(terminals))


def integer_program(case, terminals):
    """The optimum without node prices: a unit flows from each terminal to the next."""
    graph, prices = case
    links, nodes, flows = len(prices), len(graph.node_resource), len(terminals)
    unit = sparse.eye_array(nodes, format="csc")
    leaves = unit[:, graph.link_source] - unit[:, graph.link_target]
    supply = (unit[:, terminals] - unit[:, np.roll(terminals, 1)]).toarray().T.ravel()
    nothing = sparse.csr_array((nodes * flows, links))
    balance = sparse.hstack([nothing, sparse.block_diag([leaves] * flows)])
    bought = sparse.vstack([sparse.eye_array(links)] * flows)
    room = sparse.hstack([bought, -sparse.eye_array(links * flows)])
    return optimize.milp(
        np.concatenate((prices, np.zeros(links * flows))),
        integrality=np.arange(links * (flows + 1)) < links,
        constraints=[(balance, supply, supply), (room, 0, np.inf)],
        options={"mip_rel_gap": 0},
    ).fun


@pytest.mark.parametrize("shape", PRICE_SHAPES)
def test_small_subgraphs_equal_brute_force(shape):
    for seed in range(80):
        rng = np.random.default_rng(seed)
        nodes = int(rng.integers(2, 8))
        case = random_priced(rng, nodes, 12, shape, directed=True, ring=seed % 3 > 0)
        terminals = rng.integers(nodes, size=rng.integers(1, 7)).tolist()
        optimum, found = brute_force(case, terminals, strong=True), strong(case, terminals)
        assert (found is None) == (optimum == math.inf), seed
        if found is not None:
            assert_minimal_strong(case, found, terminals)
            assert found.price == pytest.approx(optimum, rel=1e-10, abs=0), seed
            assert optimum * (1 - 1e-10) <= found.floor <= optimum * (1 + 1e-15), seed


@pytest.mark.parametrize("seed", range(8))
def test_larger_subgraphs_are_near_an_integer_program(seed):
    rng = np.random.default_rng(seed)
    case, terminals = grid(rng, 6, directed=True), rng.choice(36, 6, replace=False).tolist()
    optimum, found = integer_program(case, terminals), strong(case, terminals)
    assert_minimal_strong(case, found, terminals)
    assert 0.8 * optimum <= found.floor <= optimum * (1 + 1e-6)
    assert found.price <= 1.1 * optimum


@pytest.mark.parametrize("shape", PRICE_SHAPES)
def test_no_link_is_to_spare(shape):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        case = random_priced(rng, 50, 220, shape, directed=True, ring=True)
        terminals = rng.choice(50, 10).tolist()
        found = strong(case, terminals)
        assert found is not None or shape == "barred"
        if found is not None:
            assert_minimal_strong(case, found, terminals)


def test_a_node_entered_twice_is_paid_once():
    star = [(0, 2, 1), (2, 0, 1), (1, 2, 1), (2, 1, 1), (0, 1, 20), (1, 0, 20)]
    found = strong(priced(star, directed=True, tolls={2: 30}), [0, 1])
    assert (found.resources.tolist(), found.price) == ([0, 1, 2, 3, 6], 34)


def test_a_thousand_terminals_on_ten_thousand_nodes():
    rng = np.random.default_rng(3)
    case = grid(rng, 100, directed=True)
    terminals = rng.choice(10_000, 1000, replace=False).tolist()
    found = strong(case, terminals)
    assert_strong(case, found, terminals)
    assert found.price <= 1.25 * found.floor


def test_the_floor_counts_both_ways_of_every_bridge():
    rng = np.random.default_rng(4)
    branches = [(node, int(rng.integers(max(node - 5, 0), node))) for node in range(1, 500)]
    links = [(*ends, rng.uniform(1, 2)) for pair in branches for ends in (pair, pair[::-1])]
    found = strong(priced(links, directed=True, tolls={7: 3.0}), list(range(0, 500, 5)))
    assert found.floor == pytest.approx(found.price)
