"""Drains and drops beside moves after a failure, and streams with futile work and without."""

import random
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import msgspec
import networkx as nx

from benchmarks import workloads
from benchmarks.table import Row, print_rows
from gnd_worker.engine.responder import Responder
from gnd_worker.model.cost import Cost
from gnd_worker.model.network import Link, Network
from gnd_worker.state.scratch import ScratchStore
from gnd_worker.studies.traffic import Traffic

Messages = list[dict[str, Any]]
Case = tuple[Network, Messages]


def _link(link: str, number: int = 0, **change: bool) -> dict[str, Any]:
    return {"id": f"{link}{number}{change}", "kind": "link", "link": link, **change}


def _site(count: int, spare: float | None, **fields: str) -> Case:
    """germany50 with one more site, where all routes start. `spare` is its second link's room."""
    network = workloads.network(workloads.GERMANY, count)
    first, second = network.node_ids()[:2]
    links = [Link(id="main", source="site", target=first, cost=Cost(xi=1, alpha=1))]
    if spare != 0:
        dear = Cost(xi=1e9, alpha=1)
        links += [Link(id="spare", source="site", target=second, cost=dear, capacity=spare)]
    routes = [r | {"source": "site", **fields} for r in islice(Traffic(network).requests(), count)]
    return network.model_copy(update={"links": (*network.links, *links)}), routes


def _seconds(network: Network, *parts: Messages) -> list[float]:
    with closing(ScratchStore()) as store:
        responder, seconds = Responder(network, store=store), []
        responder.warm_up()
        for messages in ([*map(msgspec.json.encode, part)] for part in parts):
            started = time.perf_counter()
            responder.answer_all(messages)
            seconds.append(time.perf_counter() - started)
        return seconds


def _median(measure: Callable[[], float], quick: bool) -> float:
    return statistics.median(measure() for _ in range(1 if quick else 3))


def _evacuations(quick: bool) -> Iterator[Row]:
    count = 10_000 if quick else 100_000

    def each(spare: float | None, **change: bool) -> float:
        case = _site(count, spare)
        return _median(lambda: _seconds(*case, [_link("main", **change)])[1], quick) / count

    move = each(None, up=False)
    for work, seconds in {
        "a drain": each(None, drain=True),
        "a drop, with no path left": each(0, up=False),
        "a drop, with no room left": each(1e-9, up=False),
    }.items():
        times = f"{seconds * 1e6:.1f} µs", f"a move after a failure: {move * 1e6:.1f} µs"
        yield Row(work, *times, seconds / move, at_most=3)


def _grid_of_groups() -> tuple[Case, Messages, Messages]:
    grid, draw = nx.grid_2d_graph(14, 14), random.Random(0)
    names = {node: f"n{number}" for number, node in enumerate(grid)}
    links = tuple(
        Link(
            source=names[a],
            target=names[b],
            capacity=1000,
            groups=(f"g{number // 2}",) * (number > 3),
        )
        for number, (a, b) in enumerate(grid.edges)
    )
    others = list(names.values())[20:]
    pairs = [
        {"id": n, "source": "n0", "target": draw.choice(others), "protect": "group"}
        for n in range(24)
    ]
    plain = [
        dict(zip(("source", "target"), draw.sample(others, 2), strict=True), id=f"p{n}")
        for n in range(40)
    ]
    return (Network(links=links), pairs), [_link("n0-n1", drain=True)], plain


def _futile(quick: bool) -> Iterator[Row]:
    scale = 10 if quick else 1
    stuck, protected = _site(20_000 // scale, 0), _site(10_000 // scale, None, protect="link")
    returns = [_link(stuck[0].link_ids()[0], n, up=True) for n in range(10)]
    cases = {
        "a drain that 24 pairs cannot leave, and 40 routes": _grid_of_groups(),
        "20,000 that cannot leave a drained link, and 10 returns": (
            stuck,
            [_link("main", drain=True)],
            returns,
        ),
        "10,000 that have lost their backups, and 10 returns": (
            (protected[0], [*protected[1], _link("spare", up=False)]),
            returns,
            [],
        ),
    }
    for work, ((network, before), futile, after) in cases.items():
        streams = [*before, *futile, *after], [*before, *after]
        _seconds(network, streams[0])
        slow, plain = (_median(lambda s=s, n=network: _seconds(n, s)[0], quick) for s in streams)
        yield Row(
            work,
            f"{slow:.3f} s",
            f"without the futile work: {plain:.3f} s",
            slow / plain,
            at_most=1.5,
        )


def measure(quick: bool) -> Iterator[Row]:
    yield from _evacuations(quick)
    yield from _futile(quick)


if __name__ == "__main__":
    print_rows(measure(quick="--quick" in sys.argv))
