"""The steps of the tree search, each on a graph that the other steps would hide a fault on."""

import numpy as np
import pytest

from gnd_worker.oracles.arcs import entry_costs, usable_arcs
from gnd_worker.oracles.trees.construction import densest_first, nearest_first
from gnd_worker.oracles.trees.exchange import improve_tree
from gnd_worker.oracles.trees.simplify import simplify
from tests.support.priced_graphs import ints, priced

PLENTY = 10**6


def improved(case, terminals, start):
    """The links that local search ends with, from a tree on the links `start`."""
    arcs, _ = usable_arcs(*case, ints(terminals))
    guide = np.where(np.isin(arcs.link, start), 1.0, np.inf)
    tree, complete, _ = nearest_first(arcs, guide, ints(terminals), PLENTY)
    assert complete
    improve_tree(arcs, tree, ints(terminals), PLENTY)
    return sorted(arcs.link[tree[tree >= 0]].tolist())


def test_the_level_two_greedy_finds_the_hub_that_nearest_first_misses():
    direct = [(0, target, 10) for target in range(2, 12)]
    spokes = [(1, target, 1) for target in range(2, 12)]
    terminals = ints([0, *range(2, 12)])
    arcs, _ = usable_arcs(*priced([*direct, (0, 1, 15), *spokes], directed=True), terminals)
    cost = entry_costs(arcs)
    tree, _, _ = nearest_first(arcs, cost, terminals, PLENTY)
    assert cost[tree[tree >= 0]].sum() == 100
    chosen = densest_first(arcs, cost, terminals)
    assert chosen[chosen < np.inf].sum() == 25


def test_local_search_turns_an_undirected_piece_round():
    ring = [(0, 1, 10), (1, 2, 8), (2, 3, 8), (3, 0, 9)]
    assert improved(priced(ring), [0, 1, 2, 3], [0, 1, 2]) == [1, 2, 3]


@pytest.mark.parametrize("directed", [False, True])
def test_local_search_drops_a_dear_branching_node(directed):
    links = [(0, 3, 1), (3, 1, 1), (3, 2, 1), (0, 1, 5), (0, 2, 5)]
    case = priced(links, directed=directed, tolls={3: 8})
    assert improved(case, [0, 1, 2], [0, 1, 2]) == [3, 4]


def test_simplify_joins_chains_and_drops_dead_ends_and_dearer_twins():
    links = [(0, 1, 1), (1, 2, 2), (1, 2, 5), (2, 3, 3), (2, 4, 1), (4, 5, 1)]
    arcs, _ = usable_arcs(*priced(links, tolls={1: 10}), ints([0, 3]))
    leader = ints(range(len(links)))
    simple, terminals = simplify(arcs, np.ones(len(arcs.link), np.bool_), ints([0, 3]), leader)
    assert (terminals.tolist(), simple.price.tolist()) == ([0, 1], [16, 16])
    assert leader.tolist() == [0, 0, 2, 0, 4, 5]
