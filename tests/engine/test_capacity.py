"""Resizes, duplex links and the utilisation limit."""

import pytest

from gnd_worker import Choice, Engine, InputError
from gnd_worker.engine.responder import Responder
from gnd_worker.model.rules import OperatingRules
from tests.support.plain_model import ask, linear, network_of, release, resize, route, told

PAIR = network_of(*(("A B", linear(n, id=f"L{n}", capacity=10 * n)) for n in (1, 2)))
LIMITED = OperatingRules(max_utilisation=0.8)


def test_a_resize_stays_then_moves_then_is_refused():
    responder = Responder(PAIR)
    replies = ask(responder, route("r", "A", "B"), *(resize(n, "r", n) for n in (10, 15, 21)))
    assert told(replies)[1:] == [
        "10 resized L1",
        "15 resized L2",
        "r rerouted capacity L2",
        "21 rejected no_capacity",
    ]
    assert "keeps its demand of 15" in replies[-1]["error"]["message"]
    assert sum(reply.get("marginal_cost", 0) for reply in replies) == responder.summary().cost == 30


def test_a_pinned_request_does_not_move_to_grow():
    replies = ask(Responder(PAIR), route("r", "A", "B", pinned=True), resize("g", "r", 15))
    assert told(replies)[1:] == ["g rejected no_capacity"]


def test_loads_are_exact_after_any_number_of_resizes():
    responder = Responder(network_of("A B"))
    ask(responder, route("r", "A", "B"), route("other", "A", "B", 0.1))
    ask(responder, *(resize(n, "r", 0.7 * 10.0 ** (n % 23 - 9)) for n in range(300)))
    (again,) = ask(responder, route("r", "A", "B"))
    assert (again["duplicate"], again["demand"]) == (True, 0.7 * 10.0**-9)
    ask(responder, release("x", "r"))
    assert responder.loads().tolist() == [0.1]


def test_only_an_active_request_is_resized():
    (reply,) = ask(Responder(PAIR), resize("g", "nobody", 2))
    assert reply["error"]["code"] == "unknown_request"


@pytest.mark.parametrize("policy", ["primal-dual", "greedy", "fractional"])
def test_a_duplex_link_has_its_capacity_each_way_and_its_cost_on_the_sum(policy):
    responder = Responder(network_of(("A B", {"capacity": 10}), duplex=True), policy=policy)
    back = {"kind": "multicast", "source": "B", "targets": ["A"]}
    both = {"kind": "connect", "terminals": ["A", "B"]}
    replies = ask(
        responder,
        route(1, "A", "B", 9),
        {"id": 2, **back, "demand": 7},
        {"id": 3, **both, "demand": 2},
        {"id": 4, **both},
        route(5, "A", "B"),
        route(6, "B", "A", 2),
    )
    assert [reply["id"] for reply in replies if "error" in reply] == ["3", "5"]
    assert "'AB' has 1 of 10 free" in replies[2]["error"]["message"]
    summary = responder.summary()
    assert (summary.cost, summary.peak_utilisation) == (10 + 19**2, 1)


def test_the_limit_is_passed_only_when_nothing_stays_within_it():
    responder = Responder(PAIR, rules=LIMITED)
    demands = {"a": 8, "b": 1, "c": 15, "d": 2}
    replies = ask(responder, *(route(name, "A", "B", demand) for name, demand in demands.items()))
    assert told(replies) == ["a assigned L1", "b assigned L2", "c assigned L2", "d assigned L1"]
    assert told(ask(responder, release("x", "c"))) == ["x released L2", "d rerouted capacity L2"]


def test_others_make_way_for_a_pinned_request_that_grows_past_the_limit():
    responder = Responder(PAIR, rules=LIMITED)
    ask(responder, route("r", "A", "B", pinned=True), route(1, "A", "B"), route(3, "A", "B", 3))
    assert told(ask(responder, resize("g", "r", 6))) == ["g resized L1", "3 rerouted capacity L2"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"policy": "fractional", "survive": "link"}, "cannot honour --survive"),
        ({"policy": "fractional", "max_utilisation": 0.8}, "cannot honour --max-utilisation"),
        ({"max_utilisation": 80}, "such as 0.8"),
        ({"move_budget": float("nan")}, "--move-budget"),
        ({"survive": "duct"}, "link or node"),
    ],
)
def test_a_rule_that_cannot_be_honoured_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        Engine(PAIR, **settings)


def test_an_overload_that_cannot_be_relieved_costs_bounded_work():
    asked = []

    def only_link(request, prices):
        asked.append(request["id"])
        return Choice(["AB"], 0)

    engine = Engine(
        network_of(("A B", {"capacity": 100})), oracles={"own": only_link}, max_utilisation=0.8
    )
    for n in range(90):
        engine.submit({"id": n, "kind": "own"})
    before = len(asked)
    for n in range(2000):
        engine.submit(resize(f"g{n}", n % 90, 1))
    assert 100 < len(asked) - before < 2 * 2000
