"""The compiled lane is only quicker: it gives the bytes of the general path."""

import random

import pytest

from gnd_worker.engine.responder import Responder
from gnd_worker.model.network import Network
from gnd_worker.state.store import MemoryStore
from tests.support.plain_model import (
    encode,
    network_of,
    random_network,
    random_plan,
    release,
    route,
    switch,
)


def stream(rng, network, count):
    nodes, links = network.node_ids(), network.link_ids()
    for number in range(count):
        draw = rng.random()
        if draw < 0.03 and number > count // 2:
            yield release(number, rng.randrange(number))
        elif draw < 0.035 and number > count // 2:
            yield switch(number, rng.choice(links[:5]), rng.random() < 0.5)
        else:
            yield route(number, rng.choice(nodes), rng.choice(nodes), rng.choice([0.25, 1, 1, 3.1]))


def tied_grid(side):
    steps = [
        ((x, y), (x + dx, y + 1 - dx)) for x in range(side) for y in range(side) for dx in (0, 1)
    ]
    return network_of(*(f"{a},{b} {c},{d}" for (a, b), (c, d) in steps))


@pytest.mark.parametrize("policy", ["primal-dual", "planned", "greedy", "shortest-path"])
@pytest.mark.parametrize("seed", range(6))
def test_lanes_batches_landmarks_and_restarts_change_no_byte(policy, seed):
    rng = random.Random(seed)
    network = Network.model_validate(random_network(rng, 150, 400, limits=seed == 1))
    if seed == 0:
        network = tied_grid(46)
    settings = {
        "policy": policy,
        "plan": random_plan(seed, network) if policy == "planned" else None,
    }
    requests = list(stream(rng, network, 500))

    general = Responder(network, **settings)
    with_avoid = [r | {"avoid": []} if "source" in r else r for r in requests]
    expected = general.answer_all(encode(*with_avoid)).replies

    whole = Responder(network, **settings)
    assert whole.answer_all(encode(*requests)).replies == expected
    assert whole.summary() == general.summary()

    store, replies, messages = MemoryStore(), [], encode(*requests)
    while messages:
        restarted, size = Responder(network, store=store, **settings), rng.randint(1, 250)
        replies += restarted.answer_all(messages[:size]).replies
        restarted.save()
        del messages[:size]
    assert replies == expected
    assert restarted.summary() == general.summary()


@pytest.mark.parametrize(
    "name", ['q"uo\\te', "new\nline\r", "\\", "Zürich 東京 🚀", "a,b]", "\u2028"]
)
def test_awkward_text_is_written_alike(name):
    network = Network.model_validate({"name": name, "links": [{"source": name, "target": 7}]})
    requests = [route(name + str(n), name, 7, 10.0 ** (9 * n - 20)) for n in range(5)]
    quick = Responder(network).answer_all(encode(*requests))
    general = Responder(network).answer_all(encode(*(r | {"avoid": []} for r in requests)))
    assert quick == general
    assert quick.counts == {("route", "assigned"): 5}


def test_should_stop_leaves_the_rest_for_the_next_call():
    messages = encode(*(route(n, "A", "B", avoid=[]) for n in range(3)))
    answers = Responder(network_of("A B")).answer(messages, should_stop=lambda: True)
    assert (answers.consumed, answers.keys) == (1, ["0"])
