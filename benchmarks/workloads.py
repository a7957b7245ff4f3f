"""The networks and request streams that the benchmarks share."""

import random
from collections.abc import Iterator
from itertools import islice

import msgspec

from gnd_worker.formats.networks.load import load_network
from gnd_worker.model.network import Link, Network
from gnd_worker.studies.traffic import MEAN_DEMAND, Traffic, with_synthetic_costs

GERMANY, WORLD, GRID = "sndlib/germany50", "backbone/world", "grid"
_GRID_SIDE = 317


def network(name: str, requests: int) -> Network:
    """A topohub topology, or GRID, with costs that suit this many requests."""
    bare = _grid() if name == GRID else load_network(f"topohub:{name}", sigma=0, xi=1, alpha=2)
    return with_synthetic_costs(bare, requests * MEAN_DEMAND)


def routes(network: Network, count: int, seed: int = 0, prefix: str = "r") -> Iterator[bytes]:
    """Route requests between uniformly drawn pairs."""
    return islice(Traffic(network, seed=seed).lines(prefix=prefix), count)


def live(network: Network, active: int, seed: int = 0) -> Iterator[bytes]:
    """Endless routes with fractional demands. Once `active` are in, each follows a release."""
    demand = random.Random(seed).uniform
    for message in Traffic(network, seed=seed).requests(max_active=active):
        if "demand" in message:
            message["demand"] = round(demand(0.1, 2 * MEAN_DEMAND - 0.1), 3)
        yield msgspec.json.encode(message)


def _grid() -> Network:
    """100,489 nodes, with links of slightly different lengths."""
    length = random.Random(0).uniform
    links = [
        Link(source=f"{x},{y}", target=f"{x + dx},{y + dy}", latency=length(1, 2))
        for x in range(_GRID_SIDE)
        for y in range(_GRID_SIDE)
        for dx, dy in ((0, 1), (1, 0))
        if x + dx < _GRID_SIDE and y + dy < _GRID_SIDE
    ]
    return Network(name=GRID, links=tuple(links))
