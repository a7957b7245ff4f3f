"""Dry runs, metadata and null fields."""

import pytest

from gnd_worker import Choice, Engine
from gnd_worker.engine.responder import Responder
from gnd_worker.policies.names import PolicyName
from tests.support.plain_model import (
    ask,
    network_of,
    random_plan,
    release,
    resize,
    route,
    switch,
)

RING = network_of("A B", "B C", ("C A", {"capacity": 9}))
TICKET = {"ticket": 7, "demand": {"demand": ["é", None]}}


@pytest.mark.parametrize("policy", PolicyName)
def test_a_dry_run_gets_the_real_reply_and_changes_nothing(policy):
    plan = random_plan(0, RING) if policy == "planned" else None
    quoted, plain = (Responder(RING, policy=policy, plan=plan) for _ in range(2))
    for number, demand in enumerate((0.1, 4, 0.3, 8, 1e300)):
        request = route(number, "A", "C", demand)
        (quote,) = ask(quoted, request | {"dry_run": True})
        assert quoted.summary() == plain.summary()
        (reply, *_) = replies = ask(plain, request)
        assert quote == reply | {"status": "rejected" if "error" in reply else "quoted"}
        assert ask(quoted, request) == replies


def test_metadata_comes_back_on_every_reply_about_its_request():
    replies = ask(
        Responder(RING),
        *(route(name, "A", "B", metadata=TICKET) for name in ("r", "r", "s")),
        route("bad", "A", "nowhere", metadata=TICKET),
        route("elsewhere", "A", "B", network="other", metadata=TICKET),
        *(resize(n, "r", n) for n in (2, 3)),
        switch("f", "AB", False),
        resize("too much", "r", 99),
        release("x", "s"),
        switch("g", "BC", False),
    )
    assert {reply["status"] for reply in replies} >= {"resized", "rerouted", "released", "dropped"}
    assert [reply["id"] for reply in replies if reply.get("metadata") != TICKET] == ["f", "g"]


def test_a_release_with_metadata_of_its_own_gets_that():
    own = release("x", "r") | {"metadata": {"by": "cron"}}
    _, reply = ask(Responder(RING), route("r", "A", "B", metadata=TICKET), own)
    assert reply["metadata"] == {"by": "cron"}


@pytest.mark.parametrize(
    ("metadata", "code"),
    [
        ({"a": "x" * 4088}, None),
        ({"a": "x" * 4089}, "too_large"),
        ({"a": "\ud800"}, "invalid_request"),
        ([1], "invalid_request"),
    ],
)
def test_metadata_is_an_object_of_at_most_4_kb(metadata, code):
    (reply,) = ask(Responder(RING), route("r", "A", "B", metadata=metadata))
    assert reply.get("error", {}).get("code") == code
    assert ("metadata" in reply) is (code is None)


def test_null_means_absent_even_in_a_field_of_another_kind():
    unset = dict.fromkeys(["kind", "demand", "network", "terminals", "via", "pinned", "request"])
    plain = [{"id": "r", "source": "A", "target": "B"}, release("x", "r")]
    responder = Responder(RING)
    assert ask(responder, *(unset | message for message in plain)) == ask(Responder(RING), *plain)
    assert ask(responder, plain[1])[0]["duplicate"]
    assert "error" in ask(responder, route("typo", "A", "B", demmand=None))[0]


def test_a_kind_of_ones_own_keeps_fields_that_share_a_name_with_an_option():
    seen = []
    engine = Engine(RING, oracles={"own": lambda fields, _: seen.append(fields) or Choice([], 0)})
    (reply,) = engine.submit({"kind": "own", "metadata": "text", "pinned": ["A"], "via": None})
    assert reply.status == "assigned"
    assert (seen[0]["metadata"], seen[0]["pinned"], seen[0]["via"]) == ("text", ["A"], None)
