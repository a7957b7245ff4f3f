"""`connect` requests of 5 to 20 terminals, beside networkx's Steiner tree."""

import random
import statistics
import time
from collections.abc import Iterator

import msgspec
import networkx as nx

from benchmarks import workloads
from benchmarks.peers.routers import NetworkxRouter
from benchmarks.table import Row, print_rows
from gnd_worker.engine.responder import Responder
from gnd_worker.model.network import Network

WORK = f"`connect`, 5 to 20 terminals, `{workloads.WORLD}`"
BATCH = 16


class NetworkxConnector(NetworkxRouter):
    """Mehlhorn's method, networkx's fastest. It reads prices from the edges' data."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.edges = [(data, data["link"]) for _, _, data in self.graph.edges(data=True)]
        self.link_index = {name: link for link, name in enumerate(self.link_ids)}

    def price(self, links: list[int], demand: float) -> float:
        bend = demand ** (self.alpha - 1)
        return sum(self.slope[link] + self.curve[link] * bend for link in links)

    def connect(self, message: bytes, our_reply: bytes) -> float:
        """Do the whole job, but load our tree, so that loads stay equal. Our price over its own."""
        request = msgspec.json.decode(message)
        demand, slope, curve = request["demand"], self.slope, self.curve
        bend = demand ** (self.alpha - 1)
        for data, link in self.edges:
            data["weight"] = slope[link] + curve[link] * bend
        terminals = [self.node_index[name] for name in request["terminals"]]
        tree = nx.approximation.steiner_tree(self.graph, terminals, method="mehlhorn")
        links = [link for _, _, link in tree.edges(data="link")]
        ours = [self.link_index[name] for name in msgspec.json.decode(our_reply)["resources"]]
        ratio = self.price(ours, demand) / self.price(links, demand)
        reply = {"id": request["id"], "network": self.name, "status": "assigned"}
        reply["resources"] = [self.link_ids[link] for link in links]
        reply["marginal_cost"] = self.add_load(ours, demand)
        msgspec.json.encode(reply | {"sequence": self.sequence})
        return ratio


def requests(network: Network, count: int) -> list[bytes]:
    """Each number of terminals equally often."""
    draw, nodes = random.Random(0), network.node_ids()
    return [
        msgspec.json.encode(
            {
                "id": f"c{number}",
                "kind": "connect",
                "terminals": draw.sample(nodes, 5 + number % 16),
                "demand": round(draw.uniform(1, 10), 2),
            }
        )
        for number in range(count)
    ]


def measure(quick: bool) -> Iterator[Row]:
    """The two take turns, a batch each, so that both see the same machine."""
    count = BATCH * (3 if quick else 20)
    network = workloads.network(workloads.WORLD, count)
    messages = requests(network, count)
    Responder(network).answer_all(messages)  # Loads or compiles the kernels.
    responder, peer = Responder(network), NetworkxConnector(network)
    ours = theirs = 0.0
    ratios: list[float] = []
    for first in range(0, count, BATCH):
        batch = messages[first : first + BATCH]
        start = time.process_time()
        replies = responder.answer_all(batch).replies
        middle = time.process_time()
        ratios += map(peer.connect, batch, replies)
        ours, theirs = ours + middle - start, theirs + time.process_time() - middle
    speeds = f"{count / ours:,.0f} requests/s", f"networkx: {count / theirs:,.1f} requests/s"
    yield Row(WORK, *speeds, theirs / ours, at_least=10)
    mean = statistics.fmean(ratios)
    worst = f"at worst {max(ratios):.3f}×"
    yield Row(f"{WORK}: mean price", worst, "networkx, at equal loads", mean, at_most=1)


if __name__ == "__main__":
    print_rows(measure(quick=False))
