"""A compiled run is only quicker: it gives the bytes that the rules give."""

import json
import random
from itertools import product

import pytest

from gnd_worker.engine.reports import Answers
from gnd_worker.engine.responder import Responder
from gnd_worker.model.network import Network, Resource
from gnd_worker.model.rules import OperatingRules
from gnd_worker.oracles.paths import guide, hub_labels
from gnd_worker.state.store import MemoryStore
from tests.support.plain_model import (
    drain,
    encode,
    network_of,
    random_network,
    random_plan,
    release,
    route,
    switch,
)

METADATA = [{}, {"a": [1, 2.5, None]}, {"x": 1, "demand": 3}, {"long": "é" * 400, "metadata": {}}]
FAULTS = [
    *({name: 1} for name in ("request", "source", "options", "avoid", "metadata", "pinned")),
    *({"demand": value} for value in (0, -1, "1", 1e300, 1e150, None)),
    {"kind": "choose"},
    {"kind": "release"},
    {"kind": "resize"},
    {"avoid": ["nowhere"]},
    {"avoid": ["L1"]},
    {"options": [["L1"]]},
    {"pinned": False},
    {"dry_run": True},
    {"network": "other"},
    {"metadata": {"deep": json.loads("[" * 15 + "]" * 15)}},
    {"weights": {"L1": 2}},
    {"max_hops": 3},
    {"protect": "link"},
]


def resize(request_id, of, demand):
    return {"id": request_id, "kind": "resize", "request": of, "demand": demand}


def stream(rng, network, count):
    nodes, links = network.node_ids(), network.link_ids()
    for number in range(count):
        draw, is_late, demand = rng.random(), number > count // 4, rng.choice([0.1, 1, 1, 3.3])
        recent = rng.randint(max(number - 60, 0), number)
        if is_late and draw < 0.3:
            message = release(number, recent)
        elif is_late and draw < 0.4:
            message = resize(number, recent, demand)
        elif is_late and draw < 0.42:
            message = switch(number, rng.choice(links[:4]), rng.random() < 0.5)
        elif is_late and draw < 0.425:
            message = {"id": number, "kind": "link", "link": rng.choice(links[:4]), "drain": True}
        elif draw > 0.9:
            options = [rng.choices(links, k=rng.randint(1, 3)) for _ in range(3)]
            message = {"id": number, "kind": "choose", "options": options, "demand": demand}
        else:
            message = route(number, rng.choice(nodes), rng.choice(nodes), demand)
            if draw > 0.8:
                message["avoid"] = rng.sample(links + nodes, rng.randint(0, 5))
        yield rng.choices(
            [
                message,
                message | {"metadata": rng.choice(METADATA)},
                message | {"pinned": True, "dry_run": False},
                message | {"via": None, "terminals": None, "network": network.name},
                message | {"id": recent},
                message | rng.choice(FAULTS),
                {"schema": None, "payload": message},
            ],
            [30, 4, 1, 1, 1, 2 * is_late, 1],
        )[0]


def tied_grid(side):
    steps = [
        ((x, y), (x + dx, y + 1 - dx)) for x in range(side) for y in range(side) for dx in (0, 1)
    ]
    return network_of(*(f"{a},{b} {c},{d}" for (a, b), (c, d) in steps))


def for_the_rules(message, weights):
    """The same request, in words that no run takes: with weights, or a fraction as its id."""
    if "payload" in message:
        return message | {"payload": for_the_rules(message["payload"], weights)}
    if message.get("kind") in (None, "choose"):
        return {"weights": weights} | {k: v for k, v in message.items() if v is not None}
    return message | {"id": float(message["id"])} if isinstance(message["id"], int) else message


def outcome(responder, answers):
    on_each = [responder.requests_on(name, 0, 10**6) for name in responder.layout.resource_ids]
    current = [responder.current_reply(key) for key in answers.keys]
    loads = responder.loads().tolist(), responder.utilisation().tolist()
    work = responder.workload()
    volume = round(work.volumes.sum() + sum(work.tasks.values()), 6)
    return answers, responder.summary(), on_each, current, loads, volume


def run(network, messages, cuts=None, **settings):
    """With `cuts`, it restarts after a random number of messages, even amid a failure's moves."""
    store, answers = MemoryStore(), Answers()
    responder = Responder(network, store=store, **settings)
    while answers.consumed < len(messages) or responder.busy:
        if cuts:
            responder.save()
            responder = Responder(network, store=store, **settings)
        some = messages[answers.consumed :][: cuts.randint(1, 150) if cuts else None]
        answers.extend(responder.answer(some, cuts and (lambda: cuts.random() < 0.05)))
    return outcome(responder, answers)


def assert_alike(network, messages, rng, **settings):
    """A weight on a resource that nothing uses also leaves a request's moves to the rules."""
    network = network.model_copy(update={"resources": (*network.resources, Resource(id="idle"))})
    weights = {} if settings.get("policy") == "adaptive" else {"idle": 1}
    expected = run(network, encode(*(for_the_rules(m, weights) for m in messages)), **settings)
    whole, cut = (run(network, encode(*messages), cuts, **settings) for cuts in (None, rng))
    assert whole[0].replies == expected[0].replies
    assert whole[:-1] == expected[:-1]
    assert cut == whole
    return whole[0]


