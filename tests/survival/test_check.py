import random
from itertools import permutations

import numpy as np
import pytest

from gnd_worker.model.rules import Survive
from gnd_worker.oracles.graph import build_graph
from gnd_worker.survival.check import MAX_DIRECTED_GROUP, Survival
from gnd_worker.survival.ends import Ends
from tests.support.survival_checker import unsafe

EVERY_MODE = pytest.mark.parametrize(
    ("directed", "survive"), [(d, s) for d in (False, True) for s in Survive]
)


def ints(values):
    return np.array(list(values), np.int32)


def graph_of(links, nodes, directed):
    sources, targets = (ints(ends) for ends in zip(*links, strict=True))
    return build_graph(sources, targets, np.full(nodes, -1, np.int32), directed=directed)


class Case:
    """A random multigraph with loops, bridges, cut nodes and links that are down."""

    def __init__(self, seed, directed, survive, most_links=18):
        self.rng = rng = random.Random(seed)
        nodes = rng.randint(2, 8)
        count = min(rng.randint(nodes, (3 if directed else 2) * nodes), most_links)
        links = [(rng.randrange(nodes), rng.randrange(nodes)) for _ in range(count)]
        pairs = [rng.choices(range(nodes), k=2) for _ in range(rng.choice([0, 1, 3, 40]))]
        group = tuple(sorted(rng.sample(range(nodes), rng.randint(1, nodes))))
        groups = (group,) if not pairs or rng.random() < 0.2 else ()
        ends = Ends(ints(s for s, _ in pairs), ints(t for _, t in pairs), groups)
        self.pairs = {*map(tuple, pairs), *(p for g in groups for p in permutations(g, 2))}
        self.links, self.mode = dict(enumerate(links)), (directed, survive)
        self.up = self.some(0.92)
        self.prices = np.array([float(rng.randint(0, 9)) for _ in links])
        self.survival = Survival(graph_of(links, nodes, directed), survive, self.up, ends)

    def some(self, share):
        return np.array([self.rng.random() < share for _ in self.links])

    def is_safe(self, on):
        up, on = np.flatnonzero(self.up).tolist(), np.flatnonzero(on).tolist()
        return unsafe(self.links, *self.mode, up, on, self.pairs) is None


@EVERY_MODE
def test_the_check_agrees_with_trying_every_failure(directed, survive):
    verdicts = []
    for seed in range(250):
        case = Case(seed, directed, survive)
        on = case.some(0.85)
        verdicts.append(case.is_safe(on))
        assert case.survival.holds(on) == verdicts[-1], seed
    assert 50 < sum(verdicts) < 220


@EVERY_MODE
def test_completed_and_pruned_links_survive_with_none_to_spare(directed, survive):
    for seed in range(30):
        case = Case(seed, directed, survive)
        start = case.some(0.3)
        on = case.survival.complete(start, case.prices)
        assert not (start & case.up & ~on).any()
        assert not (on & ~case.up).any()
        on = case.survival.prune(on, np.flatnonzero(on))
        assert case.is_safe(on), seed
        for link in np.flatnonzero(on):
            assert not case.is_safe(on & (np.arange(len(on)) != link)), seed


def test_two_terminals_must_not_depend_on_a_third():
    # Two triangles meet at node 0, which also has a stub; link 7 goes round it.
    links = [(0, 1), (1, 2), (2, 0), (0, 3), (3, 4), (4, 0), (0, 5), (2, 4)]
    up, ends = np.ones(8, np.bool_), Ends(ints([]), ints([]), ((0, 1, 3, 5),))
    on = np.arange(8) < 7
    assert Survival(graph_of(links, 6, False), Survive.LINK, up, ends).holds(on)
    assert not Survival(graph_of(links, 6, False), Survive.NODE, up, ends).holds(on)


def test_a_very_large_directed_group_keeps_every_link_on():
    nodes = MAX_DIRECTED_GROUP + 1
    links = [(node, (node + step) % nodes) for node in range(nodes) for step in (1, 2, 3)]
    up, ends = np.ones(len(links), np.bool_), Ends(ints([]), ints([]), (tuple(range(nodes)),))
    survival = Survival(graph_of(links, nodes, True), Survive.LINK, up, ends)
    assert survival.complete(~up, np.ones(len(links))).all()
