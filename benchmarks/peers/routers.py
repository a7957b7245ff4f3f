"""The paper's algorithm for routes on networkx, rustworkx and scipy.

Each parses a request, finds the cheapest path, updates loads and prices on that path only, and
writes the reply, with the library's quickest point-to-point search and the JSON codec that the
product uses. They serve simple undirected networks with one exponent, and remember no ids.
"""

import math
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np

from gnd_worker.model.network import Network

_decode, _encode = msgspec.json.decode, msgspec.json.encode


class Router:
    """A link's price at weight w is slope·w + curve·w^alpha, which is the paper's over rho."""

    def __init__(self, network: Network) -> None:
        self.name = network.name
        self.nodes = network.node_ids()
        self.node_index = {name: index for index, name in enumerate(self.nodes)}
        self.link_ids = network.link_ids()
        self.ends = [(self.node_index[k.source], self.node_index[k.target]) for k in network.links]
        self.link_between = {ends: link for link, ends in enumerate(self.ends)}
        self.link_between |= {(b, a): link for (a, b), link in self.link_between.items()}
        costs = [item.cost for item in network.loadables()]
        self.sigma = [cost.sigma for cost in costs]
        self.xi = [cost.powers()[0][0] for cost in costs]
        (self.alpha,) = {cost.powers()[0][1] for cost in costs}
        alpha, rho = self.alpha, (math.e * self.alpha) ** (self.alpha - 1)
        pairs = zip(self.sigma, self.xi, strict=True)
        self.linear = [sigma ** (1 - 1 / alpha) * xi ** (1 / alpha) for sigma, xi in pairs]
        self.gradient = [alpha * xi / rho for xi in self.xi]
        self.curve = [alpha * xi / math.exp(alpha) for xi in self.xi]
        self.slope = list(self.linear)
        self.load = [0.0] * len(costs)
        self.sequence = 0
        self.cost = 0.0

    def find_path(self, source: int, target: int, demand: float) -> list[int]:
        """The nodes of the cheapest path."""
        raise NotImplementedError

    def answer(self, message: bytes) -> bytes:
        request = _decode(message)
        demand = request.get("demand", 1)
        index = self.node_index
        path = self.find_path(index[request["source"]], index[request["target"]], demand)
        links = [self.link_between[step] for step in pairwise(path)]
        return self.assign(request["id"], path, links, demand)

    def assign(self, request_id: str, path: list[int], links: list[int], demand: float) -> bytes:
        marginal_cost = self.add_load(links, demand)
        return _encode(
            {
                "id": request_id,
                "network": self.name,
                "sequence": self.sequence,
                "status": "assigned",
                "resources": [self.link_ids[link] for link in links],
                "path": [self.nodes[node] for node in path],
                "marginal_cost": marginal_cost,
            }
        )

    def add_load(self, links: list[int], demand: float) -> float:
        """Returns the marginal cost."""
        load, alpha, marginal_cost = self.load, self.alpha, 0.0
        for link in links:
            before = load[link]
            load[link] = after = before + demand
            marginal_cost += self.xi[link] * (after**alpha - before**alpha)
            if not before:
                marginal_cost += self.sigma[link]
            self.slope[link] = self.linear[link] + self.gradient[link] * after ** (alpha - 1)
        self.sequence += 1
        self.cost += marginal_cost
        return marginal_cost


class NetworkxRouter(Router):
    """Bidirectional Dijkstra, pricing the links that it meets."""

    def __init__(self, network: Network) -> None:
        import networkx as nx

        super().__init__(network)
        self.graph = nx.Graph((a, b, {"link": link}) for link, (a, b) in enumerate(self.ends))
        self._search = nx.bidirectional_dijkstra

    def find_path(self, source: int, target: int, demand: float) -> list[int]:
        slope, curve, bend = self.slope, self.curve, demand ** (self.alpha - 1)

        def price(_a: int, _b: int, data: dict[str, int]) -> float:
            link = data["link"]
            return slope[link] + curve[link] * bend

        return self._search(self.graph, source, target, price)[1]


class _ArrayRouter(Router):
    """Keeps slopes in numpy too, to price every link in one step."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.slopes = np.array(self.slope)
        self.curves = np.array(self.curve)

    def add_load(self, links: list[int], demand: float) -> float:
        marginal_cost = super().add_load(links, demand)
        for link in links:
            self.slopes[link] = self.slope[link]
        return marginal_cost

    def prices(self, demand: float) -> np.ndarray:
        return self.slopes + self.curves * demand ** (self.alpha - 1)


class RustworkxRouter(_ArrayRouter):
    """Dijkstra to one target. Its weight callback is a list's own method, so no Python runs."""

    def __init__(self, network: Network) -> None:
        import rustworkx

        super().__init__(network)
        self.graph = rustworkx.PyGraph()
        self.graph.add_nodes_from(self.nodes)
        self.graph.add_edges_from([(a, b, link) for link, (a, b) in enumerate(self.ends)])
        self._search = rustworkx.graph_dijkstra_shortest_paths

    def find_path(self, source: int, target: int, demand: float) -> list[int]:
        price = self.prices(demand).tolist().__getitem__
        return list(self._search(self.graph, source, target, price)[target])


class LiveRustworkxRouter(RustworkxRouter):
    """Also remembers where each active request is, so that it can release it."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.active: dict[str, tuple[list[int], float]] = {}
        self.carried = [0] * len(self.load)

    def answer(self, message: bytes) -> bytes:
        request = _decode(message)
        if "request" in request:
            return _encode(self.release(request))
        demand, index = request["demand"], self.node_index
        path = self.find_path(index[request["source"]], index[request["target"]], demand)
        links = [self.link_between[step] for step in pairwise(path)]
        self.active[request["id"]] = links, demand
        for link in links:
            self.carried[link] += 1
        return self.assign(request["id"], path, links, demand)

    def release(self, request: dict[str, Any]) -> dict[str, Any]:
        links, demand = self.active.pop(request["request"])
        marginal_cost = self.add_load(links, -demand)
        for link in links:
            self.carried[link] -= 1
            if not self.carried[link]:
                self.load[link] = 0.0
                marginal_cost -= self.sigma[link]
                self.cost -= self.sigma[link]
        return {
            "id": request["id"],
            "network": self.name,
            "sequence": self.sequence,
            "status": "released",
            "request": request["request"],
            "resources": [self.link_ids[link] for link in links],
            "marginal_cost": marginal_cost,
        }


class ScipyRouter(_ArrayRouter):
    """Dijkstra on one sparse matrix of both directions, whose values are rewritten in place."""

    def __init__(self, network: Network) -> None:
        from scipy.sparse import csgraph, csr_matrix

        super().__init__(network)
        tails, heads = np.array(list(self.link_between)).T
        links = np.array(list(self.link_between.values())) + 1.0
        self.matrix = csr_matrix((links, (tails, heads)), shape=(len(self.nodes),) * 2)
        self.arc_links = self.matrix.data.astype(np.intp) - 1
        self._search = csgraph.dijkstra

    def find_path(self, source: int, target: int, demand: float) -> list[int]:
        np.take(self.prices(demand), self.arc_links, out=self.matrix.data, mode="clip")
        _, previous = self._search(self.matrix, indices=source, return_predecessors=True)
        path = [target]
        while path[-1] != source:
            path.append(previous.item(path[-1]))
        return path[::-1]
