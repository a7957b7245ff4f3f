from collections import Counter
from itertools import islice

import networkx as nx
import pytest

from gnd_worker.formats.networks.load import load_with_demands, network_from_graph
from gnd_worker.model.errors import InputError
from gnd_worker.model.network import Network, Resource
from gnd_worker.model.requests import REQUEST_MODELS
from gnd_worker.studies.traffic import KINDS, MEAN_DEMAND, Traffic, with_synthetic_costs

RING = network_from_graph(nx.cycle_graph(6))


def draw(traffic, count, *kinds, **options):
    return list(islice(traffic.requests(kinds, **options), count))


def test_a_seed_decides_the_stream():
    first, again, other = (draw(Traffic(RING, seed=seed), 50, *KINDS) for seed in (1, 1, 2))
    assert first == again != other


def test_pairs_follow_the_matrix():
    matrix = {("0", "1"): 3.0, ("2", "5"): 1.0, ("3", "4"): 0.0, ("1", "1"): 9.0}
    pairs = Counter((r["source"], r["target"]) for r in draw(Traffic(RING, matrix), 4000))
    assert pairs.keys() == {("0", "1"), ("2", "5")}
    assert pairs["0", "1"] == pytest.approx(3000, rel=0.05)


@pytest.mark.parametrize("directed", [False, True])
def test_every_request_is_valid_and_can_be_served(directed):
    graph = nx.relabel_nodes(nx.gnm_random_graph(30, 36, seed=3, directed=directed), str)
    graph.add_edges_from([("x", "y"), ("y", "x"), ("loop", "loop")])
    requests = draw(Traffic(network_from_graph(graph)), 400, *KINDS)
    assert {request["kind"] for request in requests} == set(KINDS)
    for request in requests:
        REQUEST_MODELS[request["kind"]].model_validate(request)
        terminals = request.get("terminals", [])
        targets = request.get("targets") or [request.get("target")]
        pairs = [(request["source"], target) for target in targets] if "source" in request else []
        pairs += [(a, b) for a in terminals for b in terminals if a != b]
        assert all(a != b and nx.has_path(graph, a, b) for a, b in pairs)


def test_churn_keeps_a_bounded_number_active():
    active, sizes = set(), []
    for request in draw(Traffic(RING), 300, max_active=20):
        if request["kind"] == "release":
            active.remove(request["request"])
        else:
            active.add(request["id"])
        sizes.append(len(active))
    assert set(sizes[20:]) == {19, 20}


def test_a_network_without_links_gets_choices():
    traffic = Traffic(Network(resources=(Resource(id="a"), Resource(id="b"))))
    assert sorted(draw(traffic, 1)[0]["options"]) == [["a"], ["b"]]
    with pytest.raises(InputError, match="no two nodes are joined"):
        traffic.requests(["route"])


def test_synthetic_costs_break_even_near_the_mean_load():
    network, matrix = load_with_demands("topohub:sndlib/abilene")
    graph = nx.Graph((link.source, link.target) for link in network.links)
    carried = sum(
        request["demand"] * nx.shortest_path_length(graph, request["source"], request["target"])
        for request in draw(Traffic(network, matrix, seed=5), 1000)
    )
    for link in with_synthetic_costs(network, 1000 * MEAN_DEMAND, matrix, alpha=3).links:
        break_even = (link.cost.sigma / link.cost.xi) ** (1 / 3)
        assert break_even == pytest.approx(carried / len(network.links), rel=0.25)
