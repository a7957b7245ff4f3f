"""Streams that adapt to a policy's replies, and force the ratios that no online policy can beat.

Both are from Nagarajan and Wang, "Online Generalized Network Design Under (Dis)Economies of
Scale", section 6. A game's `options` are those of `Responder`.
"""

import json
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from gnd_worker.engine.reports import Summary
from gnd_worker.engine.responder import Responder
from gnd_worker.model.cost import Cost
from gnd_worker.model.errors import GndError
from gnd_worker.model.network import Link, Network, Resource

_SOURCE = "source"


@dataclass(frozen=True)
class Game:
    """A finished game. Replaying `messages` on `network` with the same policy repeats it."""

    network: Network
    messages: list[bytes]
    summary: Summary
    offline_cost: float
    """The optimum for one who knows the whole stream, and gives each request one reply."""

    @property
    def ratio(self) -> float:
        """The policy's cost over the offline cost."""
        return self.summary.cost / self.offline_cost


def binary_tree_network(depth: int, alpha: float) -> Network:
    """Free links lead up a binary tree, and a link with q = `depth` from a source to each node.

    The root is node 1, and the children of node n are 2n and 2n + 1.
    """
    nodes = range(1, 2**depth)
    feed = Cost(sigma=float(depth) ** alpha, xi=1, alpha=alpha)
    links = [Link(id=f"feed-{n}", source=_SOURCE, target=str(n)) for n in nodes]
    links += [Link(id=f"up-{n}", source=str(n), target=str(n // 2), cost=Cost()) for n in nodes[1:]]
    return Network(name="binary-tree", directed=True, default_cost=feed, links=tuple(links))


def play_binary_tree(depth: int, alpha: float, **options: Any) -> Game:
    """Forces a ratio above q/2 on any integral policy, with q = `depth` requests.

    Each request asks for the child of the last target that no reply has passed through, so it
    needs a new link from the source. Offline, one link to the last target serves them all.
    The network has 2^depth nodes.
    """
    network = binary_tree_network(depth, alpha)
    opponent = _Opponent(Responder(network, **options))
    target = 1
    for _ in range(depth):
        opponent.ask({"source": _SOURCE, "target": str(target)})
        target = min(2 * target, 2 * target + 1, key=lambda n: opponent.loads[f"up-{n}"])
    offline_cost = network.loadables()[0].cost.at(depth)
    return Game(network, opponent.messages, opponent.responder.summary(), offline_cost)


def load_balancing_network(rounds: int, alpha: float) -> Network:
    """2^rounds equal machines with no fixed cost."""
    machines = tuple(Resource(id=f"machine-{n}") for n in range(1, 2**rounds + 1))
    cost = Cost(sigma=0, xi=1, alpha=alpha)
    return Network(name="load-balancing", default_cost=cost, resources=machines)


def play_load_balancing(rounds: int, alpha: float, **options: Any) -> Game:
    """Forces a ratio that grows like alpha^alpha, given many more rounds than alpha.

    Each round pairs the machines and sends each pair one job. The busier of the two goes on to
    the next round, so one machine in 2^k reaches load k. Offline, each job goes to the machine
    that leaves, and no load is above 1. There are 2^rounds - 1 requests.
    """
    network = load_balancing_network(rounds, alpha)
    opponent = _Opponent(Responder(network, **options))
    machines = [machine.id for machine in network.resources]
    for _ in range(rounds):
        pairs = list(zip(machines[::2], machines[1::2], strict=True))
        for first, second in pairs:
            opponent.ask({"kind": "choose", "options": [[first], [second]]})
        machines = [max(pair, key=opponent.loads.__getitem__) for pair in pairs]
    offline_cost = float(len(opponent.messages))
    return Game(network, opponent.messages, opponent.responder.summary(), offline_cost)


class _Opponent:
    """The policy under test. The adversary sees its replies, and nothing else."""

    def __init__(self, responder: Responder) -> None:
        self.responder = responder
        self.messages: list[bytes] = []
        self.loads: defaultdict[str, float] = defaultdict(float)

    def ask(self, request: dict[str, Any]) -> None:
        message = json.dumps({"id": f"r{len(self.messages) + 1}", **request}).encode()
        self.messages.append(message)
        reply = json.loads(self.responder.answer([message]).replies[0])
        if reply["status"] != "assigned":
            raise GndError(f"request {reply['id']} was rejected: {reply['error']['message']}")
        for part in reply.get("shares", [reply]):
            for resource in part["resources"]:
                self.loads[resource] += part.get("share", 1.0)
