"""Every mix of a route's options, through the engine, against trying all routes."""

import math
import random
from collections import Counter
from itertools import combinations_with_replacement, pairwise, product

import networkx as nx
import pytest

from gnd_worker.engine.responder import Responder
from gnd_worker.model.network import Network
from tests.support.plain_model import ask, linear, network_of, route, told


def tiny_network(rng):
    ends = [(n, (n + 1) % 5) for n in range(5)] + [rng.sample(range(5), 2) for _ in range(4)]
    links = [
        linear(
            rng.randint(1, 9),
            id=f"L{index}",
            source=str(a),
            target=str(b),
            latency=rng.randint(1, 4),
            capacity=rng.choice([None, 1, 2]),
            groups=rng.sample("xyz", rng.choice([0, 0, 1])),
        )
        for index, (a, b) in enumerate(ends)
    ]
    return {"links": links, **rng.choice([{}, {"directed": True}, {"duplex": True}])}


def random_route(rng, request_id, document):
    groups = sorted({f"group:{name}" for link in document["links"] for name in link["groups"]})
    options = {
        "via": [str(rng.randrange(5))],
        "protect": rng.choice(["link", "node", "group"]),
        "avoid": [rng.choice([*groups, "L0", "L6", "4"])],
        "max_hops": rng.randint(1, 4),
        "max_latency": rng.randint(3, 9),
    }
    chosen = {name: value for name, value in options.items() if rng.random() < 0.35}
    return route(request_id, *map(str, rng.sample(range(5), 2)), **chosen)


class Exhaustive:
    """A walk is a list of (tail, head, link id)."""

    def __init__(self, document):
        self.document, self.loads = document, Counter()
        self.links = {link["id"]: link for link in document["links"]}
        self.graph = nx.MultiDiGraph() if document.get("directed") else nx.MultiGraph()
        self.graph.add_edges_from((v["source"], v["target"], k) for k, v in self.links.items())

    def stops(self, request):
        return [request["source"], *request.get("via", ()), request["target"]]

    def groups(self, walk):
        return {name for *_, link in walk for name in self.links[link]["groups"]}

    def walks(self, request):
        legs = [
            [[]] if a == b else list(nx.all_simple_edge_paths(self.graph, a, b))
            for a, b in pairwise(self.stops(request))
        ]
        for parts in product(*legs):
            walk = [step for part in parts for step in part]
            touched = {name for step in walk for name in step}
            touched |= {f"group:{name}" for name in self.groups(walk)}
            latency = sum(self.links[link]["latency"] for *_, link in walk)
            if (
                touched.isdisjoint(request.get("avoid", ()))
                and len(walk) <= request.get("max_hops", math.inf)
                and latency <= request.get("max_latency", math.inf)
            ):
                yield walk

    def risks(self, request, walk):
        nodes = {head for _, head, _ in walk} - set(self.stops(request))
        more = {"link": set(), "node": nodes, "group": self.groups(walk)}[request["protect"]]
        return {link for *_, link in walk} | more

    def crossings(self, reply):
        by_way = self.document.get("duplex")
        return Counter((link, by_way and tail) for walk in reply for tail, _, link in walk)

    def replies(self, request):
        walks = list(self.walks(request))
        if "protect" not in request:
            return [(walk,) for walk in walks]
        pairs = combinations_with_replacement(walks, 2)
        return [(a, b) for a, b in pairs if not self.risks(request, a) & self.risks(request, b)]

    def fits(self, reply):
        loads = (self.loads + self.crossings(reply)).items()
        return all(load <= (self.links[link]["capacity"] or math.inf) for (link, _), load in loads)

    def price(self, reply):
        return sum(self.links[link]["cost"]["xi"] for walk in reply for *_, link in walk)


@pytest.mark.parametrize("policy", ["primal-dual", "greedy", "shortest-path"])
def test_each_mix_gets_the_cheapest_reply_or_a_true_refusal(policy):
    rng, seen = random.Random(policy), Counter()
    for _ in range(40):
        document = tiny_network(rng)
        model = Exhaustive(document)
        responder = Responder(Network.model_validate(document), policy=policy)
        for number in range(8):
            request = random_route(rng, number, document)
            (reply,) = ask(responder, request)
            possible = model.replies(request)
            fitting = list(filter(model.fits, possible))
            seen[reply.get("error", {}).get("code", "backup" in reply)] += 1
            if not fitting:
                assert reply["error"]["code"] == ("no_capacity" if possible else "unreachable")
                continue
            parts = [reply, *([reply["backup"]] if "backup" in reply else [])]
            walks = [
                list(zip(p["path"], p["path"][1:], p["resources"], strict=False)) for p in parts
            ]
            assert sorted(walks) in map(sorted, fitting), request
            assert reply["marginal_cost"] == min(map(model.price, fitting)), request
            model.loads += model.crossings(walks)
    assert min(seen[outcome] for outcome in (True, False, "no_capacity", "unreachable")) > 5


def test_a_link_that_two_legs_cross_is_listed_and_loaded_twice():
    responder = Responder(network_of("A B", "B C", "B D"))
    (reply,) = ask(responder, route("r", "A", "C", 2, via=["D"]))
    assert (reply["resources"], reply["path"]) == (["AB", "BD", "BD", "BC"], list("ABDBC"))
    assert responder.loads().tolist() == [2, 2, 4]
    assert reply["marginal_cost"] == responder.summary().cost == 30 + 4 + 4 + 16


def test_the_cheapest_pair_need_not_hold_the_cheapest_path():
    cheap = ((ends, linear(1)) for ends in ("S A", "A B", "B T"))
    trap = network_of(*cheap, ("S B", linear(3)), ("A T", linear(4)))
    assert told(ask(Responder(trap), route("r", "S", "T", protect="link"))) == [
        "r assigned SB BT | SA AT"
    ]


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ({"protect": "node"}, "unreachable", "shares no node with it, so no such pair exists"),
        ({"via": ["X"]}, "unreachable", "passes 'X' in that order"),
        ({"via": ["Q"]}, "unknown_node", "no node 'Q'"),
        ({"avoid": ["group:duckt"]}, "unknown_resource", "did you mean 'duct'?"),
        ({"max_hops": 1.5}, "invalid_request", "'max_hops' should be a valid integer"),
    ],
)
def test_a_refusal_names_its_cause(options, code, words):
    network = network_of(("A B", {"groups": ["duct"]}), "X Y")
    (reply,) = ask(Responder(network), route("r", "A", "B", **options))
    assert reply["error"]["code"] == code
    assert words in reply["error"]["message"]


def test_a_policy_that_splits_refuses_a_second_path():
    responder = Responder(network_of("A B"), policy="fractional")
    (reply,) = ask(responder, route("r", "A", "B", protect="link"))
    assert "cannot honour 'protect'" in reply["error"]["message"]
