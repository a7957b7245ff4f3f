"""How long a worker takes to come back with many active requests, with and without its disk.

python -m benchmarks.recovery [--requests 1000000] [--client confluent]
"""

import argparse
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from benchmarks import workloads
from benchmarks.fleet import Fleet
from benchmarks.table import Row, print_rows
from gnd_worker.engine.responder import Responder
from gnd_worker.tools.local_broker import temporary_broker


def rows(
    bootstrap_servers: str, active: int = 1_000_000, client: str = "kafka-python"
) -> Iterator[Row]:
    network = workloads.network(workloads.GERMANY, active)
    requests, unbroken = workloads.routes(network, active + 2), Responder(network)
    with (
        tempfile.TemporaryDirectory() as folder,
        Fleet(bootstrap_servers, Path(folder), network, client) as fleet,
    ):
        worker = fleet.start("a")
        for start in range(0, active, 50_000):
            some = list(islice(requests, min(50_000, active - start)))
            fleet.send(some)
            unbroken.answer_all(some)
            if start == 0:
                oldest = some[0]
        fleet.await_replies(active)

        for source in ("checkpoint", "journal"):
            worker.terminate()
            worker.wait()
            if source == "journal":
                shutil.rmtree(Path(folder, "a"))
            # A new request shows that the loads are back, and a repeat that the ids are.
            probes = [next(requests), oldest]
            fleet.send(probes)
            started, worker = time.monotonic(), fleet.start("a")
            fleet.await_replies(len(fleet.replies) + len(probes))
            seconds = time.monotonic() - started
            restored = re.search(rf"came from its {source} in ([\d.]+) s", fleet.log("a"))
            if not restored or fleet.replies[-2:] != unbroken.answer_all(probes).replies:
                raise SystemExit(
                    f"the state did not come back from the {source}:\n{fleet.log('a')}"
                )
            work = f"start to first reply, {active:,} active requests, from the {source}"
            yield Row(
                work, f"{seconds:.1f} s, of which restoring {restored[1]} s", "", seconds, unit=" s"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description="Time a worker's recovery.")
    parser.add_argument("--requests", type=int, default=1_000_000)
    parser.add_argument("--client", default="kafka-python", choices=["kafka-python", "confluent"])
    arguments = parser.parse_args()
    with temporary_broker() as address:
        print_rows(rows(address, arguments.requests, arguments.client))


if __name__ == "__main__":
    main()
