"""`gnd replay` on streams as production has them, each beside plain routes in the same rounds."""

import random
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import msgspec

from benchmarks import workloads
from benchmarks.peers.routers import LiveRustworkxRouter
from benchmarks.replay_speed import check_same_job, peer_seconds, replay_seconds
from benchmarks.table import Row, print_rows
from gnd_worker.model.network import Network
from gnd_worker.studies.traffic import MEAN_DEMAND, Traffic

ROUNDS = 3
_PLAIN, _LIVE = "plain routes", "live"
Rate = Callable[[], float]


class Recordings:
    """Writes streams to files, and gives for each a function that measures messages a second."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._replies = folder, folder / "replies.jsonl"

    def ours(
        self, network: Network, messages: Iterable[bytes], count: int, **settings: Any
    ) -> Rate:
        recording = self._write(messages, count)
        return lambda: count / replay_seconds(network, recording, self._replies, **settings)

    def rustworkx(self, network: Network, messages: Iterable[bytes], count: int) -> Rate:
        recording, checked = self._write(messages, count), []

        def rate() -> float:
            router = LiveRustworkxRouter(network)
            seconds = peer_seconds(router, recording, self._replies, count)
            if not checked:
                check_same_job(network, recording, router)
                checked.append(True)
            return count / seconds

        return rate

    def _write(self, messages: Iterable[bytes], count: int) -> Path:
        recording = self._folder / f"{len(list(self._folder.iterdir()))}.jsonl"
        recording.write_bytes(b"\n".join(islice(messages, count)))
        return recording


def _medians(rates: dict[str, Rate], quick: bool) -> dict[str, float]:
    rounds = [[rate() for rate in rates.values()] for _ in range(1 if quick else ROUNDS)]
    return dict(zip(rates, map(statistics.median, zip(*rounds, strict=True)), strict=True))


def _row(work: str, rates: dict[str, float], ours: str, beside: str, target: float) -> Row:
    speeds = f"{rates[ours]:,.0f} messages/s", f"{beside}: {rates[beside]:,.0f}/s"
    return Row(f"`gnd replay`, {work}", *speeds, rates[ours] / rates[beside], at_least=target)


def _routes_with(network: Network, more: Callable[[int], dict[str, Any]]) -> Iterator[bytes]:
    for number, request in enumerate(Traffic(network).requests()):
        yield msgspec.json.encode(request | more(number))


def _resizes(network: Network, active: int) -> Iterator[bytes]:
    """Of random requests among the first `active`, which are routes."""
    draw = random.Random(0)
    resizes = (
        b'{"id":"g%d","kind":"resize","request":"r%d","demand":%.3f}'
        % (number, draw.randint(1, active), draw.uniform(0.1, 2 * MEAN_DEMAND))
        for number in range(sys.maxsize)
    )
    return chain(workloads.routes(network, active), resizes)


def _duplex(network: Network, count: int) -> Network:
    """Capacities that turn routes away from the busiest links, but refuse none."""
    capacity = 0.07 * count * MEAN_DEMAND
    links = tuple(link.model_copy(update={"capacity": capacity}) for link in network.links)
    return network.model_copy(update={"links": links, "duplex": True})


def _germany(recordings: Recordings, quick: bool) -> Iterator[Row]:
    count, active = (30_000, 2000) if quick else (300_000, 20_000)
    few, links = count // 3, random.Random(0)
    growing, steady = (workloads.network(workloads.GERMANY, n) for n in (count, active))
    names, stream = growing.link_ids(), list(islice(workloads.live(steady, active), count))
    avoiding = _routes_with(growing, lambda n: {"avoid": links.sample(names, 1 + n % 2)})
    tagged = _routes_with(growing, lambda n: {"metadata": {"customer": f"c{n % 999}", "order": n}})
    others = {
        "resizes": recordings.ours(steady, _resizes(steady, active), count),
        "`choose`": recordings.ours(growing, Traffic(growing).lines(["choose"]), few),
        "routes with `avoid`": recordings.ours(growing, avoiding, few),
        "routes with `metadata`": recordings.ours(growing, tagged, few),
        "routes with duplex capacities": recordings.ours(
            _duplex(growing, few), workloads.routes(growing, few), few
        ),
    }
    rates = _medians(
        {
            _PLAIN: recordings.ours(growing, workloads.routes(growing, count), count),
            _LIVE: recordings.ours(steady, stream, count),
            "rustworkx": recordings.rustworkx(steady, stream, count),
            "adaptive": recordings.ours(steady, stream, count, policy="adaptive"),
            **others,
        },
        quick,
    )
    rates["the default"] = rates[_LIVE]
    yield _row("live, germany50", rates, _LIVE, _PLAIN, 0.5)
    yield _row("live, germany50", rates, _LIVE, "rustworkx", 2)
    yield _row("`--policy adaptive`, live, germany50", rates, "adaptive", "the default", 0.2)
    for work in others:
        yield _row(f"{work}, germany50", rates, work, _PLAIN, 0.25)


def _world(recordings: Recordings, quick: bool) -> Row:
    count, active = (10_000, 1000) if quick else (30_000, 3000)
    growing, steady = (workloads.network(workloads.WORLD, n) for n in (count, active))
    rates = {
        _PLAIN: recordings.ours(growing, workloads.routes(growing, count), count),
        _LIVE: recordings.ours(steady, workloads.live(steady, active), 2 * count),
    }
    return _row(f"live, `{workloads.WORLD}`", _medians(rates, quick), _LIVE, _PLAIN, 1)


def measure(quick: bool) -> Iterator[Row]:
    """Medians of rounds in which each stream takes its turn."""
    with tempfile.TemporaryDirectory() as folder:
        recordings = Recordings(Path(folder))
        yield from _germany(recordings, quick)
        yield _world(recordings, quick)


if __name__ == "__main__":
    print_rows(measure(quick="--quick" in sys.argv))
