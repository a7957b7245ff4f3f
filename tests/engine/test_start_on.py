"""Circuits that exist already: requests beside the replies that they must get."""

import pytest

from gnd_worker.engine.responder import Responder
from gnd_worker.model.rules import OperatingRules
from tests.support.every_feature import random_stream
from tests.support.plain_model import ask, drain, network_of, release, route, switch, told

LINKS = [("A B", {"capacity": 5, "latency": 1}), ("A C", {"latency": 2}), ("C B", {"latency": 2})]
NETWORK = network_of(
    *LINKS, "C D", ("C D", {"id": "twin"}), nodes=[{"id": "C", "capacity": 50, "label": "Core"}]
)
AB = {"source": "A", "target": "B"}
TREE = {"kind": "connect", "terminals": ["A", "B"]}
CHOICE = {"kind": "choose", "options": [["AB"], ["AC", "CD"]]}


@pytest.mark.parametrize(
    ("fields", "start_on", "reply"),
    [
        (AB, "AC CB", "AC CB node:C"),
        (AB, "CB node:C AC", "AC CB node:C"),
        (AB, "A Core B", "AC CB node:C"),
        (AB, "node:A node:B", "AB"),
        (AB | {"via": ["D"]}, "AC CD CD CB", "AC CD CD CB node:C node:C"),
        (AB | {"protect": "node"}, "AC CB AB", "AC CB node:C | AB"),
        (AB | {"protect": "link"}, "A C B A B", "AC CB node:C | AB"),
        (AB | {"protect": "link"}, "AC CB", "AC CB node:C | AB"),
        (TREE, "CB AC", "CB AC node:C"),
        ({"kind": "multicast", "source": "D", "targets": ["B"]}, "twin CB", "twin CB node:C"),
        (CHOICE, "CD AC", "AC CD"),
    ],
)
def test_it_becomes_the_reply(fields, start_on, reply):
    responder = Responder(NETWORK)
    request = {"id": "r", "start_on": start_on.split(), **fields}
    assert told(ask(responder, request | {"dry_run": True})) == [f"r quoted {reply}"]
    assert told(ask(responder, request)) == [f"r assigned {reply}"]
    assert responder.summary().guarantee is None
    ask(responder, release(1, "r"))
    assert not responder.loads().any()


@pytest.mark.parametrize(
    ("fields", "start_on", "code", "words"),
    [
        (AB, "", "invalid_request", "stops at 'A'"),
        (AB, "AC", "invalid_request", "no path from 'A' to 'B': it stops at 'C'"),
        (AB, "AB CD", "invalid_request", "'CD' is not on its path"),
        (AB, "AB node:C", "invalid_request", "do not touch 'node:C'"),
        (AB, "AC CD twin CB", "invalid_request", "passes a node twice"),
        (AB, "A D B", "invalid_request", "no link leads from 'A' to 'D'"),
        (AB, "A C D", "invalid_request", "several links lead from 'C' to 'D': 'CD', 'twin'"),
        (AB, "AC CX", "unknown_resource", "'CX'"),
        (AB | {"avoid": ["C"]}, "AC CB", "invalid_request", "'avoid'"),
        (AB | {"max_hops": 1}, "AC CB", "invalid_request", "'max_hops'"),
        (AB | {"max_latency": 3}, "AC CB", "invalid_request", "'max_latency'"),
        (AB | {"via": ["C"]}, "AB", "invalid_request", "'via'"),
        (AB | {"protect": "link"}, "AB AB", "invalid_request", "'protect'"),
        (AB | {"demand": 6}, "AB", "no_capacity", "'AB' has 5 of 5 free"),
        (TREE, "AC", "invalid_request", "do not lead from 'A' to 'B'"),
        (TREE, "AB AC CB", "invalid_request", "circle"),
        (CHOICE, "AC", "invalid_request", "none of the options"),
    ],
)
def test_what_does_not_serve_it_is_refused(fields, start_on, code, words):
    responder = Responder(NETWORK, policy="adaptive")
    (reply,) = ask(responder, {"id": "r", "start_on": start_on.split(), **fields})
    assert reply["error"]["code"] == code and words in reply["error"]["message"]
    assert not responder.loads().any()


def test_a_directed_link_leads_one_way():
    responder = Responder(network_of("A B", "B A", directed=True))
    asked = route("r", "A", "B", start_on=["BA"]), TREE | {"id": "t", "start_on": ["AB"]}
    assert [reply["status"] for reply in ask(responder, *asked)] == ["rejected"] * 2
    assert told(ask(responder, TREE | {"id": "u", "start_on": ["AB", "BA"]})) == [
        "u assigned AB BA"
    ]


def test_it_may_start_on_a_drained_link_but_not_a_failed_one_and_later_moves():
    responder = Responder(network_of("A B", "A C", "C B"))
    ask(responder, switch(1, "AB", False), drain(2, "AC"))
    replies = ask(
        responder,
        route("r", "A", "B", start_on=["AB"]),
        route("s", "A", "B", start_on=["AC", "CB"]),
    )
    assert told(replies) == ["r rejected invalid_request", "s assigned AC CB"]
    assert told(ask(responder, switch(3, "AB", True))) == ["3 applied", "s rerouted drain AB"]


def test_one_beyond_the_limit_on_stretch_is_taken_and_then_moved():
    responder = Responder(network_of(*LINKS), rules=OperatingRules(max_stretch=2))
    replies = ask(responder, route("r", "A", "B", start_on=["AC", "CB"]))
    assert told(replies) == ["r assigned AC CB", "r rerouted stretch AB"]


@pytest.mark.parametrize("seed", [1, 2, 5, 7, 8, 11])
def test_every_reply_is_taken_back_as_it_was_given(seed):
    network, _, messages = random_stream(seed)
    asked = [m for m in messages if m.get("kind") not in ("tick", "link", "release", "resize")]
    first, second, taken = Responder(network, policy="greedy"), Responder(network), 0
    for request in asked:
        reply = ask(first, request)[0]
        if reply["status"] == "assigned" and "duplicate" not in reply:
            listed = reply["resources"] + reply.get("backup", {}).get("resources", [])
            again = ask(second, request | {"start_on": listed})[0]
            assert again | {"sequence": 0} == reply | {"sequence": 0}
            taken += 1
    assert taken > 40
