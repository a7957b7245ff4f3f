"""Routes with stops, limits, backups and crossings, beside brute force and a minimum-cost flow."""

import math
from collections import Counter
from itertools import pairwise, product

import networkx as nx
import numpy as np
import pytest

from gnd_worker.oracles.effort import ROUTE
from gnd_worker.oracles.graph import SearchGaveUp, without_ways
from gnd_worker.oracles.paths import conflicts, walks
from gnd_worker.oracles.paths.cheapest import cheapest_path
from gnd_worker.oracles.paths.route import (
    Crossings,
    Disjointness,
    Limit,
    RouteQuery,
    cheapest_route,
)
from gnd_worker.oracles.trees.cheapest import cheapest_tree
from tests.support.priced_graphs import PRICE_SHAPES, grid, ints, priced, random_priced


def arcs_of(graph):
    tails = np.arange(len(graph.node_resource)).repeat(np.diff(graph.out_start))
    return list(zip(tails.tolist(), graph.out_node.tolist(), graph.out_link.tolist(), strict=True))


class Path:
    """A walk given by its links, as the test itself reads it."""

    def __init__(self, case, query, links):
        graph, prices = case
        self.links, self.nodes, self.ways = list(links), [query.stops[0]], []
        for link in links:
            ends = [int(graph.link_source[link]), int(graph.link_target[link])]
            back = ends.index(self.nodes[-1])
            self.nodes.append(ends[1 - back])
            self.ways.append(2 * link + back)
        tolled = [int(graph.node_resource[node]) for node in self.nodes]
        self.resources = self.links + [resource for resource in tolled if resource >= 0]
        self.price = math.fsum(prices[self.resources])
        self.is_within = all(lengths[self.links].sum() <= most for lengths, most in query.limits)
        disjoint = query.disjoint or Disjointness()
        self.risks = {("link", link) for link in links}
        if disjoint.nodes:
            self.risks |= {("node", node) for node in set(self.nodes) - set(query.stops)}
        for number, group in enumerate(disjoint.groups):
            if set(group.tolist()) & set(links):
                self.risks.add(("group", number))


def go_together(query, paths):
    if len(paths) == 2 and paths[0].risks & paths[1].risks:
        return False
    if query.crossings is None:
        return True
    by_resource, by_way = query.crossings
    resources = Counter(resource for path in paths for resource in path.resources)
    ways = Counter(way for path in paths for way in path.ways if len(by_way))
    return all(times <= by_resource[resource] for resource, times in resources.items()) and all(
        times <= by_way[way] for way, times in ways.items()
    )


def all_paths(case, query):
    network = nx.MultiDiGraph()
    network.add_nodes_from(query.stops)
    for tail, head, link in arcs_of(case.graph):
        network.add_edge(tail, head, link)
    legs = [
        [[key for *_, key in path] for path in nx.all_simple_edge_paths(network, *ends)]
        for ends in pairwise(query.stops)
    ]
    paths = (Path(case, query, [link for leg in walk for link in leg]) for walk in product(*legs))
    usable = (path for path in paths if path.is_within and path.price < math.inf)
    return sorted(usable, key=lambda path: path.price)


def brute_force(case, query):
    paths, best = [path for path in all_paths(case, query) if go_together(query, [path])], math.inf
    if query.disjoint is None:
        return paths[0].price if paths else best
    for place, first in enumerate(paths):
        for second in paths[place:]:
            if first.price + second.price >= best:
                break
            if go_together(query, [first, second]):
                best = first.price + second.price
    return best


def checked_paths(case, query, found):
    """The reply's paths, once they are seen to be all that the query asks for."""
    listed = found.resources.tolist()
    assert (found.backup_at >= 0) == (query.disjoint is not None)
    parts = [listed[: found.backup_at], listed[found.backup_at :]] if query.disjoint else [listed]
    links = len(case.graph.link_source)
    paths = [Path(case, query, [each for each in part if each < links]) for part in parts]
    arcs = set(arcs_of(case.graph))
    for path, part in zip(paths, parts, strict=True):
        assert path.links == part[: len(path.links)] and sorted(path.resources) == sorted(part)
        assert arcs.issuperset(zip(path.nodes, path.nodes[1:], path.links, strict=False))
        place = 0
        for stop in query.stops:
            place = path.nodes.index(stop, place)
        assert path.nodes[-1] == query.stops[-1] and path.is_within
    assert go_together(query, paths)
    assert found.resources.dtype == np.int32 and 0 <= found.floor <= found.price < math.inf
    return paths


