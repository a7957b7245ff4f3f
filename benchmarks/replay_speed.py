"""`gnd replay` from file to file, beside the same algorithm on other libraries."""

import gc
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from benchmarks import workloads
from benchmarks.peers.routers import NetworkxRouter, Router, RustworkxRouter, ScipyRouter
from benchmarks.table import Row, print_rows
from gnd_worker.cli.app import OBJECTS_PER_COLLECTION
from gnd_worker.cli.playback import open_output, play
from gnd_worker.engine.responder import Responder
from gnd_worker.formats.recordings.load import read_recording
from gnd_worker.model.network import Network
from gnd_worker.state.scratch import ScratchStore

ROUNDS = 3
# The network, our requests, and for each peer its requests (the stream's first) and our target.
CASES: list[tuple[str, int, dict[type[Router], tuple[int, float]]]] = [
    (workloads.GERMANY, 500_000, {NetworkxRouter: (30_000, 8), RustworkxRouter: (60_000, 2)}),
    (workloads.WORLD, 30_000, {NetworkxRouter: (500, 100), ScipyRouter: (3000, 4)}),
    (workloads.GRID, 1000, {ScipyRouter: (100, 4)}),
]


def replay_seconds(network: Network, recording: Path, replies: Path, **settings: Any) -> float:
    """What the command does between start-up and its summary, guides included."""
    gc.set_threshold(OBJECTS_PER_COLLECTION)  # As the command does. The peers then have it too.
    with closing(ScratchStore()) as store:
        responder = Responder(network, store=store, **settings)
        responder.warm_up()
        started = time.perf_counter()
        with open_output("--replies", replies) as write:
            play(responder, read_recording(recording), write, recording.name)
        return time.perf_counter() - started


def peer_seconds(router: Router, recording: Path, replies: Path, count: int) -> float:
    started = time.perf_counter()
    with recording.open("rb") as lines, replies.open("wb") as out:
        for line in islice(lines, count):
            out.write(router.answer(line) + b"\n")
    return time.perf_counter() - started


def check_same_job(network: Network, recording: Path, router: Router) -> None:
    responder = Responder(network)
    with recording.open("rb") as lines:
        responder.answer_all(list(islice(lines, router.sequence)))
    if abs(router.cost / responder.summary().cost - 1) > 0.005:
        raise SystemExit(f"{type(router).__name__} reached another cost on {network.name}")


def _routing(folder: Path, quick: bool) -> Iterator[Row]:
    recording, replies = folder / "requests.jsonl", folder / "replies.jsonl"
    scale = 10 if quick else 1
    for name, count, peers in CASES:
        network = workloads.network(name, count // scale)
        recording.write_bytes(b"\n".join(workloads.routes(network, count // scale)))
        ours: list[float] = []
        theirs: dict[type[Router], list[float]] = {peer: [] for peer in peers}
        for _ in range(1 if quick else ROUNDS):
            ours.append(count // scale / replay_seconds(network, recording, replies))
            for peer, (few, _) in peers.items():
                router = peer(network)
                theirs[peer].append(
                    few // scale / peer_seconds(router, recording, replies, few // scale)
                )
                if len(ours) == 1:
                    check_same_job(network, recording, router)
        work = "a grid of 100,489 nodes" if name == workloads.GRID else f"`{name}`"
        for peer, (_, target) in peers.items():
            rate, beside = statistics.median(ours), statistics.median(theirs[peer])
            library = peer.__name__.removesuffix("Router").lower()
            speeds = f"{rate:,.0f} requests/s", f"{library}: {beside:,.0f} requests/s"
            yield Row(f"`gnd replay`, {work}", *speeds, rate / beside, at_least=target)


def _start_up(folder: Path, quick: bool) -> Row:
    network, recording = workloads.network(workloads.GERMANY, 5), folder / "five.jsonl"
    (folder / "network.json").write_text(network.model_dump_json(exclude_none=True))
    recording.write_bytes(b"\n".join(workloads.routes(network, 5)))
    commands = (
        [sys.executable, "-m", "gnd_worker", "replay", folder / "network.json", recording],
        [sys.executable, "-c", "import numba, networkx, pydantic"],
    )
    times: tuple[list[float], list[float]] = ([], [])
    for _ in range(3 if quick else 12):
        for command, seconds in zip(commands, times, strict=True):
            started = time.perf_counter()
            subprocess.run(command, check=True, capture_output=True)
            seconds.append(time.perf_counter() - started)
    # The first round fills the caches.
    ours, bare = (statistics.median(seconds[1:]) for seconds in times)
    beside = f"`import numba, networkx, pydantic`: {bare:.2f} s"
    return Row(
        "a five-request replay, whole process", f"{ours:.2f} s", beside, ours / bare, at_most=2
    )


def measure(quick: bool) -> Iterator[Row]:
    """Medians of rounds in which each side takes its turn."""
    with tempfile.TemporaryDirectory() as folder:
        yield from _routing(Path(folder), quick)
        yield _start_up(Path(folder), quick)


if __name__ == "__main__":
    print_rows(measure(quick="--quick" in sys.argv))
