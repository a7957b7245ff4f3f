"""Ticks, leases, the hold and energy: messages beside what they must cause."""

import json
import random
from datetime import UTC, datetime

import pytest

from gnd_worker import Engine, InputError
from gnd_worker.engine.reports import Answers
from gnd_worker.engine.responder import Responder
from gnd_worker.model.rules import OperatingRules
from gnd_worker.state.store import MemoryStore
from tests.support.plain_model import (
    ask,
    encode,
    linear,
    network_of,
    random_plan,
    release,
    resize,
    route,
    switch,
    tick,
    told,
)

START, DAY = 1_772_438_400, 86_400
LINE = network_of("A B", "B C")
TWINS = network_of("A B", ("A B", {"id": "twin"}))
WHOLE = ["primal-dual", "greedy", "shortest-path", "planned", "adaptive"]


def events(responder, *messages):
    found = [json.loads(text) for _, text in responder.answer_all(encode(*messages)).link_events]
    return [f"{event['link']} {event['state']}" for event in found]


def holding(network, seconds, policy=None):
    plan = random_plan(0, network) if policy == "planned" else None
    rules = OperatingRules(hold=seconds)
    return Responder(network, policy=policy, plan=plan, rules=rules, link_events=True)


@pytest.mark.parametrize(
    "time",
    [
        START,
        f"{START}",
        "2026-03-02T08:00:00Z",
        "2026-03-02 09:00+01:00",
        "2026-03-02T08:00",
        datetime(2026, 3, 2, 8, tzinfo=UTC),
    ],
)
def test_a_tick_sets_the_clock_and_has_no_reply(time):
    engine = Engine(LINE)
    engine.route("A", "B", ttl=1, id="r")
    assert engine.tick(time) == []
    (expired,) = engine.tick(START + 1)
    assert (expired.sequence, expired.status, expired.time) == (
        2,
        "expired",
        "2026-03-02T08:00:01Z",
    )
    assert (expired.id, expired.resources, expired.marginal_cost) == ("r", ["AB"], -11)


@pytest.mark.parametrize(
    ("time", "words"),
    [(t, "is not a time") for t in ("noon", "", True, -1, [], float("nan"), "2026-13-01")]
    + [(None, "'time' is missing"), (START * 1000, "not milliseconds")],
)
def test_a_time_that_is_none_is_refused(time, words):
    with pytest.raises(InputError, match=words):
        Engine(LINE).tick(time)


@pytest.mark.parametrize("ttl", [0, -5, "60", float("inf")])
def test_a_ttl_must_be_a_positive_number(ttl):
    reply = Engine(LINE).route("A", "B", ttl=ttl)
    assert reply.error.code == "invalid_request" and "'ttl'" in reply.error.message


def test_a_lease_counts_from_the_next_tick_that_moves_the_clock():
    responder = Responder(LINE)
    ask(responder, tick(START), route("r", "A", "C", ttl=60, metadata={"a": 1}), tick(START))
    assert ask(responder, tick(START + 3600), tick(START + 3659)) == []
    assert responder.waits_on_time()
    (expired,) = ask(responder, tick(START + 3660))
    assert (expired["metadata"], responder.summary().cost) == ({"a": 1}, 0)
    assert not responder.waits_on_time()
    assert "it was expired" in ask(responder, release("x", "r"))[0]["error"]["message"]


def test_a_renewal_replaces_the_lease_and_a_plain_resize_does_not():
    responder = Responder(network_of(("A B", {"capacity": 9})))
    names = ["longer", "shorter", "resized", "refused", "released"]
    ask(responder, *(route(name, "A", "B", ttl=50) for name in names), route("late", "A", "B"))
    changes = [
        {"id": 1, "kind": "resize", "request": "longer", "ttl": 100},
        resize(2, "shorter", 2) | {"ttl": 10},
        resize(3, "resized", 2),
        resize(4, "refused", 99) | {"ttl": 999},
        release(5, "released"),
        resize(6, "late", 1) | {"ttl": 70},
    ]
    ask(responder, tick(0), *changes, tick(10))
    ended = {time: [r["id"] for r in ask(responder, tick(time))] for time in range(20, 120, 10)}
    expected = {20: ["shorter"], 50: ["resized", "refused"], 80: ["late"], 110: ["longer"]}
    assert {time: ids for time, ids in ended.items() if ids} == expected


def test_one_tick_far_ahead_ends_nothing_and_does_not_stop_the_clock():
    responder = Responder(LINE)
    ask(responder, route("r", "A", "B", ttl=60), tick(START))
    answers = responder.answer_all(encode(tick("2099-01-01"), tick("2099-01-01"), tick(START + 9)))
    assert not answers.replies and "days from the network's clock" in answers.unreadable[0].cause
    assert ask(responder, tick("2099-01-02")) == []
    assert told(ask(responder, tick(START + 60))) == ["r expired AB"]


def test_a_long_gap_counts_once_the_next_tick_confirms_it():
    responder = Responder(LINE)
    ask(responder, route("r", "A", "B", ttl=60), tick(START), tick(START + 400 * DAY))
    assert told(ask(responder, tick(START + 400 * DAY + 10))) == ["r expired AB"]


def test_a_wrong_first_tick_is_outvoted():
    responder = holding(LINE, 30)
    ask(responder, route("r", "A", "B", ttl=60), tick("2099-01-01"), tick(START), tick(START + 10))
    assert events(responder, tick(START + 69)) == []
    assert events(responder, tick(START + 70)) == ["AB asleep"]


