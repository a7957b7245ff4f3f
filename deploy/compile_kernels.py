"""Fills numba's cache for the image, by giving every policy every kind of request and option."""

import json
import sys
import tempfile
from itertools import islice
from pathlib import Path

from gnd_worker.cli.app import build_app
from gnd_worker.engine.responder import Responder
from gnd_worker.formats.networks.load import write_network
from gnd_worker.model.cost import Cost
from gnd_worker.model.network import Link, Network
from gnd_worker.model.rules import OperatingRules, Survive
from gnd_worker.policies import policy_named
from gnd_worker.policies.names import SELF_PLANNING, PolicyName, default_policy
from gnd_worker.state.store import MemoryStore
from gnd_worker.studies.live_traffic import live_stream
from gnd_worker.studies.traffic import KINDS, Traffic

NODES, MANY_NODES = 40, 400
RULES = ["--survive", "link", "--max-utilisation", "0.8"]


def ring(size: int = NODES, *, capacity: float | None = None, **fields: bool) -> Network:
    links = tuple(
        Link(
            source=str(node),
            target=str((node + step) % size),
            latency=step**2,
            capacity=capacity,
            groups=(f"duct-{node}",),
        )
        for node in range(size)
        for step in (1, 3)
    )
    return Network(links=links, default_cost=Cost(sigma=50, xi=1, alpha=2), **fields)


def requests(network: Network, *, protected: bool) -> list[dict[str, object]]:
    # Too many for the exact search, so that the other one runs.
    many = list(range(1, NODES, 2))
    options: list[dict[str, object]] = [{"max_latency": 15}, {"max_hops": 4}, {"via": [20]}]
    options += [{"protect": shared} for shared in ("link", "node", "group") if protected]
    live = live_stream(Traffic(network).requests(prefix="live-"), peak_active=25, days=1)
    return [
        *islice(Traffic(network).requests(KINDS), 16),
        {"id": "tree", "kind": "connect", "terminals": many},
        {"id": "cast", "kind": "multicast", "source": 0, "targets": many},
        *({"id": n, "source": 0, "target": 9, **option} for n, option in enumerate(options)),
        {"id": "more", "kind": "resize", "request": 0, "demand": 2},
        {"id": "down", "kind": "link", "link": "0-1", "up": False},
        {"id": "drain", "kind": "link", "link": "5-6", "drain": True},
        {"id": "end", "kind": "release", "request": 0},
        *(message for _, message in live),
    ]


def restart(network: Network, policy: PolicyName) -> None:
    """A live stream with moves to spare, then a second engine on what the first has stored."""
    store, rules = MemoryStore(), OperatingRules(move_budget=1)
    live = live_stream(Traffic(network).requests(), peak_active=100, days=0.5)
    for messages in [json.dumps(message).encode() for _, message in live], []:
        responder = Responder(network, policy=policy, store=store, rules=rules)
        responder.answer_all(messages)
        responder.save()
    responder.warm_up()


def reserve() -> None:
    rules = OperatingRules(survive=Survive.LINK, reserve=True, max_stretch=2)
    Responder(ring(), policy=SELF_PLANNING, rules=rules).warm_up()


def main() -> None:
    for policy in PolicyName:
        facts = policy_named(policy)
        if facts.moves_requests or policy is default_policy(has_plan=False):
            restart(ring(), policy)
            restart(ring(MANY_NODES, duplex=True), policy)
    gnd = build_app(("compare",))
    cases = [(ring(), []), (ring(directed=True), []), (ring(duplex=True, capacity=500), RULES)]
    with tempfile.TemporaryDirectory() as folder:
        network_file, recording = Path(folder, "ring.json"), Path(folder, "requests.jsonl")
        for network, rules in cases:
            write_network(network, network_file)
            messages = requests(network, protected=bool(rules))
            recording.write_text("\n".join(map(json.dumps, messages)))
            gnd(["compare", str(network_file), str(recording), *rules], standalone_mode=False)


if __name__ == "__main__":
    # A second process may compile the reserve's kernels meanwhile.
    if sys.argv[-1] != "reserve":
        main()
    reserve()
