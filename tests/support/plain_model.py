"""The problem and the paper's prices, written out plainly and sharing no code with the engine."""

import json
import math
import random
from itertools import combinations, product

import networkx as nx

from gnd_worker.model.network import Network
from gnd_worker.model.plan import Plan, Stage


def encode(*requests):
    return [r if isinstance(r, bytes) else json.dumps(r).encode() for r in requests]


def ask(responder, *requests):
    return [json.loads(reply) for reply in responder.answer_all(encode(*requests)).replies]


def network_of(*links, **fields):
    """From "A B" strings, or ("A B", fields) pairs. A link's id is "AB" unless given."""
    pairs = [(link, {}) if isinstance(link, str) else link for link in links]
    listed = [
        {"id": ends.replace(" ", ""), "source": ends.split()[0], "target": ends.split()[1], **more}
        for ends, more in pairs
    ]
    default = {"name": "net", "default_cost": {"sigma": 10, "xi": 1, "alpha": 2}}
    return Network.model_validate({**default, "links": listed, **fields})


def route(request_id, source, target, demand=1, **fields):
    return {"id": request_id, "source": source, "target": target, "demand": demand, **fields}


def release(request_id, of):
    return {"id": request_id, "kind": "release", "request": of}


def switch(request_id, link, up):
    return {"id": request_id, "kind": "link", "link": link, "up": up}


def resize(request_id, of, demand):
    return {"id": request_id, "kind": "resize", "request": of, "demand": demand}


def drain(request_id, link):
    return {"id": request_id, "kind": "link", "link": link, "drain": True}


def tick(time):
    return {"kind": "tick", "time": time}


def linear(xi, **fields):
    """A link's fields, at a cost of xi for each unit of load."""
    return {"cost": {"xi": xi, "alpha": 1}, **fields}


def told(replies):
    """Replies in short: `r1 rerouted drain AC CB`, with a backup after a bar."""

    def short(reply):
        words = [reply["id"], reply["status"], reply.get("reason"), *reply.get("resources", ())]
        words += ["|", *reply["backup"]["resources"]] if "backup" in reply else []
        return " ".join(filter(None, [*words, reply.get("error", {}).get("code")]))

    return list(map(short, replies))


def random_cost(rng, fixed_only=False):
    def term():
        return {"xi": rng.choice([1, rng.uniform(0.1, 5)]), "alpha": rng.choice([1, 1.5, 2, 2, 3])}

    sigma = rng.choice([0, rng.uniform(0, 40)])
    shapes = [{"sigma": sigma, **term()}] * 5 + [{"sigma": sigma, "terms": [term(), term()]}, {}]
    return rng.choice([*shapes, {"sigma": 7}] if fixed_only else shapes)


def random_network(rng, nodes=4, links=6, *, limits=False, fixed_only=False):
    """A ring with chords, loops and parallel links; some node costs; two machines."""

    def extras():
        limited = {"capacity": rng.choice([None, 3, 6]), "latency": rng.randint(1, 4)}
        return {"cost": random_cost(rng, fixed_only), **(limited if limits else {})}

    ends = [(n, (n + 1) % nodes) for n in range(nodes)]
    ends += [(rng.randrange(nodes), rng.randrange(nodes)) for _ in range(links - nodes)]
    return {
        "name": "net",
        "directed": rng.random() < 0.4,
        "nodes": [
            {"id": f"n{n}", "cost": random_cost(rng)} for n in range(nodes) if rng.random() < 0.2
        ],
        "links": [
            {"id": f"L{i}", "source": f"n{a}", "target": f"n{b}", **extras()}
            for i, (a, b) in enumerate(ends)
        ],
        "resources": [{"id": f"m{i}", "cost": random_cost(rng)} for i in range(2)],
    }


