"""The adaptive policy's promises: its budget, its state, and what it must never move."""

import json
import random

import pytest

from gnd_worker.engine.responder import Responder
from gnd_worker.model.errors import InputError
from gnd_worker.model.plan import Plan, Stage
from gnd_worker.model.rules import OperatingRules
from gnd_worker.planner.live import planner
from gnd_worker.policies.adaptive import memory
from gnd_worker.state.store import MemoryStore
from tests.support.plain_model import (
    PlainModel,
    ask,
    drain,
    encode,
    network_of,
    random_network,
    random_request,
    release,
    resize,
    route,
    switch,
)

COSTLY = {"sigma": 1000, "xi": 0.001, "alpha": 2}
SHORT_CUT = ("A C", {"cost": COSTLY | {"sigma": 1500}})
TRIANGLE = network_of("A B", "B C", SHORT_CUT, default_cost=COSTLY)


def adaptive(network, store=None, plan=None, **rules):
    rules = OperatingRules(**rules)
    return Responder(network, policy="adaptive", store=store, plan=plan, rules=rules)


def lit(responder):
    names = responder.layout.resource_ids
    return {name for name, load in zip(names, responder.loads(), strict=True) if load}


def savings(replies):
    return [reply for reply in replies if reply.get("reason") == "saving"]


def churn(count, prefix="c"):
    """Routes on AB that come and go, and so earn credit."""
    names = [f"{prefix}{n}" for n in range(count)]
    return [message for n in names for message in (route(n, "A", "B"), release(f"x{n}", n))]


def all_three_lit(**short_cut):
    """The store of a triangle that ran on shortest paths."""
    store = MemoryStore()
    before = Responder(TRIANGLE, policy="shortest-path", store=store)
    ask(before, route("ab", "A", "B"), route("bc", "B", "C"), *churn(100, "old"))
    ask(before, *(route(f"ac{n}", "A", "C") for n in range(2)), route("ac", "A", "C", **short_cut))
    before.save()
    assert lit(before) == {"AB", "BC", "AC"}
    return store


def random_stream(rng, model, count):
    """Every kind of message, with about thirty requests active."""
    active, messages = [], []
    for number in range(count):
        name, roll = f"r{number}", rng.random()
        if roll < 0.015:
            link = rng.choice(list(model.links))
            messages.append(rng.choice([switch(name, link, roll < 0.01), drain(name, link)]))
        elif active and roll < 0.15:
            messages.append(resize(name, rng.choice(active), rng.choice([0.1, 0.7, 2])))
        elif len(active) > rng.uniform(20, 40):
            messages.append(release(name, active.pop(rng.randrange(len(active)))))
        else:
            plain = route(name, *rng.sample(model.nodes, 2), rng.uniform(0.1, 1))
            request = plain if roll < 0.7 else random_request(rng, model, name)
            messages.append(request | ({"pinned": True} if roll > 0.9 else {}))
            active.append(name)
    return messages


@pytest.mark.parametrize("seed", range(6))
def test_replies_keep_the_budget_and_are_equal_however_batches_and_restarts_fall(seed, monkeypatch):
    if seed % 3 == 2:
        monkeypatch.setattr(planner, "LIVE", planner.LIVE._replace(sweeps_a_round=10**9))
    rng = random.Random(seed)
    document = random_network(rng, 7, 14, limits=seed % 2) | {"directed": seed == 4}
    model = PlainModel(document | {"duplex": seed in (1, 5)})
    rules = {"move_budget": 0.2, "survive": "link" if seed in (3, 5) else None}
    messages = random_stream(rng, model, 500)
    whole = adaptive(model.network, **rules)
    expected = whole.answer_all(encode(*messages)).replies

    store, found, done = MemoryStore(), [], 0
    while done < len(messages):
        responder, size = adaptive(model.network, store, **rules), rng.choice([1, 7, 60])
        found += responder.answer_all(encode(*messages[done : done + size])).replies
        responder.save()
        done += size
    assert found == expected

    pinned = {message["id"] for message in messages if message.get("pinned")}
    earned = moves = cost = 0
    for reply in map(json.loads, expected):
        earned += reply["status"] in ("assigned", "resized")
        cost += reply.get("marginal_cost", 0)
        if reply.get("reason") == "saving":
            moves += 1
            assert moves <= 0.2 * earned
            assert reply["id"] not in pinned
    assert moves > 0
    assert cost == pytest.approx(whole.summary().cost)


