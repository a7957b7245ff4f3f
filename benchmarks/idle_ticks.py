"""What a worker uses for networks that only tick.

python -m benchmarks.idle_ticks
"""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import workloads
from benchmarks.table import Row, print_rows
from gnd_worker.kafka.connect import connect
from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.kafka.interface import Cluster
from gnd_worker.model.network import WATTS
from gnd_worker.tools.local_broker import temporary_broker

_PATIENCE = 300


def measure(quick: bool) -> Iterator[Row]:
    count, rounds = (100, 1) if quick else (1000, 3)
    network = workloads.network(workloads.GERMANY, 1000)
    with (
        temporary_broker() as servers,
        TemporaryDirectory(prefix="gnd-bench-") as folder,
        closing(connect(ConnectionSettings(bootstrap_servers=servers))) as cluster,
    ):
        files = [Path(folder, f"n{number}.json") for number in range(count)]
        for file in files:
            named = network.model_copy(update={"name": file.stem, "cost_unit": WATTS})
            file.write_text(named.model_dump_json(exclude_none=True))
        flags = f"--bootstrap-servers={servers}", f"--state-dir={folder}/state"
        flags += "--listen=127.0.0.1:0", "--log-level=warning"
        command = [sys.executable, "-m", "gnd_worker", "run", *flags, "--network", *map(str, files)]
        with subprocess.Popen(command) as worker:
            try:
                # The first tick only sets the clock, and the second loads kernels.
                _await_ticks(cluster, 3 * count)
                started, used = time.monotonic(), _cpu_seconds(worker.pid)
                _await_ticks(cluster, (3 + rounds) * count)
                share = 100 * (_cpu_seconds(worker.pid) - used) / (time.monotonic() - started)
            finally:
                worker.kill()
    work = f"{count:,} idle networks that tick every 10 s"
    yield Row(work, f"{share:.1f}% of a core", "", share, at_most=5, unit="%")


def _await_ticks(cluster: Cluster, count: int) -> None:
    """Until so many are committed, from the topic's start."""
    deadline = time.monotonic() + _PATIENCE
    while cluster.topic("gnd-requests") is None and time.monotonic() < deadline:
        time.sleep(0.5)
    with closing(cluster.reader("gnd-requests")) as reader:
        for partition in cluster.spans("gnd-requests"):
            reader.resume(partition, 0)
        while count > 0:
            count -= sum(len(fetched.values) for fetched in reader.poll(0.5, 10_000))
            if time.monotonic() > deadline:
                raise SystemExit("the worker writes no ticks")


def _cpu_seconds(process: int) -> float:
    """Linux counts them in hundredths."""
    fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / 100


if __name__ == "__main__":
    print_rows(measure(quick=False))