def random_request(rng, model, request_id, kinds=("route", "connect", "multicast", "choose")):
    kind, resources = rng.choice(kinds), list(model.costs)
    request = {"id": request_id, "kind": kind, "demand": rng.choice([0.1, 0.3, 1, 1, 2, 4.5])}
    some_nodes = rng.choices(model.nodes, k=rng.randint(1, 3))
    if kind == "route":
        request |= {"source": rng.choice(model.nodes), "target": rng.choice(model.nodes)}
    elif kind == "connect":
        request["terminals"] = some_nodes
    elif kind == "multicast":
        request |= {"source": rng.choice(model.nodes), "targets": some_nodes}
    else:
        request["options"] = [rng.sample(resources, rng.randint(1, 2)) for _ in range(3)]
    if rng.random() < 0.3:
        request["weights"] = {name: rng.uniform(0.1, 5) for name in rng.sample(resources, 3)}
    return request


def random_plan(seed, network):
    """Arbitrary, and so usually bad."""
    rng, ids = random.Random(seed), network.link_ids()
    stages = [Stage(up_to=n, switch_on=tuple(rng.sample(ids, len(ids) // 2))) for n in (3, 9)]
    return Plan(network=network.name, expected_demand=3, stages=tuple(stages))


def terms_of(cost):
    terms = cost.get("terms", [cost])
    return [(term["xi"], term["alpha"]) for term in terms if term.get("xi")]


def weight_on(request, resource):
    return request.get("weights", {}).get(resource, request.get("demand", 1))


class PlainModel:
    def __init__(self, document):
        self.network = Network.model_validate(document)
        self.directed = document["directed"]
        self.links = {link["id"]: link for link in document["links"]}
        self.nodes = sorted(
            {link[end] for link in document["links"] for end in ("source", "target")}
        )
        self.costs = {
            item["id"]: item["cost"] for item in document["links"] + document["resources"]
        }
        self.costs |= {f"node:{node['id']}": node["cost"] for node in document["nodes"]}
        self.top_alpha = max([1, *(a for cost in self.costs.values() for _, a in terms_of(cost))])

    def cost(self, loads):
        return math.fsum(
            self.costs[name].get("sigma", 0)
            + sum(xi * x**a for xi, a in terms_of(self.costs[name]))
            for name, x in loads.items()
            if x > 0
        )

    def paper_price(self, resource, load, weight, tau=1):
        top = self.top_alpha
        rho = (math.e * tau * top) ** (top - 1)
        sigma, terms = self.costs[resource].get("sigma", 0), terms_of(self.costs[resource])
        if not terms:
            return 0 if load else sigma
        price = 0
        if sigma:
            price += rho * sigma / min((sigma / xi) ** (1 / a) for xi, a in terms) * weight
        for xi, a in terms:
            if a == 1:
                price += rho * xi * weight
            else:
                price += a * xi * load ** (a - 1) * weight + rho / math.e**top * a * xi * weight**a
        return price

    def graph(self, links):
        graph = nx.MultiDiGraph() if self.directed else nx.MultiGraph()
        graph.add_edges_from((self.links[k]["source"], self.links[k]["target"], k) for k in links)
        return graph

    def reply_using(self, request, links):
        """All that these links load, if they serve the request within its own constraints."""
        named = request.get("terminals") or [
            request["source"],
            *request.get("targets", [request.get("target")]),
        ]
        graph = self.graph(links)
        graph.add_nodes_from(named)
        starts = named if request["kind"] == "connect" else named[:1]
        if not all(nx.has_path(graph, a, b) for a in starts for b in named):
            return None
        if set(request.get("avoid", ())) & {*links, *graph}:
            return None
        if sum(self.links[k].get("latency", 0) for k in links) > request.get(
            "max_latency", math.inf
        ):
            return None
        return frozenset({*links, *(f"node:{n}" for n in graph if f"node:{n}" in self.costs)})

    def replies(self, request):
        """Every minimal reply, by trying every set of links."""
        if request["kind"] == "choose":
            return [frozenset(option) for option in request["options"]]
        found = {}
        for size in range(len(self.links) + 1):
            for links in map(frozenset, combinations(self.links, size)):
                if not any(smaller <= links for smaller in found):
                    reply = self.reply_using(request, links)
                    if reply is not None:
                        found[links] = reply
        return list(found.values())

    def optimum(self, requests):
        def total(choice):
            loads = dict.fromkeys(self.costs, 0)
            for request, reply in zip(requests, choice, strict=True):
                for name in reply:
                    loads[name] += weight_on(request, name)
            return self.cost(loads)

        return min(map(total, product(*map(self.replies, requests))))
