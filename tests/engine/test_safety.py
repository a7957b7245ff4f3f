"""Survival and utilisation after every message, judged from replies and link events alone."""

import json
import random
from collections import Counter
from itertools import pairwise

import networkx as nx
import pytest

from gnd_worker.engine.responder import Responder
from gnd_worker.model.network import Network
from gnd_worker.model.rules import OperatingRules
from gnd_worker.policies.names import PolicyName
from gnd_worker.state.store import MemoryStore
from tests.support.plain_model import encode, random_plan, release, route, switch
from tests.support.survival_checker import pairs_of, unsafe

POLICIES = [policy for policy in PolicyName if policy != "fractional"]
MODES = [(way, survive) for way in ("plain", "duplex", "directed") for survive in ("link", "node")]
SHARE = 0.7


def random_document(rng, way):
    """A ring with chords, some of them parallel, and a node behind a bridge."""
    nodes = rng.randint(4, 6)
    ends = [(node, (node + 1) % nodes) for node in range(nodes)] + [(0, nodes)]
    ends += [rng.sample(range(nodes), 2) for _ in range(nodes * (2 if way == "directed" else 1))]
    links = [
        {"id": f"L{number}", "source": f"n{a}", "target": f"n{b}", "always_on": rng.random() < 0.05}
        | {"cost": {"sigma": rng.randint(0, 20), "xi": rng.random(), "alpha": rng.choice([1, 2])}}
        | {"capacity": rng.choice([6, 10, 20])}
        for number, (a, b) in enumerate(ends)
    ]
    costed = [{"id": "n1", "cost": {"sigma": 3}}]
    return {
        "directed": way == "directed",
        "duplex": way == "duplex",
        "links": links,
        "nodes": costed,
    }


def random_messages(rng, document, count):
    nodes = sorted({link[end] for link in document["links"] for end in ("source", "target")})
    ids = []
    for number in map(str, range(count)):
        draw, some, demand = rng.random(), rng.sample(nodes, 3), rng.randint(1, 4)
        link = rng.choice(document["links"][:7])["id"]
        if draw < 0.18:
            yield switch(number, link, up=draw < 0.1)
        elif draw < 0.22:
            yield {"id": number, "kind": "link", "link": link, "drain": True}
        elif ids and draw < 0.45:
            yield release(number, ids.pop(rng.randrange(len(ids))))
        elif ids and draw < 0.55:
            yield {"id": number, "kind": "resize", "request": rng.choice(ids), "demand": demand}
        else:
            ids.append(number)
            tree = {"kind": "multicast", "source": some[0], "targets": some[1:]}
            group = {"kind": "connect", "terminals": some}
            if draw < 0.65 and not document["duplex"]:
                yield {"id": number, "demand": demand} | rng.choice([tree, group])
            else:
                yield route(number, *some[:2], demand)


