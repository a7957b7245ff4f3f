"""Made-up networks and streams that mix every kind of request, option and outage."""

import random

from tests.promises import samples


def backbone(name, *, size=14, priced_node=False, capacities=(30, 45, 70, None), **form):
    """A ring with chords and a spur. Room is short, and links share ducts."""
    network = samples.mesh(name, directed=form.get("directed", False), size=size)
    for number, link in enumerate(network["links"]):
        link["capacity"] = capacities[number % 4]
        link["groups"] = [f"duct{number % 9}"] if number % 2 else []
    network["links"][5]["always_on"] = True
    spur = [("n0", "spur"), ("spur", "n0")][: 1 + network["directed"]]
    network["links"] += [{"source": a, "target": b, "capacity": 20} for a, b in spur]
    network["resources"][0]["capacity"] = 6
    if not priced_node:
        network["nodes"] = [{"id": "n2", "label": "Hub"}]
    return network | form


class Mixed(samples.Requests):
    """`common` keeps to the messages that are decided in compiled code."""

    def __init__(self, network, *, common=False, protect=False, seed=1):
        super().__init__(network)
        self._chance, self._common, self._protect = random.Random(seed), common, protect
        self._links = [f"{link['source']}-{link['target']}" for link in network["links"]]

    def traffic(self, length):
        makers = [self._new, self._release, self._resize]
        return [
            self._chance.choices(makers, [9, 6, 4] if len(self._active) > 5 else [1, 0, 0])[0]()
            for _ in range(length)
        ]

    def outage(self, name, length, **what):
        start = self._request(kind="link", link=name, **what, **self._metadata())
        return [start, *self.traffic(length), *self.link(name, up=True)]

    def drain(self, name):
        return [self._request(kind="link", link=name, drain=True)]

    def oddities(self):
        long = self._new() | {"metadata": {"note": "x" * 700}}
        ended = self._request(kind="release", request=self._active.pop())
        grown = self._resize() | {"demand": 0.25}
        return [
            *self.mistakes(),
            long,
            ended,
            dict(reversed(long.items())),
            ended,
            grown,
            grown,
            self._request(kind="resize", request=long["id"], demand=2),
            self._request(source="n1", target="n8", demand=1e200),
            self._request(source="n1", target="spur", demand=500, metadata={"why": "big"}),
            self._request(source="n1", target="n8", demand=500, dry_run=True),
            self._request(source="Hub", target="Hub", kind=None, avoid=None),
            self._request(source="n1", target="n8", max_hops=1),
            self._request(source="n1", target="n8", max_latency=0.5),
            self._request(source="n1", target="spur", avoid=["n0"]),
            self._request(source="n1", target="spur", protect="link"),
            self._request(source="n1", target="n8", metadata={"big": "x" * 5000}),
            self._request(kind="link", link="group:nowhere", up=False),
            self._request(kind="rout", source="n1", target="n2"),
            self._request(terminals=["n1", "n2"]),
            {"id": 7, "source": "n1", "target": "n9"},
            {"id": "elsewhere", "network": "other", "source": "n1", "target": "n9"},
            self._request(kind="release", request="7"),
        ]

    def _metadata(self):
        texts = [{"tenant": "a"}, {"demand": 3, "é": ['"q"', {"n": 1.5}]}, {}]
        return {"metadata": self._chance.choice(texts)} if self._chance.random() < 0.2 else {}

    def _release(self):
        return super()._release() | self._metadata()

    def _resize(self):
        demand = self._chance.choice([0.1, 1, 2.5, 6, 14, 33])
        about = self._chance.choice(self._active)
        return self._request(kind="resize", request=about, demand=demand, **self._metadata())

    def _new(self):
        chance = self._chance
        source, target, *others = chance.sample(self._nodes, 4)
        route, links = {"source": source, "target": target}, chance.sample(self._links, 2)
        kinds = [*[route] * 8, route | {"avoid": links[:1]}, route | {"pinned": True}]
        kinds += [route | {"avoid": [others[0], links[0]]}]
        kinds += [{"kind": "choose", "options": [["m1"], ["m2"], ["m3", links[0]]]}]
        if not self._common:
            kinds += [
                route | {"max_latency": 14},
                route | {"max_hops": 4, "avoid": ["group:duct3"]},
                route | {"via": others[:1]},
                route | {"weights": {links[0]: 0.5, links[1]: 6}},
                route | {"dry_run": True},
                {"kind": "connect", "terminals": [source, target, *others]},
                {"kind": "multicast", "source": source, "targets": others, "avoid": links[:1]},
            ]
        if self._protect:
            kinds += [route | {"protect": what} for what in ("link", "link", "node", "group")]
            kinds += [] if self._common else [route | {"protect": "link", "max_hops": 6}]
        demand = chance.choice([1, 1, 2, 0.3, 4.7, 9])
        request = self._request(**chance.choice(kinds), demand=demand, **self._metadata())
        self._active += [] if request.get("dry_run") else [request["id"]]
        return request


def _with_outages(requests, length):
    return [
        *requests.growth(length),
        *requests.traffic(length),
        *requests.outage("n3-n4", length // 2, up=False),
        *requests.oddities(),
        *requests.outage("node:n2", length // 3, up=False),
        *requests.outage("group:duct1", length // 3, up=False),
        *requests.link("n0-spur", up=False),
        *requests.outage("m2", 10, up=False),
        *requests.link("n0-spur", up=True),
        *requests.drain("n0-spur"),
        *requests.outage("n6-n7", length // 2, drain=True),
        *requests.drain("group:duct5"),
        *requests.outage("node:n9", length // 3, drain=True),
        *requests.outage("n8-n11", length // 3, up=False),
        *requests.link("group:duct5", up=True),
        *requests.ending()[:20],
    ]


def mixed(network):
    return _with_outages(Mixed(network), 60)


def common(network):
    return _with_outages(Mixed(network, common=True, seed=2), 90)


def protected(network):
    return _with_outages(Mixed(network, protect=True, seed=3), 40)


def rising(network):
    """Nothing ends, so the proof and a plan's guard apply until a capacity binds."""
    requests = Mixed(network, seed=4)
    return [*requests.growth(100), *requests.outage("n3-n4", 0, up=False), *requests.growth(20)]


def crowded(network):
    """Thousands of small plain routes: more than one compiled run, and one call's moves."""
    requests = samples.Requests({"name": network["name"], "links": network["links"]})
    small = [request | {"demand": 0.01} for request in requests.growth(2500)]
    return [*small, *requests.link("n3-n4", up=False), *requests.link("node:n8", up=False)]


def squeezed(network):
    """A node loses all its links but one, and then full links fail, so that requests must wait."""
    requests, cut = Mixed(network, protect=True, seed=5), ["n4-n5", "n5-n6", "n2-n5"]
    stream = requests.growth(25)
    stream += [request for link in cut for request in requests.link(link, up=False)]
    stream += requests.traffic(40) + requests.outage("n8-n9", 10, drain=True)
    stream += [request for link in cut for request in requests.link(link, up=True)]
    stream += requests.growth(120)
    for name in ("n0-n3", "group:duct3", "n7-n10", "node:n12", "n9-n12"):
        stream += requests.outage(name, 15, up=False)
    return stream
