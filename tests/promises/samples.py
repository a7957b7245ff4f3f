"""The networks and request streams that a release is asked about. All of them are made up."""

import json
import random
from itertools import count, islice

MACHINES = ["m1", "m2", "m3"]


def mesh(name, *, directed=False, sigma=400, size=14):
    """A ring with chords. The ring has no capacities, so every request has a way round."""
    chance = random.Random(size)
    ends = [(node, (node + step) % size) for step in (1, 3) for node in range(size)]
    links = [
        {"source": f"n{a}", "target": f"n{b}", "latency": chance.randint(1, 5)}
        for a, b in ends + ([(b, a) for a, b in ends] if directed else [ends[0]])
    ]
    for link in links[size : 2 * size : 3]:
        link["capacity"] = 25
    for link in links[1::4]:
        link["cost"] = {"sigma": chance.randint(50, 900), "xi": 0.75, "alpha": 2.5}
    terms = [{"xi": 1, "alpha": 1}, {"xi": 0.1, "alpha": 3}]
    return {
        "name": name,
        "directed": directed,
        "default_cost": {"sigma": sigma, "xi": 1, "alpha": 2},
        "nodes": [{"id": "n2", "label": "Hub", "cost": {"sigma": 20, "xi": 0.1, "alpha": 2}}],
        "links": links,
        "resources": [
            {"id": machine, "cost": {"sigma": 5 * number, "terms": terms}}
            for number, machine in enumerate(MACHINES)
        ],
    }


def grid(name, side=24):
    """Equal links, so that most routes have ties, and enough of them for landmarks to be used."""
    ends = [(node, node + 1) for node in range(side**2) if (node + 1) % side]
    ends += [(node, node + side) for node in range(side**2 - side)]
    links = [{"source": f"n{a}", "target": f"n{b}"} for a, b in ends]
    return {"name": name, "default_cost": {"sigma": 50, "xi": 1, "alpha": 2}, "links": links}


class Requests:
    """One network's seeded stream, taken a stretch at a time."""

    def __init__(self, network):
        self._name, self._chance, self._numbers = network["name"], random.Random(1), count(1)
        self._nodes = sorted(
            {link[end] for link in network["links"] for end in ("source", "target")}
        )
        self._plain = "resources" not in network
        self._active = []

    def growth(self, length):
        return [self._new() for _ in range(length)]

    def turnover(self, length):
        pairs = ((self._new(), self._release()) for _ in range(length // 2))
        return [request for pair in pairs for request in pair]

    def ending(self):
        return [self._release() for _ in list(self._active)]

    def link(self, link, *, up):
        return [self._request(kind="link", link=link, up=up)]

    def mistakes(self):
        first = self._new()
        return [
            first,
            first,
            first | {"demand": 77},
            self._request(source="n1x", target="n2"),
            self._request(source="n1", target="n2", demand=-1),
            self._request(kind="choose", options=[["m9"]]),
            self._request(kind="release", request="nobody"),
        ]

    def _request(self, **fields):
        return {"id": f"{self._name}-{next(self._numbers)}", "network": self._name, **fields}

    def _release(self):
        ended = self._active.pop(self._chance.randrange(len(self._active)))
        return self._request(kind="release", request=ended)

    def _new(self):
        source, target, *others = self._chance.sample(self._nodes, 4)
        route = {"source": source, "target": target}
        kinds = [
            *[route] * 5,
            route | {"max_latency": 18},
            route | {"avoid": [others[0], "n7-n10"]},
            route | {"weights": {"n0-n1": 0.5, "n4-n5": 6}},
            {"kind": "connect", "terminals": [source, target, *others]},
            {"kind": "multicast", "source": source, "targets": [target, *others]},
            {"kind": "choose", "options": [["m1"], ["m2"], ["m3", "n8-n9"]]},
        ]
        fields = route if self._plain else self._chance.choice(kinds)
        request = self._request(**fields, demand=self._chance.choice([1, 1, 2, 0.3, 4.7]))
        self._active.append(request["id"])
        return request


def growing(network):
    requests = Requests(network)
    return requests.growth(120) + requests.mistakes()


def live(network):
    requests = Requests(network)
    return [
        *requests.growth(60),
        *requests.turnover(160),
        *requests.link("n3-n4", up=False),
        *requests.turnover(40),
        *requests.link("n3-n4", up=True),
        *requests.turnover(20),
        *islice(requests.ending(), 30),
    ]


def as_lines(requests):
    return "".join(f"{json.dumps(request)}\n" for request in requests)