class Controller:
    """What a consumer of both topics knows."""

    def __init__(self, document, survive):
        self.document, self.survive = document, survive
        self.links = {link["id"]: link for link in document["links"]}
        self.ends = {name: (link["source"], link["target"]) for name, link in self.links.items()}
        self.states = dict.fromkeys(self.links, "asleep")
        self.requests, self.replies, self.down, self.drained = {}, {}, set(), set()

    def take(self, message, answers):
        replies = [json.loads(reply) for reply in answers.replies]
        events = [json.loads(value) for _, value in answers.link_events]
        order = [event["state"] for event in events if event["state"] != "down"]
        assert order == sorted(order, reverse=True), "a link slept before another was on"
        for reply in replies:
            while events and events[0]["sequence"] <= reply["sequence"]:
                self.switch(events.pop(0))
            self.apply(message, reply)
        for event in events:
            assert not replies, "an event has no reply"
            self.switch(event)

    def switch(self, event):
        assert self.states[event["link"]] != event["state"]
        self.states[event["link"]] = event["state"]

    def apply(self, message, reply):
        status, name = reply["status"], reply.get("request", reply["id"])
        reply["resources"] = [link for link in reply.get("resources", ()) if link in self.links]
        if status == "applied":
            self.drained -= {message["link"]} if message.get("up") else set()
            self.drained |= {message["link"]} if message.get("drain") else set()
            self.down -= {message["link"]} if message.get("up") else set()
            self.down |= {message["link"]} if message.get("up") is False else set()
        elif status in ("released", "dropped"):
            del self.requests[name], self.replies[name]
        elif status != "rejected":
            if status == "assigned":
                self.requests[name] = dict(message)
            if status == "resized":
                self.requests[name]["demand"] = message["demand"]
            if status != "resized":
                self.replies.pop(name, None)
                self.check_utilisation(self.requests[name], reply)
                self.replies[name] = reply
                assert {self.states[link] for link in reply["resources"]} == {"on"}

    def ways(self, reply):
        if not self.document["duplex"]:
            return [(link, None) for link in reply["resources"]]
        return list(zip(reply["resources"], pairwise(reply["path"]), strict=True))

    def loads(self):
        loads = Counter()
        for name, reply in self.replies.items():
            loads.update(dict.fromkeys(self.ways(reply), self.requests[name]["demand"]))
        return loads

    def check_utilisation(self, request, reply):
        """A new reply passes the limit only if no reply stays within it."""
        loads = self.loads()

        def has_room(link, way):
            return (
                loads[link, way] + request["demand"] <= SHARE * self.links[link]["capacity"] + 1e-9
            )

        if reply["status"] != "assigned" or all(has_room(*way) for way in self.ways(reply)):
            return
        roomy = nx.DiGraph()
        roomy.add_nodes_from(node for ends in self.ends.values() for node in ends)
        for link in set(self.links) - self.down - self.drained:
            for arc in (self.ends[link], self.ends[link][::-1])[: 2 - self.document["directed"]]:
                if has_room(link, arc if self.document["duplex"] else None):
                    roomy.add_edge(*arc)
        assert not all(nx.has_path(roomy, *pair) for pair in pairs_of(request)), reply

    def check(self, standby_cost):
        on = {link for link, state in self.states.items() if state == "on"}
        up, loads = set(self.links) - self.down, self.loads()
        assert {link for link, state in self.states.items() if state == "down"} == self.down
        assert all(load <= self.links[link]["capacity"] for (link, _), load in loads.items())
        lit, always = {link for link, _ in loads}, {k for k in up if self.links[k]["always_on"]}
        assert lit | always <= on
        assert standby_cost == sum(self.links[link]["cost"]["sigma"] for link in on - lit)
        pairs = {pair for request in self.requests.values() for pair in pairs_of(request)}
        network = self.ends, self.document["directed"], self.survive, up
        assert unsafe(*network, on, pairs) is None
        for link in sorted(on - lit - always)[:1]:
            assert unsafe(*network, on - {link}, pairs), f"{link} stands by for nothing"


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("way", "survive"), MODES)
def test_every_message_leaves_the_network_safe_whatever_the_batches(policy, way, survive):
    rng = random.Random(f"{policy} {way} {survive}")
    document = random_document(rng, way)
    network, messages = Network.model_validate(document), list(random_messages(rng, document, 36))

    def start(store=None):
        plan = random_plan(0, network) if policy == "planned" else None
        rules = OperatingRules(0.5, survive, SHARE)
        return Responder(
            network, policy=policy, plan=plan, store=store, rules=rules, link_events=True
        )

    controller, store, events = Controller(document, survive), MemoryStore(), []
    responder = start(store)
    for batch in ([], *([message] for message in messages)):
        answers = responder.answer_all(encode(*batch))
        controller.take(batch and batch[0], answers)
        controller.check(responder.summary().standby_cost)
        events += answers.link_events
        if rng.random() < 0.2:
            responder.save()
            responder = start(store)
    assert start().answer_all(encode(*messages)).link_events == events
