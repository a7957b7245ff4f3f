"""The reserve, the limit on stretch and bundles: transcripts, and seeded streams with a checker."""

import json
import random
from copy import deepcopy

import pytest

from gnd_worker import Engine, InputError
from gnd_worker.engine.reports import Answers
from gnd_worker.engine.responder import Responder
from gnd_worker.model.network import Network
from gnd_worker.model.rules import OperatingRules
from gnd_worker.state.store import MemoryStore
from tests.support.plain_model import (
    ask,
    drain,
    encode,
    linear,
    network_of,
    release,
    resize,
    route,
    switch,
    tick,
    told,
)
from tests.support.reserve_checker import Checker

RESERVE = OperatingRules(survive="link", reserve=True)
PORT = {"capacity": 10, "cost": {"sigma": 5, "xi": 0.01, "alpha": 1}}


def members(request_id, link, count):
    return {"id": request_id, "kind": "link", "link": link, "members_up": count}


def counts(responder, *messages):
    events = responder.answer_all(encode(*messages)).link_events
    return [
        "{link} {state} {members}".format_map({"members": ""} | json.loads(e)).strip()
        for _, e in events
    ]


@pytest.mark.parametrize(
    "policy", ["primal-dual", "greedy", "shortest-path", "adaptive", "fractional"]
)
def test_a_bundle_has_as_many_members_on_as_its_load_needs(policy):
    responder = Responder(
        network_of(("A B", PORT | {"members": 4})), policy=policy, link_events=True
    )
    assert counts(responder, route("r", "A", "B", 25)) == ["AB on 3"]
    assert responder.summary().cost == 15.25
    assert counts(responder, route("s", "A", "B", 5), resize(1, "r", 10)) == ["AB on 2"]
    assert told(ask(responder, route("big", "A", "B", 26))) == ["big rejected no_capacity"]
    assert counts(responder, release(2, "r"), release(3, "s")) == ["AB on 1", "AB asleep 0"]


def test_members_that_fail_shed_the_newest_requests():
    network = network_of(("A B", PORT | {"members": 3}), ("A B", linear(9, id="spare", capacity=8)))
    responder = Responder(network, policy="greedy", link_events=True)
    ask(responder, *(route(name, "A", "B", 8) for name in "rst"))
    replies = ask(responder, members(1, "AB", 1))
    assert told(replies) == ["1 applied", "s rerouted spare", "t dropped no_capacity"]
    assert (replies[0]["members_up"], responder.members_up().tolist()) == (1, [1, 1])
    assert "has 3" in ask(responder, members(2, "AB", 4))[0]["error"]["message"]
    assert counts(responder, members(3, "AB", 0))[0] == "AB down 0"
    ask(responder, switch(4, "AB", True))
    assert told(ask(responder, route("u", "A", "B", 30))) == ["u assigned AB"]


def test_a_protected_route_that_is_shed_keeps_only_the_path_that_has_room():
    network = network_of(("A B", PORT | {"members": 2}), ("A B", PORT | {"id": "two"}))
    responder = Responder(network, policy="greedy")
    ask(responder, route("r", "A", "B", 8, start_on=["AB"]))
    ask(responder, route("pair", "A", "B", 8, protect="link", start_on=["AB", "two"]))
    assert told(ask(responder, members(1, "AB", 1))) == ["1 applied", "pair rerouted two"]


def test_a_count_does_not_fall_within_the_hold():
    network = network_of(("A B", PORT | {"members": 4}))
    responder = Responder(network, rules=OperatingRules(hold=60), link_events=True)
    counts(responder, tick(0), route("r", "A", "B", 5), tick(50), resize(1, "r", 25))
    assert counts(responder, resize(2, "r", 5), tick(109)) == []
    assert responder.summary().standby_cost == 10
    assert counts(responder, tick(110)) == ["AB on 1"]


@pytest.mark.parametrize("policy", ["primal-dual", "greedy", "adaptive"])
def test_the_reserve_keeps_room_for_a_failure_and_the_failure_takes_it(policy):
    links = [
        ("A B", PORT | {"members": 3}),
        ("A C", PORT | {"members": 3}),
        ("C B", PORT | {"members": 3}),
    ]
    responder = Responder(network_of(*links), policy=policy, rules=RESERVE, link_events=True)
    assert counts(responder, route("r", "A", "B", 15)) == ["AB on 2", "AC on 2", "CB on 2"]
    assert responder.summary().unsafe_failures == 0
    assert told(ask(responder, switch(1, "AB", False))) == ["1 applied", "r rerouted AC CB"]
    # Each is now the only way, and has a member to spare.
    assert (responder.members_on().tolist(), responder.risks()) == ([0, 3, 3], [])
    ask(responder, resize(2, "r", 25))
    assert [(risk.failure, risk.is_only_way) for risk in responder.risks()] == [
        ("AC", True),
        ("CB", True),
    ]


