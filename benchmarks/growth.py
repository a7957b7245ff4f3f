"""One real worker as its state grows, and under steady request and release. Reads Linux's /proc."""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

from benchmarks import workloads
from benchmarks.fleet import Fleet
from benchmarks.table import Row, print_rows
from gnd_worker.kafka.connect import connect
from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.kafka.interface import Cluster, OutOfRangeError
from gnd_worker.studies.traffic import Traffic
from gnd_worker.tools.local_broker import temporary_broker

CLIENT = "kafka-python"
_MIB = 1 << 20
# The journal is a sawtooth, so even a flat mean wavers.
_FLAT = 1.2


def memory(pid: int, field: str) -> float:
    status = dict(
        line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines()
    )
    return int(status[field].split()[0]) / 1024


def _send(fleet: Fleet, requests: Iterator[bytes], count: int) -> None:
    for sent in range(0, count, 50_000):
        fleet.send(list(islice(requests, min(50_000, count - sent))))


def _drain(fleet: Fleet, count: int, on_replies: Callable[[int, float], None]) -> None:
    """Calls back with the replies so far, and the seconds since the ones before."""
    seen, heard_at = 0, time.monotonic()
    while seen < count:
        if fleet.read():
            seen, now = seen + len(fleet.replies), time.monotonic()
            fleet.replies.clear()
            on_replies(seen, now - heard_at)
            heard_at = now
        fleet.check(heard_at)


def _growth(servers: str, folder: Path, unit: int) -> Iterator[Row]:
    """The whole backlog is there before the worker starts, so any pause is the worker's."""
    count = 10 * unit
    network = workloads.network(workloads.GERMANY, count)
    marks: list[tuple[int, float, float]] = []
    with Fleet(servers, folder, network, CLIENT) as fleet:
        _send(fleet, workloads.routes(network, count), count)
        pid = fleet.start("a").pid
        _drain(fleet, count, lambda seen, gap: marks.append((seen, time.monotonic(), gap)))
        peak = memory(pid, "VmHWM")

    def microseconds(low: float, high: float) -> float:
        first, *_, last = (mark for mark in marks if low * unit <= mark[0] <= high * unit)
        return 1e6 * (last[1] - first[1]) / (last[0] - first[0])

    early, late = microseconds(0.5, 1.5), microseconds(9, 10)
    work, beside = f"time a request, up to {count:,} active", f"around {unit:,}: {early:.1f} µs"
    yield Row(work, f"{late:.1f} µs", beside, late / early, at_most=1.3)
    yield Row(
        "peak resident memory meanwhile", f"{peak:.0f} MiB", "", peak / 1024, at_most=1, unit=" GiB"
    )
    pause = max(gap for _, _, gap in marks[1:])
    yield Row("longest pause between replies", f"{pause:.2f} s", "", pause, at_most=1, unit=" s")


def _churn(servers: str, folder: Path, unit: int) -> Iterator[Row]:
    """Each size's mean over the last third of the run, beside the third before."""
    active, count, steps = unit // 50, unit * 3 // 2, 30
    network = workloads.network(workloads.GERMANY, active)
    requests = Traffic(network).lines(max_active=active)
    sizes: dict[str, list[float]] = {"memory": [], "disk": [], "journal": []}
    with Fleet(servers, folder, network, CLIENT) as fleet:
        pid = fleet.start("a").pid
        for _ in range(steps):
            _send(fleet, requests, count // steps)
            _drain(fleet, count // steps, lambda seen, gap: None)
            sizes["memory"].append(memory(pid, "VmRSS"))
            files = (path for path in (folder / "a").rglob("*") if path.is_file())
            sizes["disk"].append(sum(path.stat().st_size for path in files) / _MIB)
            sizes["journal"].append(_retained_bytes(servers, f"{fleet.group}-state") / _MIB)
    for name, series in sizes.items():
        before = statistics.fmean(series[steps // 3 : -steps // 3])
        after = statistics.fmean(series[-steps // 3 :])
        work = f"{name} over {count:,} requests and releases, {active:,} active"
        thirds = f"last third: {after:.1f} MiB", f"middle third: {before:.1f} MiB"
        yield Row(work, *thirds, after / before, at_most=_FLAT)


def _retained_bytes(servers: str, topic: str) -> int:
    with closing(connect(ConnectionSettings(bootstrap_servers=servers))) as cluster:
        while True:
            # The worker may trim the journal while it is being read.
            with suppress(OutOfRangeError):
                return sum(map(len, _values(cluster, topic)))


def _values(cluster: Cluster, topic: str) -> Iterator[bytes]:
    for partition, (start, end) in cluster.spans(topic, stable=True).items():
        with closing(cluster.reader(topic)) as reader:
            reader.resume(partition, start)
            while (reader.position(partition) or start) < end:
                for fetched in reader.poll(0.1, 1000):
                    yield from filter(None, fetched.values)


def measure(quick: bool) -> Iterator[Row]:
    unit = 100_000 if quick else 1_000_000
    for run in (_growth, _churn):
        with temporary_broker() as servers, tempfile.TemporaryDirectory() as folder:
            yield from run(servers, Path(folder), unit)


if __name__ == "__main__":
    print_rows(measure(quick="--quick" in sys.argv))
