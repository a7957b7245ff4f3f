"""Seeded request streams for a network, and synthetic cost curves to go with them."""

import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate, count
from statistics import fmean
from typing import Any

import msgspec

from gnd_worker.formats.networks.topologies import Matrix
from gnd_worker.model.cost import Cost
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.network import Network

KINDS = ("route", "connect", "multicast", "choose")
# Many small flows and a few large ones.
_SIZES = (1, 1, 1, 1, 1, 2, 2, 2, 4, 8)
MEAN_DEMAND = fmean(_SIZES)
_HOP_SAMPLES = 32


class Traffic:
    """Draws requests between nodes that can reach each other. Equal seeds give equal streams.

    Pairs follow `matrix` where there is one, and are uniform otherwise.
    """

    def __init__(self, network: Network, matrix: Matrix | None = None, seed: int = 0) -> None:
        self._network = network
        self._random = random.Random(seed)
        self._next: dict[str, list[str]] = defaultdict(list)
        for link in network.links:
            self._next[link.source].append(link.target)
            if not network.directed:
                self._next[link.target].append(link.source)
        self._groups = self._joined_groups()
        self._joined = list(self._groups)
        volumes = {pair: v for pair, v in (matrix or {}).items() if v > 0 and pair[0] != pair[1]}
        self._pairs = list(volumes)
        self._volume_so_far = list(accumulate(volumes.values()))
        self._starts = [node for node in network.node_ids() if set(self._next[node]) - {node}]
        self._resources = [item.id for item in network.resources] or network.link_ids()

    def requests(
        self, kinds: Sequence[str] = (), *, max_active: int | None = None, prefix: str = "r"
    ) -> Iterator[dict[str, Any]]:
        """An endless stream. With `max_active`, a random request is released to make room.

        `kinds` defaults to routes, or to `choose` on a network without links.
        """
        kinds = kinds or ["route" if self._starts else "choose"]
        for kind in kinds:
            if kind not in KINDS:
                raise InputError(f"no request kind {quoted(kind)}; use {', '.join(KINDS)}")
            if kind != "choose" and not (self._joined if kind == "connect" else self._starts):
                raise InputError(f"no two nodes are joined as {kind} needs; use another kind")
        return self._stream(kinds, max_active, prefix)

    def lines(
        self, kinds: Sequence[str] = (), *, max_active: int | None = None, prefix: str = "r"
    ) -> Iterator[bytes]:
        """`requests` as messages, without line ends."""
        return map(msgspec.json.encode, self.requests(kinds, max_active=max_active, prefix=prefix))

    def mean_hops(self) -> float:
        """How many links a typical route has, from a sample."""
        pairs = [self._pair() for _ in range(_HOP_SAMPLES)]
        return fmean(_hops(source, self._next).get(target, 1) for source, target in pairs)

    def _stream(
        self, kinds: Sequence[str], max_active: int | None, prefix: str
    ) -> Iterator[dict[str, Any]]:
        active: list[str] = []
        for number in count(1):
            name = f"{prefix}{number}"
            if max_active and len(active) >= max_active:
                leaving = self._random.randrange(len(active))
                active[leaving], active[-1] = active[-1], active[leaving]
                yield {"id": name, "kind": "release", "request": active.pop()}
                continue
            if max_active:
                active.append(name)
            kind = self._random.choice(kinds)
            demand = self._random.choice(_SIZES)
            yield {"id": name, "kind": kind, **self._fields(kind), "demand": demand}

    def _fields(self, kind: str) -> dict[str, Any]:
        if kind == "choose":
            chosen = self._some(self._resources, 2, 4)
            return {"options": [[resource] for resource in chosen]}
        if kind == "connect":
            return {"terminals": self._some(self._groups[self._random.choice(self._joined)], 3, 6)}
        source, target = self._pair()
        if kind == "route":
            return {"source": source, "target": target}
        others = [self._target_for(source) for _ in range(self._random.randint(1, 4))]
        return {"source": source, "targets": list(dict.fromkeys([target, *others]))}

    def _some(self, names: list[str], least: int, most: int) -> list[str]:
        return self._random.sample(names, min(len(names), self._random.randint(least, most)))

    def _pair(self) -> tuple[str, str]:
        if self._pairs:
            return self._random.choices(self._pairs, cum_weights=self._volume_so_far)[0]
        source = self._random.choice(self._starts)
        return source, self._target_for(source)

    def _target_for(self, source: str) -> str:
        target = source
        while target == source:
            if source in self._groups:
                target = self._random.choice(self._groups[source])
                continue
            # Nothing leads back to this node, so walk away from it.
            for _ in range(self._random.randint(1, 16)):
                target = self._random.choice(self._next[target] or [target])
        return target

    def _joined_groups(self) -> dict[str, list[str]]:
        """For each node that has any, the nodes that it reaches and is reached from."""
        nodes = self._network.node_ids()
        if self._network.directed:
            import networkx as nx

            order = {node: index for index, node in enumerate(nodes)}
            arcs = [(link.source, link.target) for link in self._network.links]
            parts = nx.strongly_connected_components(nx.DiGraph(arcs))
            groups = [sorted(part, key=order.__getitem__) for part in parts]
        else:
            groups, seen = [], set[str]()
            for node in nodes:
                if node not in seen:
                    groups.append(list(_hops(node, self._next)))
                    seen.update(groups[-1])
        return {node: group for group in groups if len(group) > 1 for node in group}


def with_synthetic_costs(
    network: Network,
    total_demand: float,
    matrix: Matrix | None = None,
    *,
    alpha: float = 2.0,
    break_even: float = 1.0,
) -> Network:
    """The network with made-up link costs that suit a stream of `total_demand` in all.

    xi grows with a link's latency, and is 1 on average. A link's fixed and variable costs are
    equal at `break_even` times the mean load that shortest paths would give; 0 means no fixed cost.
    """
    mean_load = total_demand * Traffic(network, matrix).mean_hops() / len(network.links)
    mean_latency = fmean(link.latency or 0 for link in network.links)
    links = []
    for link in network.links:
        xi = (1 + (link.latency or 0) / mean_latency) / 2 if mean_latency else 1.0
        sigma = xi * (break_even * mean_load) ** alpha
        cost = Cost(sigma=float(f"{sigma:.4g}"), xi=round(xi, 3), alpha=alpha)
        links.append(link.model_copy(update={"cost": cost}))
    update = {"links": tuple(links), "description": "The cost curves are synthetic."}
    return network.model_copy(update=update)


def _hops(start: str, neighbours: dict[str, list[str]]) -> dict[str, int]:
    hops = {start: 0}
    queue = [start]
    for node in queue:
        for other in neighbours.get(node, ()):
            if other not in hops:
                hops[other] = hops[node] + 1
                queue.append(other)
    return hops
