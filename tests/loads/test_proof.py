import math
import random

import pytest

from gnd_worker.bound.lower_bound import lower_bound
from gnd_worker.engine.responder import Responder
from tests.support.convex import convex_optimum, model_without_fixed_costs
from tests.support.plain_model import (
    PlainModel,
    ask,
    network_of,
    random_network,
    random_plan,
    random_request,
    release,
    route,
    switch,
)

ROUNDING = 1 + 1e-9


@pytest.mark.parametrize("seed", range(80))
def test_both_bounds_and_the_guarantee_hold_against_brute_force(seed):
    rng = random.Random(seed)
    model = PlainModel(random_network(rng))
    kinds = ["route"] if seed % 2 else ["route", "connect", "multicast", "choose"]
    requests = [random_request(rng, model, number, kinds) for number in range(4)]
    optimum = model.optimum(requests)
    for plan in (None, random_plan(seed, model.network)):
        responder = Responder(model.network, plan=plan)
        ask(responder, *requests)
        summary = responder.summary()
        assert max(summary.dual_bound, lower_bound(responder.workload())) <= optimum * ROUNDING
        assert optimum <= summary.cost * ROUNDING
        # The proof goes through the dual bound, so this is stronger than a test on the optimum.
        assert summary.cost <= summary.guarantee * summary.dual_bound * ROUNDING


def test_the_bound_and_the_guarantee_follow_their_formulas():
    responder = Responder(network_of(("A B", {"cost": {"sigma": 16, "xi": 1, "alpha": 2}})))
    ask(responder, route(1, "A", "B", 0.5), route(2, "A", "B", 3))
    rho, loss = 2 * math.e, 2 * (1 + 2 / math.e**2)
    floor = sum(
        4 * w + 2 * load * w / rho + 2 * w**2 / math.e**2 for load, w in [(0, 0.5), (0.5, 3)]
    )
    summary = responder.summary()
    assert summary.dual_bound == pytest.approx((floor - 3.5**2 / rho**2) / loss)
    assert summary.guarantee == pytest.approx(loss * (4 / 0.5 + (2 * math.e) ** 2))


@pytest.mark.parametrize("seed", range(15))
def test_the_fractional_policy_against_a_convex_solver(seed):
    rng = random.Random(seed)
    model = model_without_fixed_costs(rng)
    responder = Responder(model.network, policy="fractional")
    requests = [random_request(rng, model, number) for number in range(6)]
    for request in requests:
        (reply,) = ask(responder, request)
        assert sum(part["share"] for part in reply["shares"]) == 1
        assert "resources" not in reply
    summary, optimum = responder.summary(), convex_optimum(model, requests)
    assert max(summary.dual_bound, lower_bound(responder.workload())) <= optimum * 1.00001 + 1e-6
    assert optimum <= summary.cost * 1.00001 + 1e-6
    assert summary.cost <= summary.guarantee * summary.dual_bound * ROUNDING
    assert summary.guarantee <= (1.05 * model.top_alpha) ** model.top_alpha


@pytest.mark.parametrize("seed", range(15))
def test_the_fractional_guarantee_holds_with_fixed_costs(seed):
    rng = random.Random(seed)
    model = PlainModel(random_network(rng))
    requests = [random_request(rng, model, number) for number in range(3)]
    responder = Responder(model.network, policy="fractional")
    ask(responder, *requests)
    summary = responder.summary()
    assert summary.dual_bound <= min(summary.cost, model.optimum(requests)) * ROUNDING
    assert summary.cost <= summary.guarantee * summary.dual_bound * ROUNDING


def test_fractional_shares_on_parallel_links_level_their_prices():
    links = [("A B", {"id": xi, "cost": {"xi": xi, "alpha": 2}}) for xi in (1, 2, 4)]
    responder = Responder(network_of(*links), policy="fractional")
    ask(responder, route(1, "A", "B", 7))
    assert responder.loads() == pytest.approx([4, 2, 1], rel=0.05)


def test_fractional_shares_fill_capacities_exactly():
    network = network_of(("A B", {"capacity": 3}), ("B A", {"capacity": 7}))
    responder = Responder(network, policy="fractional")
    whole, over = ask(responder, route(1, "A", "B", 10), route(2, "A", "B", 0.01))
    assert [part["share"] for part in whole["shares"]] == pytest.approx([0.3, 0.7])
    assert over["error"]["code"] == "no_capacity"


@pytest.mark.parametrize(
    ("requests", "reason"),
    [
        ([release("x", "first")], "released"),
        ([switch("x", "AB", False)], "failed link"),
        ([route("x", "A", "B", 1.5)], "capacity changed"),
        ([route("x", "A", "B", 500)], "capacity refused"),
        (
            [switch("x", "AC", False), route("y", "A", "C", 0.1), switch("z", "AC", True)],
            "came back",
        ),
        ([switch("x", "AC", False), switch("y", "AC", True)], None),
        ([route("x", "A", "B", 0.5, avoid=["AB"]), route("y", "A", "nowhere")], None),
    ],
)
def test_the_claims_go_exactly_when_their_proof_stops_applying(requests, reason):
    network = network_of(("A B", {"capacity": 2}), ("A C", {"capacity": 99}), "C B")
    responder = Responder(network)
    ask(responder, route("first", "A", "B"), *requests)
    summary = responder.summary()
    assert (summary.guarantee is None) == (summary.dual_bound is None) == (reason is not None)
    assert reason is None or reason in summary.no_guarantee_reason


@pytest.mark.parametrize(
    ("policy", "cost", "reason"),
    [("primal-dual", {"sigma": 4}, "'AB' has a fixed cost"), ("greedy", {}, "greedy")],
)
def test_some_streams_have_no_proof(policy, cost, reason):
    summary = Responder(network_of(("A B", {"cost": cost})), policy=policy).summary()
    assert summary.guarantee is summary.dual_bound is None
    assert reason in summary.no_guarantee_reason
