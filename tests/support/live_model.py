"""A live network as a reader of its replies would see it. It shares no code with the engine."""

import math
from collections import defaultdict

import networkx as nx

from tests.support.plain_model import PlainModel, weight_on


class LiveModel(PlainModel):
    def __init__(self, document):
        super().__init__(document)
        self.duplex = document.get("duplex", False)
        self.requests, self.held = {}, {}
        """By id: each request at its present demand, and the reply that placed it."""
        self.down, self.drained = set(), set()

    def parts(self, reply):
        """Each with its share and its resources."""
        whole = [reply, *([reply["backup"]] if "backup" in reply else [])]
        return reply.get("shares") or [part | {"share": 1} for part in whole]

    def uses(self, name):
        return {resource for part in self.parts(self.held[name]) for resource in part["resources"]}

    def lanes(self, request, resources):
        """What capacities are held against: a link, or on a duplex network a link and a tail."""
        links = [name for name in resources if name in self.links]
        if not self.duplex:
            return [(name, None) for name in links]
        if request["kind"] in ("connect", "choose"):
            return [(name, self.links[name][end]) for name in links for end in ("source", "target")]
        graph = self.graph(links)
        graph.add_node(request["source"])
        edges = nx.edge_bfs(graph, request["source"])
        return [(name, tail) for tail, _, name in edges]

    def _summed(self, items_of, without=None):
        weights = defaultdict(list)
        for name in self.held.keys() - {without}:
            request, shares = self.requests[name], defaultdict(float)
            for part in self.parts(self.held[name]):
                for item in items_of(request, part["resources"]):
                    shares[item] += part["share"]
            for item, share in shares.items():
                weights[item].append(share * weight_on(request, item[0]))
        return defaultdict(float, {item: math.fsum(each) for item, each in weights.items()})

    def loads(self):
        loads = self._summed(lambda _, resources: [(name,) for name in resources])
        return {name: loads[name,] for name in self.costs}

    def lane_loads(self, without=None):
        return self._summed(self.lanes, without)

    def capacity(self, link):
        return self.links[link].get("capacity") or math.inf

    def fitting(self, name, share=1, closed=frozenset()):
        """The replies that a request could have instead of its own, within a share of capacity."""
        request, loads = self.requests[name], self.lane_loads(without=name)

        def has_room(lane):
            return (
                loads[lane] + weight_on(request, lane[0]) <= share * self.capacity(lane[0]) + 1e-9
            )

        open_ones = (r for r in self.replies(request) if not r & (self.down | closed))
        return [r for r in open_ones if all(map(has_room, self.lanes(request, r)))]

    def is_over(self, name, share):
        """Whether a request is on a lane that is filled beyond this share."""
        loads, request = self.lane_loads(), self.requests[name]
        lanes = self.lanes(request, self.held[name]["resources"])
        return any(loads[lane] > share * self.capacity(lane[0]) + 1e-9 for lane in lanes)
