"""Protected routes through the engine, file to file, beside the same job on networkx."""

import statistics
import sys
import tempfile
from collections.abc import Iterator
from itertools import islice, pairwise
from pathlib import Path

import msgspec
import networkx as nx

from benchmarks import workloads
from benchmarks.peers.routers import Router
from benchmarks.replay_speed import ROUNDS, peer_seconds, replay_seconds
from benchmarks.table import Row, print_rows
from gnd_worker.engine.responder import Responder
from gnd_worker.model.network import Network
from gnd_worker.studies.traffic import Traffic

REQUESTS = 20_000


class PairRouter(Router):
    """The paper's algorithm for two paths that share no link."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.graph = nx.DiGraph((a, b, {"link": k}) for (a, b), k in self.link_between.items())

    def find_arcs(self, source: int, target: int, prices: list[float]) -> list[tuple[int, int]]:
        """The arcs of the cheapest pair."""
        raise NotImplementedError

    def answer(self, message: bytes) -> bytes:
        request = msgspec.json.decode(message)
        source, target = self.node_index[request["source"]], self.node_index[request["target"]]
        bend = request["demand"] ** (self.alpha - 1)
        prices = [slope + curve * bend for slope, curve in zip(self.slope, self.curve, strict=True)]
        onward: dict[int, list[int]] = {}
        for tail, head in self.find_arcs(source, target, prices):
            onward.setdefault(tail, []).append(head)
        paths, loaded = [], []
        for _ in range(2):
            path = [source]
            while path[-1] != target:
                path.append(onward[path[-1]].pop())
            links = [self.link_between[step] for step in pairwise(path)]
            resources = [self.link_ids[link] for link in links]
            paths.append({"resources": resources, "path": [self.nodes[node] for node in path]})
            loaded += links
        marginal_cost = self.add_load(loaded, request["demand"])
        head = {"id": request["id"], "network": self.name, "sequence": self.sequence}
        fields = {"status": "assigned", **paths[0], "backup": paths[1]}
        return msgspec.json.encode({**head, **fields, "marginal_cost": marginal_cost})


class FlowRouter(PairRouter):
    """The library's own method for it, a minimum-cost flow. That needs whole numbers as weights."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        nx.set_edge_attributes(self.graph, 1, "capacity")
        self._arcs = [data for *_, data in self.graph.edges(data=True)]

    def find_arcs(self, source: int, target: int, prices: list[float]) -> list[tuple[int, int]]:
        scale, nodes = 1e8 / max(prices), self.graph.nodes
        for data in self._arcs:
            data["weight"] = round(scale * prices[data["link"]])
        nodes[source]["demand"], nodes[target]["demand"] = -2, 2
        flow = nx.min_cost_flow(self.graph)
        nodes[source]["demand"] = nodes[target]["demand"] = 0
        return [(tail, head) for tail in flow for head, units in flow[tail].items() if units]


class SuurballeRouter(PairRouter):
    """Suurballe's method, which networkx lacks, written on two of its searches."""

    def find_arcs(self, source: int, target: int, prices: list[float]) -> list[tuple[int, int]]:
        distance, paths = nx.single_source_dijkstra(
            self.graph, source, weight=lambda _a, _b, data: prices[data["link"]]
        )
        first = set(pairwise(paths[target]))

        def reduced(a: int, b: int, data: dict[str, int]) -> float | None:
            if (a, b) in first:
                return None
            if (b, a) in first:
                return 0.0
            return max(prices[data["link"]] + distance[a] - distance[b], 0.0)

        second = set(pairwise(nx.bidirectional_dijkstra(self.graph, source, target, reduced)[1]))
        both = first | second
        return [(a, b) for a, b in both if (b, a) not in both]


# Each peer's name, its requests (the stream's first), and our target.
PEERS: dict[type[PairRouter], tuple[str, int, float | None]] = {
    FlowRouter: ("networkx's minimum-cost flow", 1000, 10),
    SuurballeRouter: ("Suurballe's method written on networkx", 5000, None),
}


def measure(quick: bool) -> Iterator[Row]:
    """Medians of rounds in which each side takes its turn."""
    scale = 10 if quick else 1
    network = workloads.network(workloads.GERMANY, 2 * REQUESTS // scale)
    requests = islice(Traffic(network).requests(), REQUESTS // scale)
    messages = [msgspec.json.encode(request | {"protect": "link"}) for request in requests]
    # Loads the kernels, which `warm_up` may leave to the first protected route.
    Responder(network).answer_all(messages[:1])
    ours: list[float] = []
    theirs: dict[type[PairRouter], list[float]] = {peer: [] for peer in PEERS}
    with tempfile.TemporaryDirectory() as folder:
        recording, replies = Path(folder, "requests.jsonl"), Path(folder, "replies.jsonl")
        recording.write_bytes(b"\n".join(messages))
        for _ in range(1 if quick else ROUNDS):
            ours.append(len(messages) / replay_seconds(network, recording, replies))
            for peer, (_, count, _) in PEERS.items():
                router, few = peer(network), count // scale
                theirs[peer].append(few / peer_seconds(router, recording, replies, few))
                _check_same_job(network, messages[:few], router)
    for peer, (name, _, target) in PEERS.items():
        rate, beside = statistics.median(ours), statistics.median(theirs[peer])
        speeds = f"{rate:,.0f} requests/s", f"{name}: {beside:,.0f} requests/s"
        work = f"protected routes, `{workloads.GERMANY}`"
        yield Row(work, *speeds, rate / beside, at_least=target)


def _check_same_job(network: Network, messages: list[bytes], router: Router) -> None:
    responder = Responder(network)
    responder.answer_all(messages)
    if abs(router.cost / responder.summary().cost - 1) > 0.005:
        raise SystemExit(f"{type(router).__name__} reached another cost on {network.name}")


if __name__ == "__main__":
    print_rows(measure(quick="--quick" in sys.argv))