@pytest.mark.parametrize("policy", [*WHOLE, "fractional"])
def test_a_link_that_wakes_is_held(policy):
    responder = holding(LINE, 100, policy)
    assert events(responder, tick(0), route("r", "A", "B"), tick(40), release("x", "r")) == [
        "AB on"
    ]
    assert (responder.link_states()[0], responder.summary().standby_cost) == ("standing by", 10)
    assert events(responder, tick(99), route("s", "A", "B"), release("y", "s")) == []
    (event,) = responder.answer_all(encode(tick(100))).link_events
    assert json.loads(event[1]) == {
        **{"network": "net", "link": "AB", "state": "asleep", "sequence": 4},
        "time": "1970-01-01T00:01:40Z",
    }


def test_a_hold_before_the_first_tick_counts_from_it_and_a_failure_ends_one():
    responder = holding(LINE, 100)
    events(responder, route("r", "A", "C"), release("x", "r"), tick(START))
    assert events(responder, switch(1, "BC", False), switch(2, "BC", True)) == [
        "BC down",
        "BC asleep",
    ]
    assert events(responder, tick(START + 99)) == []
    assert events(responder, tick(START + 100)) == ["AB asleep"]


@pytest.mark.parametrize("policy", WHOLE)
def test_a_held_link_is_used_before_another_is_woken(policy):
    responder = holding(TWINS, 100, policy)
    ask(responder, tick(0), route("r", "A", "B", avoid=["AB"]), release("x", "r"))
    assert told(ask(responder, route("s", "A", "B"))) == ["s assigned twin"]


def test_energy_is_the_integral_of_the_bill():
    cost = {"cost": {"sigma": 100, "xi": 2, "alpha": 1}}
    network = network_of(("A B", cost), ("B C", cost), ("A C", cost), cost_unit="W")
    engine = Engine(network, hold=1800)
    engine.tick(START)
    engine.route("A", "B", 10, id="r")
    engine.tick(START + 900)  # 120 W, and 320 with all on
    engine.release("r")
    engine.tick(START + 1800)  # 100 W held; 300
    engine.set_link("BC", up=False)
    engine.tick(START + 3600)  # 0 W; 200
    kwh, all_on = (120 / 4 + 100 / 4) / 1000, (320 / 4 + 300 / 4 + 200 / 2) / 1000
    means = {"seconds": 3600, "mean_bill": 1000 * kwh, "mean_all_on": 1000 * all_on}
    assert engine.energy == pytest.approx(means | {"kwh": kwh, "kwh_saved": all_on - kwh})
    assert engine.all_on_cost == 200
    assert "kwh" not in Engine(network_of(("A B", linear(1)), cost_unit="EUR")).energy


def timed_stream(rng, count):
    now = START
    for number in range(count):
        draw, recent, ttl = rng.random(), rng.randint(0, number), rng.choice([1, 20, 20, 300])
        if draw < 0.1:
            yield tick(now := now + rng.choice([-5, 10, 10, 100]))
        elif draw < 0.35:
            yield resize(number, recent, 2) | rng.choice([{}, {"ttl": ttl}, {"ttl": 1e6}])
        elif draw < 0.45:
            yield release(number, recent)
        elif draw < 0.47:
            yield switch(number, "AC", rng.random() < 0.5)
        else:
            more = rng.choice([{}, {}, {}, {"protect": "link"}, {"avoid": ["AC"]}, {"ttl": None}])
            yield route(number, *rng.sample("ABCD", 2), ttl=ttl) | more


@pytest.mark.parametrize("policy", ["primal-dual", "adaptive"])
@pytest.mark.parametrize("seed", range(3))
def test_leases_end_on_time_and_restarts_change_nothing(policy, seed):
    rng, network = random.Random(seed), network_of("A B", "B C", "C D", "D A", "A C")
    messages = list(timed_stream(rng, 1200))
    settings = {"policy": policy, "rules": OperatingRules(hold=45), "link_events": True}
    whole, ends, new, now = Responder(network, **settings), {}, {}, 0
    expected = Answers()
    for message in messages:
        expected.extend(answers := whole.answer_all(encode(message)))
        replies = list(map(json.loads, answers.replies))
        if message.get("kind") == "tick" and message["time"] > now:
            now, ends, new = (
                message["time"],
                ends | {k: message["time"] + t for k, t in new.items()},
                {},
            )
            due = {name for name, end in ends.items() if end <= now}
            assert {reply["id"] for reply in replies if reply["status"] == "expired"} == due
        for reply in replies:
            name = reply.get("request", reply["id"])
            is_granted = reply["status"] in ("assigned", "resized") and message.get("ttl")
            if is_granted or reply["status"] in ("expired", "released", "dropped"):
                ends.pop(name, None), new.pop(name, None)
            if is_granted:
                new[name] = message["ttl"]
    assert expected.counts["route", "expired"] > 300

    store, cut = MemoryStore(), Answers()
    responder = Responder(network, store=store, **settings)
    while cut.consumed < len(messages) or responder.busy:
        some = encode(*messages[cut.consumed :][: rng.randint(1, 80)])
        cut.extend(responder.answer(some, lambda: rng.random() < 0.05))
        responder.waits_on_time(), responder.save()
        responder = Responder(network, store=store, **settings)
    assert cut == expected
    assert responder.summary() == whole.summary()


def test_leases_that_were_released_are_forgotten():
    store = MemoryStore()
    responder = Responder(LINE, store=store)
    for hour in range(400):
        ask(responder, route(hour, "A", "B", ttl=1e9), tick(hour), release(f"x{hour}", hour))
        responder.save()
    assert len(store.read_values()) < 100
    assert not responder.waits_on_time()
