import csv
import math
import statistics
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

from gnd_worker.oracles import effort
from gnd_worker.oracles.effort import TREES
from gnd_worker.oracles.trees import steiner
from gnd_worker.oracles.trees.cheapest import cheapest_tree
from tests.support.priced_graphs import (
    PRICE_SHAPES,
    assert_tree,
    brute_force,
    grid,
    ints,
    priced,
    random_priced,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
either_direction = pytest.mark.parametrize("directed", [False, True])


def tree(case, terminals):
    return cheapest_tree(*case, terminals[0], ints(terminals[1:]))


def without_exact_search(monkeypatch):
    monkeypatch.setattr(steiner.TreeSearch, "_is_time_for_exact_search", lambda *_: False)


@either_direction
@pytest.mark.parametrize("shape", PRICE_SHAPES)
def test_small_trees_equal_brute_force(shape, directed):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        nodes = int(rng.integers(2, 10))
        case = random_priced(rng, nodes, 12, shape, directed=directed, ring=seed % 3 > 0)
        terminals = rng.integers(nodes, size=rng.integers(1, 9)).tolist()
        optimum, found = brute_force(case, terminals), tree(case, terminals)
        assert (found is None) == (optimum == math.inf), seed
        if found is not None:
            assert_tree(case, found, terminals)
            assert found.price == pytest.approx(optimum, rel=1e-12, abs=0), seed
            assert found.floor == pytest.approx(optimum, rel=1e-12, abs=0), seed


@either_direction
@pytest.mark.parametrize("shape", PRICE_SHAPES)
def test_each_way_of_searching_agrees_with_plain_dynamic_programming(shape, directed, monkeypatch):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        links = int(rng.integers(70, 240))
        case = random_priced(rng, 60, links, shape, directed=directed, ring=seed % 4 > 0)
        terminals = rng.choice(60, 8, replace=False).tolist()
        with monkeypatch.context() as patch:
            patch.setattr(steiner, "TREES", TREES._replace(few_nodes=math.inf))
            patch.setattr(steiner.TreeSearch, "_is_time_for_exact_search", lambda *_: True)
            exact = tree(case, terminals)
        with monkeypatch.context() as patch:
            without_exact_search(patch)
            patch.setattr(effort, "TREES", TREES._replace(search_work=60_000))
            heuristic = tree(case, terminals)
            patch.setattr(steiner, "TREES", TREES._replace(step_work=40))
            cut_short = tree(case, terminals)
        usual = tree(case, terminals)
        if exact is None:
            assert usual is heuristic is cut_short is None
            continue
        for found in (exact, usual, heuristic, cut_short):
            assert_tree(case, found, terminals)
            assert found.floor <= exact.price * (1 + 1e-15), seed
        assert usual.price == pytest.approx(exact.price, rel=1e-11, abs=0), seed
        assert heuristic.price <= 1.1 * exact.price, seed
        assert cut_short.floor >= exact.price / 8, seed


def test_a_node_is_paid_once_and_can_be_worth_avoiding():
    links = [(0, 3, 1), (1, 3, 1), (2, 3, 1), (0, 1, 3), (1, 2, 3)]
    through = tree(priced(links, tolls={0: 10, 3: 2}), [0, 1, 2])
    assert (through.resources.tolist(), through.price) == ([0, 1, 2, 5, 6], 15)
    around = tree(priced(links, tolls={0: 10, 3: 4}), [0, 1, 2])
    assert (around.resources.tolist(), around.price) == ([3, 4, 5], 16)


def test_a_single_terminal_costs_its_own_price():
    found = tree(priced([(0, 1, 1)], tolls={2: 7}, nodes=3), [2, 2])
    assert (found.resources.tolist(), found.price, found.floor) == ([1], 7, 7)


@either_direction
def test_equal_calls_give_equal_replies_on_any_thread(directed):
    rng = np.random.default_rng(1)
    case, terminals = grid(rng, 20, directed=directed), rng.choice(400, 25).tolist()
    prices = case.prices.copy()
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(tree, [case] * 8, [terminals] * 8))
    assert len({(found.resources.tobytes(), found.price, found.floor) for found in replies}) == 1
    assert np.array_equal(prices, case.prices)


def test_with_every_node_a_terminal_it_is_the_spanning_tree():
    case = grid(np.random.default_rng(2), 30, directed=False)
    whole = nx.Graph()
    whole.add_weighted_edges_from(
        zip(case.graph.link_source, case.graph.link_target, case.prices, strict=True)
    )
    found = tree(case, list(range(900)))
    assert found.price == pytest.approx(nx.minimum_spanning_tree(whole).size("weight"))
    assert found.floor == pytest.approx(found.price)


@either_direction
def test_a_thousand_terminals_on_ten_thousand_nodes(directed):
    rng = np.random.default_rng(3)
    case = grid(rng, 100, directed=directed)
    terminals = rng.choice(10_000, 1000, replace=False).tolist()
    found = tree(case, terminals)
    assert_tree(case, found, terminals)
    assert found.price <= 1.1 * found.floor


def test_pace_instances_are_near_their_optima(shared):
    folder, ratios = shared / "data/steiner", []
    for row in csv.DictReader((folder / "optima.csv").read_text().splitlines()):
        lines = [line.split() for line in (folder / row["file"]).read_text().splitlines() if line]
        case = priced([tuple(map(int, line[1:])) for line in lines if line[0] == "E"])
        terminals = [int(line[1]) for line in lines if line[0] == "T"]
        found, optimum = tree(case, terminals), int(row["optimum"])
        assert_tree(case, found, terminals)
        assert 0.85 * optimum <= found.floor <= optimum <= found.price, row["file"]
        ratios.append(found.price / optimum)
    assert statistics.fmean(ratios) <= 1.005
    assert max(ratios) <= 1.05
