"""How long a link's failure holds up a network, with the store that `gnd replay` uses."""

import statistics
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import islice

import msgspec

from benchmarks import workloads
from benchmarks.table import Row, print_rows
from gnd_worker.engine.responder import Responder
from gnd_worker.model.cost import Cost
from gnd_worker.model.network import Link, Network
from gnd_worker.state.scratch import ScratchStore
from gnd_worker.studies.traffic import Traffic

_SITES, _FEW = 9, 100


def _with_sites(active: int) -> tuple[Network, Traffic]:
    """germany50, and sites that each have a cheap link to it and a dear one. Its own traffic."""
    network = workloads.network(workloads.GERMANY, active)
    links = [
        Link(id=f"{name}{site}", source=f"site{site}", target=node, cost=Cost(xi=xi, alpha=1))
        for site, node in enumerate(network.node_ids()[:_SITES])
        for name, xi in (("main", 1), ("spare", 1e9))
    ]
    return network.model_copy(update={"links": (*network.links, *links)}), Traffic(network)


def _routes(traffic: Traffic, count: int, from_sites: int, sites: int) -> Iterator[bytes]:
    """Those from sites are spread evenly among the others."""
    gap = count // (from_sites * sites)
    for number, request in enumerate(islice(traffic.requests(), count)):
        if number % gap == 0 and number // gap < from_sites * sites:
            request["source"] = f"site{number // gap % sites}"
        yield msgspec.json.encode(request)


def _seconds(responder: Responder, messages: Iterator[bytes]) -> float:
    seconds = 0.0
    while batch := list(islice(messages, 10_000)):
        started = time.perf_counter()
        responder.answer_all(batch)
        seconds += time.perf_counter() - started
    return seconds


def _fail(responder: Responder, site: int, carried: int) -> float:
    message = b'{"id":"down%d","kind":"link","link":"main%d","up":false}' % (site, site)
    started = time.perf_counter()
    answers = responder.answer_all([message])
    seconds = time.perf_counter() - started
    if answers.moves != {"failure": carried}:
        raise SystemExit(f"the failure moved {answers.moves}, not {carried} requests")
    return seconds


def _run(active: int, carried: int, sites: int) -> tuple[float, float]:
    """The seconds to route them all, and the median to fail one site's link."""
    network, traffic = _with_sites(active)
    with closing(ScratchStore()) as store:
        responder = Responder(network, store=store)
        responder.warm_up()
        routing = _seconds(responder, _routes(traffic, active, carried, sites))
        return routing, statistics.median(_fail(responder, n, carried) for n in range(sites))


def measure(quick: bool) -> Iterator[Row]:
    many, crowd = (15_000, 100_000) if quick else (150_000, 1_000_000)
    rounds = [_run(many, many, 1) for _ in range(1 if quick else 3)]
    routing, failing = map(statistics.median, zip(*rounds, strict=True))
    times = f"{failing:.2f} s", f"routing them: {routing:.2f} s"
    yield Row(f"failing a link that carries {many:,}", *times, failing / routing, at_most=5)
    crowded, quiet = (_run(active, _FEW, _SITES)[1] for active in (crowd, 10_000))
    times = f"{crowded * 1000:.1f} ms", f"with 10,000 active: {quiet * 1000:.1f} ms"
    work = f"failing a link that carries {_FEW}, with {crowd:,} active"
    yield Row(work, *times, crowded / quiet, at_most=2)


if __name__ == "__main__":
    print_rows(measure(quick="--quick" in sys.argv))