def test_a_failure_that_lacks_room_is_counted_until_there_is_some():
    network = network_of(("A B", PORT), ("A B", PORT | {"id": "other"}))
    responder = Responder(network, policy="greedy", rules=RESERVE)
    ask(responder, route("r", "A", "B", 6), route("s", "A", "B", 6))
    assert [responder.request_ids(risk.slots) for risk in responder.risks()] == [["r"], ["s"]]
    ask(responder, resize(1, "s", 4))
    assert responder.summary().unsafe_failures == 0


def test_a_group_fails_whole():
    duct = {"groups": ["duct"]}
    network = network_of(("A B", duct), ("A B", duct | {"id": "twin"}), "A C", "C B")
    engine = Engine(network, survive="group")
    engine.route("A", "B")
    assert engine.members_on == {"AB": 1, "twin": 0, "AC": 1, "CB": 1}


def test_the_library_names_the_risks():
    engine = Engine(network_of("A B"), survive="link", reserve=True)
    assert engine.route("A", "B", id="r").status == "assigned"
    assert engine.risks == {"AB": ["r"]}


@pytest.mark.parametrize("policy", ["primal-dual", "greedy", "shortest-path", "adaptive"])
def test_the_limit_on_stretch_gives_way_only_before_a_refusal(policy):
    links = [
        ("A B", linear(9, latency=2, capacity=1)),
        ("A C", linear(1, latency=3)),
        ("C B", linear(1, latency=3)),
    ]
    responder = Responder(network_of(*links), policy=policy, rules=OperatingRules(max_stretch=2))
    assert told(ask(responder, route("r", "A", "B"), route("s", "A", "B"))) == [
        "r assigned AB",
        "s assigned AC CB",
    ]
    assert told(ask(responder, release(1, "s"), switch(2, "AB", False)))[-1] == "r rerouted AC CB"
    assert told(ask(responder, switch(3, "AB", True)))[-1] == "r rerouted stretch AB"
    slack = OperatingRules(max_stretch=2, stretch_slack=2)
    assert told(ask(Responder(network_of(*links), rules=slack), route("r", "A", "B"))) == [
        "r assigned AC CB"
    ]


@pytest.mark.parametrize(
    ("asked", "replies"),
    [
        (resize("x", "50", 80), ["x resized one", "25 rerouted capacity two"]),
        (route("x", "A", "B", 72), ["x assigned one", "50 rerouted capacity two"]),
        (route("x", "A", "B", 72, dry_run=True), ["x quoted one"]),
        (route("x", "A", "B", 90, dry_run=True), ["x rejected no_capacity"]),
        (resize("x", "50", 101), ["x rejected no_capacity"]),
    ],
)
def test_adaptive_makes_room_before_it_refuses(asked, replies):
    network = network_of(*(("A B", {"id": name, "capacity": 100}) for name in ("one", "two")))
    responder = Responder(network, policy="adaptive", rules=OperatingRules(move_budget=0))
    ask(responder, switch(1, "two", False), route("50", "A", "B", 50), route("25", "A", "B", 25))
    ask(responder, switch(2, "two", True), route("30", "A", "B", 30))
    assert told(ask(responder, asked)) == replies
    assert len(replies) == 2 or responder.loads().tolist() == [75, 30]


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"reserve": True}, "add --survive"),
        ({"max_stretch": 0.5}, "1 or more"),
        ({"stretch_slack": 1}, "give that too"),
        ({"max_stretch": 2, "policy": "fractional"}, "cannot honour --max-stretch"),
    ],
)
def test_a_rule_that_cannot_work_is_refused(rules, words):
    with pytest.raises(InputError, match=words):
        Engine(network_of("A B"), **rules)


def random_case(seed):
    rng, nodes = random.Random(seed), [str(n) for n in range(7)]
    form = [{"duplex": True}, {"directed": True}, {}][seed % 3]
    ends = [(nodes[n - 1], nodes[n]) for n in range(7)] + [rng.sample(nodes, 2) for _ in range(6)]
    ends += [(b, a) for a, b in ends] if "directed" in form else []
    capacity = rng.choice([12, 25, 1000])
    links = [
        {
            "id": f"L{n}",
            "source": a,
            "target": b,
            "capacity": capacity,
            "members": rng.choice([1, 1, 2, 4]),
        }
        | {"latency": rng.randint(1, 5), "groups": [f"g{n // 2}"] * (n > 8)}
        | {"cost": {"sigma": rng.choice([5, 20]), "xi": 0.01, "alpha": 2}}
        for n, (a, b) in enumerate(ends)
    ]
    rules = OperatingRules(
        move_budget=0.5,
        survive=rng.choice(["link", "link", "node", "group"]),
        reserve=True,
        max_utilisation=rng.choice([None, 0.8]),
        max_stretch=2,
        stretch_slack=1,
        hold=rng.choice([0, 30]),
    )
    messages = [tick(1)]
    for n in range(1, 130):
        draw, earlier, demand = rng.random(), str(rng.randint(0, n)), rng.choice([0.1, 1, 2.5, 4])
        link, (source, *others) = rng.choice(links[5:9]), rng.sample(nodes, 3)
        more = [{}] * 8 + [{"protect": "link"}, {"avoid": ["L0"]}, {"pinned": True}, {"ttl": 40}]
        messages += rng.choices(
            [
                route(str(n), source, others[0], demand, kind="route", **rng.choice(more)),
                {"id": str(n), "kind": "connect", "terminals": [source, *others], "demand": demand},
                {
                    "id": str(n),
                    "kind": "multicast",
                    "source": source,
                    "targets": others,
                    "demand": demand,
                },
                resize(str(n), earlier, demand * (1 + draw)),
                release(str(n), earlier),
                tick(10 * n),
                switch(str(n), link["id"], draw < 0.7),
                members(str(n), link["id"], rng.randint(1, link["members"])),
                drain(str(n), link["id"]),
            ],
            [30, 2, 2, 30, 12, 5, 6, 1, 1],
        )
    policy = ["adaptive", "greedy", "adaptive", "primal-dual"][seed % 4]
    return (
        {"links": links, **form},
        {"policy": policy, "rules": rules, "link_events": True},
        messages,
    )