@pytest.fixture(autouse=True)
def eager_guides(monkeypatch):
    monkeypatch.setattr(guide, "GUIDES", guide.GUIDES._replace(fewest_nodes=0))


@pytest.mark.parametrize(
    ("policy", "seed"),
    [
        *product(["primal-dual", "planned"], range(8)),
        *product(["greedy", "adaptive"], [2, 3, 4]),
        *product(["shortest-path"], [0, 7]),
    ],
)
def test_runs_batches_guides_and_restarts_change_no_byte(policy, seed, monkeypatch):
    rng, has_limits = random.Random(f"{policy}{seed}"), seed % 2 == 1
    document = random_network(rng, 14, 34, limits=has_limits)
    for link in document["links"]:
        if link.get("capacity"):
            link["capacity"] *= 3
    if seed in (3, 4, 5):
        document |= {"directed": False, "duplex": True}
    network = tied_grid(6) if seed == 0 else Network.model_validate(document)
    if seed in (2, 7):
        monkeypatch.setattr(hub_labels, "GUIDES", guide.GUIDES._replace(most_hub_nodes=0))
    assert_alike(
        network,
        list(stream(rng, network, 320)),
        rng,
        policy=policy,
        plan=random_plan(seed, network) if policy == "planned" else None,
        retry_window=rng.choice([3, 40, 10**5]),
        link_events=seed >= 4,
        rules=OperatingRules(
            survive="link" if seed in (4, 5) else None, max_utilisation=0.7 if seed > 3 else None
        ),
    )


@pytest.mark.parametrize("policy", ["primal-dual", "planned", "greedy", "adaptive"])
@pytest.mark.parametrize("seed", range(3))
def test_protected_routes_are_written_alike(policy, seed):
    rng = random.Random(f"{policy}{seed}")
    document = random_network(rng, 10, 30, limits=seed == 1) | {"directed": seed == 2}
    del document["nodes"]
    network = Network.model_validate(document) if seed else tied_grid(4)
    messages = [
        message | {"protect": rng.choice(["link", "link", "node", "node", "group", None])}
        if "source" in message
        else message
        for message in stream(rng, network, 120)
    ]
    plan = random_plan(seed, network) if policy == "planned" else None
    assert_alike(network, messages, rng, policy=policy, plan=plan, link_events=seed == 1)


@pytest.mark.parametrize(
    "name", ['q"uo\\te', "new\nline\r", "\\", "Zürich 東京 🚀", "a,b]", "\u2028", ',"metadata":']
)
def test_awkward_text_is_written_alike(name):
    network = Network.model_validate({"name": name, "links": [{"source": name, "target": 7}]})
    messages = [route(name + str(n), name, 7, 10.0 ** (9 * n - 20)) for n in range(5)]
    messages += [resize(f"{n}{name}", name + str(n), 2.5) for n in range(3)]
    messages += [release(f"-{n}{name}", name + str(n)) for n in range(5)]
    assert_alike(network, messages, random.Random(0))


@pytest.mark.parametrize(("duplex", "limit"), [(False, None), (True, None), (True, 0.9)])
def test_many_moves_drops_and_drains_are_written_alike(duplex, limit):
    rng = random.Random(1)
    links = [(ends, {"capacity": 200}) for ends in ("A B", "B C", "C D", "D A", "B D", "D E")]
    network = network_of(*links, duplex=duplex)
    messages = [route(n, *rng.sample("ABCDE", 2), rng.choice([0.3, 1, 2.5])) for n in range(700)]
    messages += [switch(701, "BD", False), switch(702, "DA", False), switch(703, "DE", False)]
    messages += [switch(704, "DA", True), drain(705, "AB"), switch(706, "BD", True)]
    rules = OperatingRules(max_utilisation=limit)
    answers = assert_alike(network, messages, rng, rules=rules, link_events=True)
    assert min(answers.moves["failure"], answers.moves["drain"], answers.errors["unreachable"]) > 20
    assert any(b'"dropped"' in reply and b"no_capacity" in reply for reply in answers.replies)


def test_a_reply_that_may_be_too_long_is_left_to_the_rules():
    network = network_of(*((f"{n} {n + 1}", {"id": f"{n:0200}"}) for n in range(100)))
    answers = []
    for more in ({}, {"weights": {}}):
        responder = Responder(network)
        responder.max_reply_bytes = 15_000
        answers.append(responder.answer_all(encode(*(route(n, 0, n) | more for n in range(100)))))
    assert answers[0] == answers[1] and 0 < answers[0].errors["too_large"] < 50


def test_should_stop_leaves_the_rest_for_the_next_call():
    messages = encode(*(route(n, "A", "B", max_hops=5) for n in range(3)))
    answers = Responder(network_of("A B")).answer(messages, should_stop=lambda: True)
    assert (answers.consumed, answers.keys) == (1, ["0"])