def test_a_running_network_is_switched_to_it_and_starts_saving():
    responder = adaptive(TRIANGLE, all_three_lit())
    # What came before the switch earned nothing.
    assert not savings(ask(responder, *churn(19)))
    moved = savings(ask(responder, *churn(100, "d")))
    assert [(reply["id"], reply["resources"]) for reply in moved] == [
        (name, ["AB", "BC"]) for name in ("ac0", "ac1", "ac")
    ]
    assert lit(responder) == {"AB", "BC"}
    assert responder.summary().guarantee is None


def test_a_budget_of_0_moves_nothing_even_with_credit_saved_up():
    store = all_three_lit()
    responder = adaptive(TRIANGLE, store, move_budget=0)
    assert not savings(ask(responder, *churn(300)))
    assert "AC" in lit(responder)

    store = MemoryStore()
    responder = adaptive(TRIANGLE, store, move_budget=1)
    ask(responder, route("ab", "A", "B"), route("bc", "B", "C"), *churn(50))
    responder.save()
    outage = switch("down", "BC", False), route("ac", "A", "C"), switch("up", "BC", True)
    assert not savings(ask(adaptive(TRIANGLE, store, move_budget=0), *outage, *churn(300, "d")))
    assert savings(ask(responder, *outage, *churn(300, "d")))


@pytest.mark.parametrize("anchor", [{"pinned": True}, {"max_hops": 1}, {"avoid": ["B"]}])
def test_it_plans_around_a_request_that_cannot_leave_a_link(anchor):
    responder = adaptive(TRIANGLE, all_three_lit(**anchor))
    moved = savings(ask(responder, *churn(1500)))
    assert "ac" not in [reply["id"] for reply in moved]
    assert len(moved) <= 5
    # The short cut is paid for anyway, so another link can go.
    assert lit(responder) == {"AB", "AC"}


def test_a_plan_is_its_starting_point():
    stage = Stage(up_to=100, switch_on=("AB", "AC"))
    plan = Plan(network="net", expected_demand=100, stages=(stage,))
    responder = adaptive(TRIANGLE, plan=plan)
    assert ask(responder, route("bc", "B", "C"))[0]["resources"] == ["AB", "AC"]
    ask(responder, *churn(400))
    assert lit(responder) == {"BC"}


def test_its_plan_follows_ids_when_the_network_file_is_edited():
    store = all_three_lit()
    responder = adaptive(TRIANGLE, store)
    ask(responder, *churn(200))
    responder.save()
    edited = network_of("D C", SHORT_CUT, "B C", "A B", default_cost=COSTLY)
    responder = adaptive(edited, store)
    assert ask(responder, route("new", "A", "C"))[0]["resources"] == ["AB", "BC"]
    ask(responder, route("far", "D", "A"), *churn(400, "d"))
    assert lit(responder) == {"AB", "BC", "DC"}


def test_state_from_a_later_release_is_refused(monkeypatch):
    store = MemoryStore()
    responder = adaptive(TRIANGLE, store)
    ask(responder, *churn(1))
    responder.save()
    monkeypatch.setattr(memory, "VERSION", 0)
    with pytest.raises(InputError, match=r"version 1, .* upgrade"):
        adaptive(TRIANGLE, store)


def test_capacity_wakes_a_link_and_the_night_puts_it_back_to_sleep():
    ports = {"sigma": 3, "xi": 1e-4, "alpha": 1}
    links = [(ends, {"capacity": 10}) for ends in ("A B", "B C", "A C")]
    responder = adaptive(network_of(*links, duplex=True, default_cost=ports), max_utilisation=0.8)
    pairs = ["AB", "BC", "AC", "BA", "CB", "CA"]
    ask(responder, *(route(pair, *pair) for pair in pairs))
    for period, (demand, links_on) in enumerate([(3, 2), (5, 3), (3, 2)]):
        ask(responder, *(resize(f"{period}-{n}", pairs[n % 6], demand) for n in range(900)))
        assert len(lit(responder)) == links_on
        assert responder.summary().peak_utilisation <= 0.8


def test_it_packs_choices_onto_the_machines_that_are_worth_running():
    machine = {"sigma": 400, "xi": 1, "alpha": 2}
    network = network_of(resources=[{"id": f"m{n}", "cost": machine} for n in range(8)])
    anywhere = {"kind": "choose", "options": [[f"m{n}"] for n in range(8)]}
    responder = adaptive(network)
    ask(responder, *({"id": f"r{n}", **anywhere} for n in range(60)))
    for n in range(1200):
        ask(responder, release(f"x{n}", f"r{n}"), {"id": f"r{n + 60}", **anywhere})
    # Each machine is cheapest for its load at 20.
    assert sorted(responder.loads())[-4:] == pytest.approx([0, 20, 20, 20], abs=1)