def fail_for_real(checker, network, settings, store, rng):
    """On a copy: nothing is dropped, and nothing is woken to carry what the failure cut."""
    kind, link = settings["rules"].survive, rng.choice(list(checker.links.values()))
    name, node = link["id"], None
    if kind == "node" and rng.random() < 0.5:
        node = link["source"]
        name = f"node:{node}"
    elif kind == "group" and link["groups"]:
        name = f"group:{link['groups'][0]}"
    message = switch("fail", name, False)
    if name in checker.links and checker.is_only_way(name):
        message = members("fail", name, max(checker.working[name] - 1, 0))
    trial = Responder(network, store=deepcopy(store), **settings)
    after = deepcopy(checker)
    for reply in ask(trial, message)[1:]:
        request = checker.asked[reply["id"]]
        if node in (
            request.get("source"),
            request.get("target"),
            *request.get("targets", ()),
            *request.get("terminals", ()),
        ):
            after.placed.pop(reply["id"], None)
        elif "reason" not in reply:
            assert reply["status"] == "rerouted", reply
            # A later reply only adds a backup.
            if after.placed[reply["id"]]["sequence"] <= checker.placed[reply["id"]]["sequence"]:
                after.placed[reply["id"]] = reply
    loads = {}
    for request_id in after.placed:
        for way in after.ways(request_id):
            loads[way] = loads.get(way, 0) + checker.asked[request_id]["demand"]
    for (on_link, _), load in loads.items():
        assert load <= checker.on[on_link] * checker.links[on_link]["capacity"] * (1 + 1e-8), name


@pytest.mark.parametrize("seed", range(9))
def test_every_rule_holds_after_every_message_and_restarts_change_nothing(seed):
    document, settings, messages = random_case(seed)
    network, store, rng = Network.model_validate(document), MemoryStore(), random.Random(seed)
    responder, checker = (
        Responder(network, store=store, **settings),
        Checker(document, settings["rules"]),
    )
    is_roomy, whole, safe = document["links"][0]["capacity"] == 1000, Answers(), 0
    for message in messages:
        whole.extend(answers := responder.answer_all(encode(message)))
        checker.follow(message, answers)
        summary = responder.summary()
        assert checker.check() == pytest.approx(summary.standby_cost)
        if is_roomy:
            assert all(risk.is_only_way for risk in responder.risks())
            movable = (
                n for n in checker.placed if not {"pinned", "protect"} & checker.asked[n].keys()
            )
            assert not any(map(checker.is_overlong, movable))
        if not summary.unsafe_failures and rng.random() < 0.3:
            responder.save()
            fail_for_real(checker, network, settings, store, rng)
            safe += 1
    assert safe

    store, cut = MemoryStore(), Answers()
    responder = Responder(network, store=store, **settings)
    while cut.consumed < len(messages) or responder.busy:
        some = encode(*messages[cut.consumed :][: rng.randint(1, 30)])
        cut.extend(responder.answer(some, lambda: rng.random() < 0.1))
        responder.save()
        responder = Responder(network, store=store, **settings)
    assert (cut.replies, cut.link_events) == (whole.replies, whole.link_events)


def test_a_reserve_can_be_switched_on_and_off_and_survives_an_edit():
    store, ring = MemoryStore(), network_of("A B", "B C", "C A")
    states = []
    for network, rules in (
        (ring, None),
        (ring, RESERVE),
        (network_of("C A", "A B", "B C"), RESERVE),
        (ring, None),
    ):
        responder = Responder(network, store=store, rules=rules)
        ask(responder, route("r", "A", "B"))
        responder.save()
        states.append(responder.link_states().count("standing by"))
    assert states == [0, 2, 2, 0]
    assert not any(name.startswith("reserve") for name in store.read_values())