def random_query(rng, case, vias, protect, limits, crossed):
    graph, prices = case
    nodes, links = len(graph.node_resource), len(graph.link_source)
    stops = tuple(rng.choice(nodes, 2 + vias, replace=rng.random() < 0.2).tolist())
    groups = tuple(ints(rng.choice(links, rng.integers(1, 4))) for _ in range(rng.integers(1, 4)))
    disjoint = {"link": Disjointness(), "node": Disjointness(nodes=True), None: None}.get(
        protect, Disjointness(groups=groups)
    )
    lengths = [rng.integers(4, size=links).astype(float), np.ones(links)]
    most = [float(rng.integers(2, 7) + 2 * vias), float(rng.integers(2, 4) + 2 * vias)]
    ways = 0 if graph.directed or rng.random() < 0.5 else 2 * links
    times = [0, 1, 1, 1, 1, 1, 2, 2, 2, 3, 9, 9]
    by_resource = ints(rng.choice(times, len(prices)) + (np.arange(len(prices)) >= links))
    crossings = Crossings(by_resource, ints(rng.choice(times, ways))) if crossed else None
    return RouteQuery(stops, tuple(map(Limit, lengths, most))[:limits], disjoint, None, crossings)


def tiny_cases(vias, protect, limits, crossed, count):
    rng = np.random.default_rng([vias, len(protect or ""), limits, crossed])
    for turn in range(count):
        shape, directed = list(PRICE_SHAPES)[turn % len(PRICE_SHAPES)], turn % 3 == 0
        links = 10 - vias + 6 * directed
        case = random_priced(rng, 5, links, shape, directed=directed, ring=True)
        yield case, random_query(rng, case, vias, protect, limits, crossed)


@pytest.mark.parametrize("protect", [None, "link", "node", "group"])
@pytest.mark.parametrize("vias", [0, 1, 2])
def test_every_combination_equals_brute_force(vias, protect):
    answered = 0
    for limits, crossed in product(range(3), (False, True)):
        for case, query in tiny_cases(vias, protect, limits, crossed, 14):
            found, least = cheapest_route(*case, query), brute_force(case, query)
            assert (found is None) == (least == math.inf)
            if found is not None:
                prices = [path.price for path in checked_paths(case, query, found)]
                assert prices == sorted(prices)
                expected = pytest.approx([least] * 3, rel=1e-9, abs=0)
                assert [found.price, found.floor, sum(prices)] == expected
                answered += 1
    assert 5 < answered < 84


@pytest.mark.parametrize("protect", ["link", "node", "group"])
def test_a_kept_path_gets_its_cheapest_backup(protect):
    answered = 0
    for vias, limits, crossed in product(range(2), range(3), (False, True)):
        for case, query in tiny_cases(vias, protect, limits, crossed, 7):
            paths = [path for path in all_paths(case, query) if go_together(query, [path])]
            for kept in paths[1:2]:
                prices = case.prices.copy()
                prices[kept.links] = np.inf
                query = query._replace(kept=ints(kept.resources))
                found = cheapest_route(case.graph, prices, query)
                backups = [path.price for path in paths if go_together(query, [kept, path])]
                assert (found is None) == (not backups)
                if found is not None:
                    assert checked_paths(case, query, found)[0].resources == kept.resources
                    assert found.price == pytest.approx(backups[0], rel=1e-9, abs=0)
                    answered += 1
    assert answered > 10


def flow_price(case, source, target, *, nodes):
    """Two units through split nodes. A link's two ways are never both worth taking."""
    graph, prices = case
    network = nx.MultiDiGraph()
    for node, resource in enumerate(graph.node_resource.tolist()):
        room = 1 if nodes and node not in (source, target) else 2
        toll = int(prices[resource]) if resource >= 0 else 0
        network.add_edge((node, "in"), (node, "out"), capacity=room, weight=toll)
    for tail, head, link in arcs_of(graph):
        network.add_edge((tail, "out"), (head, "in"), capacity=1, weight=int(prices[link]))
    network.nodes[source, "in"]["demand"], network.nodes[target, "out"]["demand"] = -2, 2
    try:
        return nx.min_cost_flow_cost(network)
    except nx.NetworkXUnfeasible:
        return None


