import random

import networkx as nx
import pytest

from gnd_worker.bound.lower_bound import lower_bound
from gnd_worker.bound.search import BoundSearch
from gnd_worker.engine.responder import Responder
from tests.support.convex import convex_optimum, model_without_fixed_costs
from tests.support.plain_model import (
    PlainModel,
    ask,
    network_of,
    random_network,
    random_request,
    release,
    route,
    switch,
)

ROUNDING = 1 + 1e-9


def workload_of(network, *requests):
    responder = Responder(network)
    ask(responder, *requests)
    return responder.workload()


def finished_search(workload):
    search = BoundSearch(workload)
    for _ in search.steps(2_000_000):
        pass
    return search


@pytest.mark.parametrize("seed", range(40))
def test_it_is_true_at_every_step_and_with_any_budget(seed):
    rng = random.Random(seed)
    model = PlainModel(random_network(rng, fixed_only=True))
    requests = [random_request(rng, model, number) for number in range(4)]
    workload, optimum = workload_of(model.network, *requests), model.optimum(requests)
    for budget in (30, 300, 3000, 1_000_000):
        search = BoundSearch(workload)
        bounds = [search.bound for _ in search.steps(budget)] + [search.bound]
        assert bounds == sorted(bounds)
        assert 0 <= bounds[-1] <= optimum * ROUNDING


@pytest.mark.parametrize("seed", range(40))
def test_an_old_certificate_is_true_for_what_comes_later(seed):
    rng = random.Random(seed)
    model = PlainModel(random_network(rng, fixed_only=True))
    requests = [random_request(rng, model, number) for number in range(5)]
    responder = Responder(model.network)
    ask(responder, *requests[:3])
    search = finished_search(responder.workload())
    certificate = search.certificate()
    if certificate is None:
        assert search.bound == 0
        return
    assert certificate.bound_for(responder.workload()) >= search.bound / ROUNDING
    active = requests[:3]
    for change in (requests[3], release("a", 0), release("b", 1), requests[4], release("c", 2)):
        ask(responder, change)
        active = [r for r in (*active, change) if r["id"] != change.get("request")]
        active = [r for r in active if r["kind"] != "release"]
        assert certificate.bound_for(responder.workload()) <= model.optimum(active) * ROUNDING


@pytest.mark.parametrize("seed", range(20))
def test_without_fixed_costs_it_meets_a_convex_solver(seed):
    rng = random.Random(seed)
    model = model_without_fixed_costs(rng)
    requests = [random_request(rng, model, number, ("route", "choose")) for number in range(6)]
    bound = lower_bound(workload_of(model.network, *requests))
    optimum = convex_optimum(model, requests)
    assert 0.98 * optimum - 1e-6 <= bound <= optimum * 1.00001 + 1e-6


def test_where_fixed_costs_are_all_it_is_the_spanning_tree():
    rng, graph = random.Random(0), nx.petersen_graph()
    nx.set_edge_attributes(graph, {edge: rng.uniform(1e6, 9e6) for edge in graph.edges}, "weight")
    links = [
        (f"{a} {b}", {"cost": {"sigma": sigma, "xi": 1, "alpha": 2}})
        for a, b, sigma in graph.edges(data="weight")
    ]
    workload = workload_of(network_of(*links), *(route(n, 0, n) for n in range(1, 10)))
    tree = nx.minimum_spanning_tree(graph).size("weight")
    assert lower_bound(workload) == pytest.approx(tree, rel=1e-3)


def test_a_certificate_from_while_a_link_was_down_ends_when_it_is_back():
    responder = Responder(network_of("A B", "A C", "C B"))
    ask(responder, switch("down", "AB", False), route(1, "A", "B", 10))
    certificate = finished_search(responder.workload()).certificate()
    assert certificate.bound_for(responder.workload()) == pytest.approx(220, rel=1e-3)
    ask(responder, switch("up", "AB", True))
    assert certificate.bound_for(responder.workload()) == 0
    assert 90 < lower_bound(responder.workload()) < 97


def test_with_nothing_active_it_is_zero():
    assert lower_bound(workload_of(network_of("A B"), route(1, "A", "B"), release(2, 1))) == 0


def test_it_is_tight_on_every_reference_case(reference_cases):
    for case in reference_cases:
        bound = lower_bound(workload_of(case.network, *case.today))
        assert 0.97 * case.expected["lower_bound"] <= bound, case.name
        assert bound <= case.expected["best_known"], case.name
