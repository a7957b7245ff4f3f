"""Snapshots and lists from a real worker with many active requests. Reads Linux's /proc.

python -m benchmarks.snapshots [--requests 1000000]
"""

import argparse
import json
import random
import re
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice
from pathlib import Path

from benchmarks import workloads
from benchmarks.fleet import Fleet
from benchmarks.growth import CLIENT, memory
from benchmarks.table import Row, print_rows
from gnd_worker import Client
from gnd_worker.engine.responder import Responder
from gnd_worker.engine.snapshot import load_snapshot
from gnd_worker.model.network import Network
from gnd_worker.state.checkpoint import StateFolder
from gnd_worker.state.partition_state import LayeredStore
from gnd_worker.state.store import MemoryStore
from gnd_worker.tools.local_broker import temporary_broker

_ROUND = 200
_SECONDS_OF_TRAFFIC = 3


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def _churn(network: Network, ids: list[str]) -> Iterator[bytes]:
    """Releases are scattered over the checkpoint, which makes them the hardest to keep up with."""
    random.Random(0).shuffle(ids)
    oldest = deque(ids)
    for route in workloads.routes(network, 10**9, seed=1, prefix="later"):
        yield route
        oldest.append(json.loads(route)["id"])
        old = oldest.popleft()
        yield json.dumps({"id": f"end-{old}", "kind": "release", "request": old}).encode()


def _longest_wait(fleet: Fleet, traffic: Iterator[bytes], work: Callable[[], object]) -> float:
    """For the replies to a round of requests, while the work is done again and again."""

    def repeat() -> None:
        until = time.monotonic() + _SECONDS_OF_TRAFFIC
        while time.monotonic() < until:
            work()

    def one_round() -> None:
        fleet.replies.clear()
        fleet.send(list(islice(traffic, _ROUND)))
        fleet.await_replies(_ROUND)

    with ThreadPoolExecutor(1) as pool:
        working, longest = pool.submit(repeat), 0.0
        while not working.done():
            longest = max(longest, _seconds(one_round))
        working.result()
    return longest


def _starts(network: Network, folder: Path, file: Path) -> tuple[float, float]:
    """The seconds until an engine is ready, from the checkpoint and from the snapshot."""

    def from_checkpoint() -> None:
        with closing(StateFolder(folder).checkpoint(0)) as checkpoint:
            checkpoint.open()
            store = LayeredStore(network.name, checkpoint, set())
            assert Responder(network, store=store).summary().active_requests

    def from_snapshot() -> None:
        head = load_snapshot(file, network.name, store := MemoryStore())
        assert Responder(network, store=store).summary().active_requests == head.active_requests

    Responder(network).warm_up()
    return _seconds(from_checkpoint), _seconds(from_snapshot)


def rows(servers: str, folder: Path, active: int) -> Iterator[Row]:
    network, file = workloads.network(workloads.GERMANY, active), folder / "state.jsonl"
    with Fleet(servers, folder, network, CLIENT) as fleet:
        requests, ids, worker = workloads.routes(network, active), [], fleet.start("a")
        while some := list(islice(requests, 50_000)):
            ids += [json.loads(request)["id"] for request in some]
            fleet.send(some)
        fleet.await_replies(active)
        # A new process holds no freed memory in which an export's could hide.
        worker.terminate()
        worker.wait()
        worker, traffic = fleet.start("a"), _churn(network, ids)
        fleet.send([next(traffic)])
        fleet.await_replies(active + 1)
        url = re.findall(r"http://127\.0\.0\.1:\d+", fleet.log("a"))[0]
        with Client(worker_url=url, network=network.name, timeout=600) as client:
            Path(f"/proc/{worker.pid}/clear_refs").write_text("5")  # Resets the peak.
            before = memory(worker.pid, "VmRSS")
            export = _seconds(lambda: client.export(file))
            peak = memory(worker.pid, "VmHWM")
            works: dict[str, Callable[[], object]] = {
                "nothing": lambda: time.sleep(_SECONDS_OF_TRAFFIC),
                "an export": lambda: client.export(folder / "busy.jsonl"),
                "a list that reads all": lambda: list(client.requests(metadata={"no": "such"})),
            }
            waits = {name: _longest_wait(fleet, traffic, work) for name, work in works.items()}
        worker.terminate()
        worker.wait()
    start, imported = _starts(network, folder / "a", file)
    size, beside = f"{active:,} active", f"from the checkpoint: {start:.2f} s"
    for name, seconds in ("export over HTTP", export), ("start from a snapshot", imported):
        yield Row(f"{name}, {size}", f"{seconds:.2f} s", beside, seconds / start, at_most=2)
    sizes = f"{peak:.0f} MiB", f"before: {before:.0f} MiB"
    yield Row("the worker's peak memory in an export", *sizes, peak / before, at_most=1.5)
    beside = f"otherwise: {waits.pop('nothing'):.2f} s"
    for name, wait in waits.items():
        work = f"longest wait for a reply during {name}"
        yield Row(work, f"{wait:.2f} s", beside, wait, at_most=1, unit=" s")


def measure(quick: bool, active: int = 1_000_000) -> Iterator[Row]:
    with temporary_broker() as servers, tempfile.TemporaryDirectory() as folder:
        yield from rows(servers, Path(folder), 50_000 if quick else active)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Time snapshots and lists.")
    parser.add_argument("--requests", type=int, default=1_000_000)
    print_rows(measure(quick=False, active=parser.parse_args().requests))
