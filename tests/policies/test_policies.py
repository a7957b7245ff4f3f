import json
import random
from collections import Counter

import msgspec
import networkx as nx
import pytest

from gnd_worker.engine.responder import Responder
from gnd_worker.model.errors import InputError
from gnd_worker.model.plan import Plan, Stage
from tests.support.plain_model import (
    PlainModel,
    ask,
    network_of,
    random_network,
    random_request,
    route,
    weight_on,
)


def price_under(policy, model, tau, name, load, weight):
    if policy == "greedy":
        return model.cost({name: load + weight}) - model.cost({name: load})
    if policy == "shortest-path":
        return model.cost({name: 1}) * weight
    return model.paper_price(name, load, weight, tau)


@pytest.mark.parametrize("policy", ["primal-dual", "greedy", "shortest-path"])
@pytest.mark.parametrize("seed", range(15))
def test_every_route_is_a_cheapest_path_at_the_policys_prices(policy, seed):
    rng = random.Random(seed)
    model = PlainModel(random_network(rng, 15, 35, fixed_only=seed % 3 == 0))
    tau = rng.choice([1, 1.7])
    responder = Responder(model.network, policy=policy, tau=tau)
    graph, loads = model.graph(model.links), Counter()
    for number in range(40):
        request = random_request(rng, model, number, ["route"])
        prices = Counter()
        for name in model.costs:
            prices[name] = price_under(
                policy, model, tau, name, loads[name], weight_on(request, name)
            )

        def step(_, head, parallel, prices=prices):
            return min(prices[link] for link in parallel) + prices[f"node:{head}"]

        cheapest = prices[f"node:{request['source']}"] + nx.dijkstra_path_length(
            graph, request["source"], request["target"], step
        )
        (reply,) = ask(responder, request)
        assert sum(prices[name] for name in reply["resources"]) == pytest.approx(cheapest)
        path = reply["path"]
        assert (path[0], path[-1]) == (request["source"], request["target"])
        assert all(map(graph.has_edge, path, path[1:], reply["resources"]))
        before = model.cost(loads)
        loads.update({name: weight_on(request, name) for name in reply["resources"]})
        assert reply["marginal_cost"] == pytest.approx(model.cost(loads) - before, abs=1e-6)
        assert responder.summary().cost == pytest.approx(model.cost(loads))


def test_every_reference_case_costs_what_it_should(reference_cases):
    for case in reference_cases:
        for policy in ("primal-dual", "greedy", "shortest-path"):
            responder = Responder(case.network, policy=policy)
            responder.answer_all(case.today)
            expected = case.expected[policy.replace("-", "_")]
            assert responder.summary().cost == pytest.approx(expected, rel=0.005), case.name


def test_ties_go_to_the_fewest_links_then_the_first():
    free = {"cost": {}}
    network = network_of(("A B", free), ("B C", free), ("A C", free), ("C A", free))
    assert ask(Responder(network), route(1, "A", "C"))[0]["resources"] == ["AC"]


def test_a_route_to_its_own_source_loads_only_that_node():
    responder = Responder(network_of("A B", nodes=[{"id": "B", "cost": {"sigma": 3}}]))
    at_a, at_b = ask(responder, route(1, "A", "A"), route(2, "B", "B"))
    assert (at_a["resources"], at_a["path"], at_a["marginal_cost"]) == ([], ["A"], 0)
    assert (at_b["resources"], at_b["marginal_cost"]) == (["node:B"], 3)


def test_the_unit_of_load_changes_no_reply():
    def paths(unit):
        links = [("A B", 1), ("A C", 0.2), ("C B", 0.3)]
        costed = [(e, {"cost": {"sigma": 9, "xi": xi / unit**2, "alpha": 2}}) for e, xi in links]
        requests = [route(n, "A", "B", unit * (1 + n % 3)) for n in range(30)]
        return [reply["path"] for reply in ask(Responder(network_of(*costed)), *requests)]

    assert paths(1) == paths(2**-20)
    assert len(set(map(tuple, paths(1)))) == 2


def plan_of(*stages, network="net"):
    listed = tuple(Stage(up_to=up_to, switch_on=tuple(links.split())) for up_to, links in stages)
    return Plan(network=network, expected_demand=1, stages=listed)


def test_a_plan_keeps_links_dark_until_their_stage():
    network = network_of("A B", "B A", "B C")
    responder = Responder(network, plan=plan_of((2, "AB"), (8, "BA")))
    replies = ask(responder, *(route(n, "A", "B") for n in range(3)))
    assert [reply["resources"] for reply in replies] == [["AB"], ["AB"], ["BA"]]
    assert responder.summary().plan_stage == 2
    assert ask(responder, route("off the plan", "A", "C"))[0]["path"] == ["A", "B", "C"]


def test_the_guard_overrules_a_bad_plan():
    network = network_of("A B", "A C", "C D", "D B")
    responder = Responder(network, plan=plan_of((100, "AC CD DB")))
    light, heavy = ask(responder, route(1, "A", "B", 0.1), route(2, "A", "B", 50))
    assert (light["resources"], heavy["resources"]) == (["AC", "CD", "DB"], ["AB"])
    assert responder.summary().guard_interventions == 1


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"plan": plan_of((1, "AB"), network="other")}, "for the network 'other'"),
        ({"plan": plan_of((1, "XY"))}, "names 'XY'"),
        ({"policy": "planned"}, "needs a plan"),
        ({"policy": "greedy", "plan": plan_of((1, "AB"))}, "uses no plan"),
        ({"tau": 0.5}, "--tau 1 or more"),
        ({"tau": float("nan")}, "--tau 1 or more"),
        ({"tau": 1e250}, "overflow"),
    ],
)
def test_settings_that_do_not_fit_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Responder(network_of("A B"), **settings)


def test_a_cost_that_would_overflow_is_refused_at_load_time():
    with pytest.raises(InputError, match="'AB'"):
        Responder(network_of(("A B", {"cost": {"xi": 1e308, "alpha": 3}})))


@pytest.mark.parametrize("policy", ["primal-dual", "greedy", "shortest-path", "fractional"])
@pytest.mark.parametrize("alpha", [1, 1.0001, 2, 2.5, 32])
def test_extreme_demands_never_give_a_number_that_is_not_finite(policy, alpha):
    cost = {"cost": {"sigma": 5, "xi": 2, "alpha": alpha}}
    responder = Responder(
        network_of(("A B", cost), ("B A", cost), ("B C", {"cost": {}})), policy=policy
    )
    demands = [5e-324, 1e-200, 1, 1e8, 1e140, 1e289, 1.7e308]
    requests = [route(f"{d}{s}", s, "C", d) for d in demands for s in "ABC"]
    for reply in ask(responder, *requests):
        assert reply.get("marginal_cost") is not None or reply["error"]["code"] == "too_large"
    assert ask(responder, route("after", "A", "C"))[0]["status"] == "assigned"
    json.dumps(msgspec.to_builtins(responder.summary()), allow_nan=False)
