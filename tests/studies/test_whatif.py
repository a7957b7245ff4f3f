"""A trial says what sending its failures to the running engine does, and changes nothing."""

import json
import random
from collections import Counter

import pytest

from gnd_worker.engine.responder import Responder
from gnd_worker.model.network import Network
from gnd_worker.model.rules import OperatingRules
from gnd_worker.policies import policy_named
from gnd_worker.policies.contract import PlanUse
from gnd_worker.policies.names import PolicyName
from gnd_worker.state.store import MemoryStore
from gnd_worker.studies.whatif import Outage, WhatIf

NODES = "abcdefg"
WITHOUT_PLANS = [name for name in PolicyName if policy_named(name).plan_use is not PlanUse.NEEDED]


def random_network(rng):
    ends = [*zip(NODES, NODES[1:] + NODES[0], strict=True)]
    ends += [rng.sample(NODES, 2) for _ in range(4)]
    links = [
        {
            "id": f"L{number}",
            "source": source,
            "target": target,
            "capacity": rng.randint(9, 24),
            "groups": [f"duct{number % 6}"],
            "cost": {"sigma": rng.randint(0, 300), "xi": rng.uniform(1, 2), "alpha": 2},
        }
        for number, (source, target) in enumerate(ends)
    ]
    return Network.model_validate({"name": "n", "duplex": rng.random() < 0.5, "links": links})


def random_stream(rng, splits):
    messages = []
    for number in range(20 if splits else 40):
        a, b, c = rng.sample(NODES, 3)
        route = {"source": a, "target": b, "demand": rng.uniform(0.5, 3)}
        choices = [route, route, {"kind": "connect", "terminals": [a, b, c]}]
        choices.append({"kind": "release", "request": f"r{rng.randint(0, number)}"})
        if not splits:
            choices += [route | {"protect": "link"}, route | {"via": [c]}]
            choices.append({"kind": "resize", "request": f"r{rng.randint(0, number)}", "demand": 2})
        messages.append({"id": f"r{number}", **rng.choice(choices)})
    return [json.dumps(message).encode() for message in messages]


def sent(responder, outages):
    """Each concerned request's last reply."""
    messages = [
        {
            "id": f"f{number}",
            "kind": "link",
            "link": name,
            **({"drain": True} if drain else {"up": False}),
        }
        for number, (name, drain, _) in enumerate(outages)
    ]
    answers = responder.answer_all([json.dumps(message).encode() for message in messages])
    replies = map(json.loads, answers.replies)
    return {reply["id"]: reply for reply in replies if reply["status"] != "applied"}


@pytest.mark.parametrize("policy", WITHOUT_PLANS)
def test_a_trial_names_the_moves_drops_and_cost_of_really_sending_it(policy):
    rng, splits, seen = random.Random(policy), policy_named(policy).splits_requests, Counter()
    network, stream = random_network(rng), random_stream(rng, splits)
    has_rules = WITHOUT_PLANS.index(policy) % 2 == 0 and not splits
    rules = OperatingRules(0.5, "link", 0.8) if has_rules else OperatingRules(0.5)

    def engine(store=None):
        return Responder(network, policy=policy, rules=rules, store=store)

    study = WhatIf(engine, MemoryStore())
    study.responder.answer_all(stream)
    before = study.responder.summary()
    for outages in (
        [Outage(f"L{rng.randrange(11)}")],
        [Outage("L1", drain=True), Outage("group:duct2")],
        [Outage("node:c", drain=True)],
        [Outage("L0"), Outage("node:e")],
    ):
        impact, really = study.trial(outages).impact, engine()
        really.answer_all(stream)
        replies, after = sent(really, outages), really.summary()
        for status, names in (("rerouted", impact.moved), ("dropped", impact.dropped)):
            assert names == [name for name in replies if replies[name]["status"] == status]
            seen[status] += len(names)
        assert impact.after[1:4] == (after.cost, after.standby_cost, after.peak_utilisation)
    assert study.responder.summary() == before
    assert min(seen["rerouted"], seen["dropped"]) > 0