@pytest.mark.parametrize("nodes", [False, True])
@pytest.mark.parametrize("kind", ["undirected", "directed", "duplex"])
def test_disjoint_pairs_equal_a_minimum_cost_flow(kind, nodes):
    rng, prices = np.random.default_rng(len(kind)), []
    directed = kind == "directed"
    for turn in range(40):
        links = 70 if directed else 45
        case = random_priced(rng, 25, links, "real", directed=directed, ring=turn % 4 > 0)
        case = case._replace(prices=np.floor(case.prices - 1) ** 2)
        if kind == "duplex":
            case = case._replace(graph=without_ways(case.graph, rng.random(2 * links) < 0.15))
        query = RouteQuery((0, 1), disjoint=Disjointness(nodes))
        found = cheapest_route(*case, query)
        prices.append(found and found.price)
        assert prices[-1] == flow_price(case, 0, 1, nodes=nodes)
        if found is not None:
            paths = checked_paths(case, query, found)
            assert all(len(set(path.nodes)) == len(path.nodes) for path in paths)
    assert 0 < prices.count(None) < 30


def test_the_cheapest_path_is_given_up_where_it_leaves_no_second():
    case = priced([(0, 1, 1), (1, 2, 1), (2, 3, 1), (0, 2, 5), (1, 3, 4)])
    assert cheapest_path(*case, 0, 3).resources.tolist() == [0, 1, 2]
    found = cheapest_route(*case, RouteQuery((0, 3), disjoint=Disjointness()))
    assert (found.resources.tolist(), found.backup_at, found.price) == ([0, 4, 3, 2], 2, 11)


def test_a_link_and_a_node_that_two_legs_cross_are_listed_twice():
    case = priced([(0, 1, 1), (1, 2, 10), (1, 3, 100)], tolls={1: 0.25, 2: 0.5})
    found = cheapest_route(*case, RouteQuery((0, 2, 3)))
    assert (found.resources.tolist(), found.price) == ([0, 1, 1, 2, 3, 4, 3], 122)


def test_a_search_that_is_cut_short_never_claims_too_much(monkeypatch):
    monkeypatch.setattr(conflicts, "ROUTE", ROUTE._replace(most_work=20_000))
    monkeypatch.setattr(walks, "ROUTE", ROUTE._replace(walk_work=150))
    outcomes = Counter()
    for protect in (None, "node", "group"):
        for case, query in tiny_cases(1, protect, 2, True, 60):
            least = brute_force(case, query)
            try:
                found = cheapest_route(*case, query)
            except SearchGaveUp:
                outcomes["gave up"] += 1
                continue
            assert (found is None) == (least == math.inf)
            if found is not None:
                checked_paths(case, query, found)
                assert found.floor <= least * (1 + 1e-9) and least <= found.price * (1 + 1e-9)
                outcomes["exact" if found.floor == found.price else "inexact"] += 1
    assert len(outcomes) == 3


def test_a_large_network_gets_a_pair_with_every_option():
    rng = np.random.default_rng(0)
    case = grid(rng, 40, directed=False)
    links = len(case.prices)
    limits = Limit(11 - case.prices, 420.0), Limit(np.ones(links), 80.0)
    groups = tuple(ints(rng.choice(links, 4)) for _ in range(200))
    query = RouteQuery((45, 830, 1550), limits, Disjointness(groups=groups))
    found = cheapest_route(*case, query)
    checked_paths(case, query, found)
    assert found.price < 1.5 * found.floor


def test_a_tree_on_a_duplex_view_is_that_of_the_same_arcs_as_links():
    rng, answered = np.random.default_rng(1), 0
    for _ in range(60):
        graph, prices = random_priced(rng, 24, 34, "real", directed=False, ring=True)
        view = without_ways(graph, rng.random(68) < 0.1)
        arcs = arcs_of(view)
        tolls = {v: prices[each] for v, each in enumerate(graph.node_resource) if each >= 0}
        links = [(tail, head, prices[link]) for tail, head, link in arcs]
        plain = priced(links, directed=True, tolls=tolls, nodes=24)
        found, expected = (
            cheapest_tree(*each, 0, ints([1, 2, 3])) for each in ((view, prices), plain)
        )
        assert (found is None) == (expected is None)
        if found is not None:
            assert found.price == pytest.approx(expected.price)
            chosen = nx.DiGraph(
                (tail, head) for tail, head, link in arcs if link in found.resources
            )
            assert {1, 2, 3} <= nx.descendants(chosen, 0)
            answered += 1
    assert answered > 30
