"""Routes with leases beside plain ones, and a tick with many leases beside one with few."""

import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path

import msgspec

from benchmarks import workloads
from benchmarks.live_speed import Recordings
from benchmarks.table import Row, print_rows
from gnd_worker.engine.responder import Responder
from gnd_worker.model.network import Network
from gnd_worker.state.scratch import ScratchStore
from gnd_worker.studies.traffic import Traffic

_ROUTES_A_TICK, _TICKS = 1000, 2000


def _tick(seconds: int) -> bytes:
    return b'{"kind":"tick","time":%d}' % seconds


def _leased(network: Network, ticks_to_live: int) -> Iterator[bytes]:
    """Each route ends by its lease, with a reply that counts as no message."""
    for number, request in enumerate(Traffic(network).requests()):
        if number % _ROUTES_A_TICK == 0:
            yield _tick(number // _ROUTES_A_TICK)
        yield msgspec.json.encode(request | {"ttl": ticks_to_live})


def _live(network: Network, active: int) -> Iterator[bytes]:
    """Routes and releases in equal numbers. The leases outlast the stream."""
    for number, message in enumerate(workloads.live(network, active)):
        if number % _ROUTES_A_TICK == 0:
            yield _tick(number // _ROUTES_A_TICK)
        yield message if b'"release"' in message else message[:-1] + b',"ttl":3600}'


def _idle_tick_seconds(active: int) -> float:
    network = workloads.network(workloads.GERMANY, active)
    with closing(ScratchStore()) as store:
        responder, messages = (
            Responder(network, store=store),
            islice(_leased(network, 10**6), active),
        )
        while batch := list(islice(messages, 10_000)):
            responder.answer_all(batch)
        seconds = []
        for second in range(10_000, 10_000 + _TICKS):
            started = time.perf_counter()
            responder.answer([_tick(second)]), responder.save()
            seconds.append(time.perf_counter() - started)
        return statistics.median(seconds)


def measure(quick: bool) -> Iterator[Row]:
    count, many = (30_000, 50_000) if quick else (300_000, 1_000_000)
    growing, steady = (workloads.network(workloads.GERMANY, n) for n in (count, count // 15))
    with tempfile.TemporaryDirectory() as folder:
        recordings = Recordings(Path(folder))
        rates = (
            recordings.ours(steady, _live(steady, count // 15), count),
            recordings.ours(steady, _leased(steady, count // 15 // _ROUTES_A_TICK), count),
            recordings.ours(growing, workloads.routes(growing, count), count),
        )
        rounds = [[rate() for rate in rates] for _ in range(1 if quick else 3)]
    live, leased, plain = map(statistics.median, zip(*rounds, strict=True))
    speeds = f"{live:,.0f} messages/s", f"plain routes: {plain:,.0f}/s"
    yield Row("live, every route with a `ttl`, germany50", *speeds, live / plain, at_least=0.5)
    speeds = f"{leased:,.0f} routes/s", f"plain routes: {plain:,.0f}/s"
    yield Row("routes that all expire, germany50", *speeds, leased / plain, at_least=0.5)
    crowded, quiet = map(_idle_tick_seconds, (many, 1000))
    times = f"{crowded * 1e6:.0f} µs", f"with 1,000: {quiet * 1e6:.0f} µs"
    yield Row(
        f"a tick with nothing due, with {many:,} active", *times, crowded / quiet, at_most=1.25
    )


if __name__ == "__main__":
    print_rows(measure(quick="--quick" in sys.argv))
