"""Fills numba's cache for the image, by giving every policy every kind of request."""

import json
import tempfile
from itertools import islice
from pathlib import Path

from gnd_worker.cli.commands.compare import compare
from gnd_worker.engine.responder import Responder
from gnd_worker.formats.networks.load import write_network
from gnd_worker.model.cost import Cost
from gnd_worker.model.network import Link, Network
from gnd_worker.studies.traffic import KINDS, Traffic

NODES = 40


def ring(*, directed: bool) -> Network:
    links = tuple(
        Link(source=str(node), target=str((node + step) % NODES), latency=step**2)
        for node in range(NODES)
        for step in (1, 3)
    )
    return Network(directed=directed, links=links, default_cost=Cost(sigma=50, xi=1, alpha=2))


def requests(network: Network) -> list[dict[str, object]]:
    # Too many for the exact search, so that the other one runs.
    many = list(range(1, NODES, 2))
    return [
        *islice(Traffic(network).requests(KINDS), 16),
        {"id": "tree", "kind": "connect", "terminals": many},
        {"id": "cast", "kind": "multicast", "source": 0, "targets": many},
        {"id": "quick", "source": 0, "target": 9, "max_latency": 15},
        {"id": "down", "kind": "link", "link": "0-1", "up": False},
        {"id": "end", "kind": "release", "request": "quick"},
    ]


def main() -> None:
    Responder(ring(directed=False)).warm_up()
    with tempfile.TemporaryDirectory() as folder:
        network_file, recording = Path(folder, "ring.json"), Path(folder, "requests.jsonl")
        for network in (ring(directed=False), ring(directed=True)):
            write_network(network, network_file)
            recording.write_text("\n".join(map(json.dumps, requests(network))))
            compare(str(network_file), str(recording))


if __name__ == "__main__":
    main()
