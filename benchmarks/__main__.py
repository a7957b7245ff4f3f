"""Every speed and memory figure from one run: python -m benchmarks [--quick] [PART ...]"""

import argparse
import os
import platform
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks import (
    client_latency,
    failures,
    growth,
    idle_ticks,
    kafka_live,
    kafka_speed,
    leases,
    live_cost,
    live_speed,
    outages,
    protection,
    replay_speed,
    safe,
    sizing,
    snapshots,
    trees,
)
from benchmarks.table import Row, print_rows

PARTS = {
    "replay": replay_speed,
    "live": live_speed,
    "live-cost": live_cost,
    "failures": failures,
    "outages": outages,
    "leases": leases,
    "safe": safe,
    "idle-ticks": idle_ticks,
    "protection": protection,
    "trees": trees,
    "kafka": kafka_speed,
    "kafka-live": kafka_live,
    "client": client_latency,
    "growth": growth,
    "snapshots": snapshots,
    "sizing": sizing,
}


def measured(names: Iterable[str], quick: bool) -> Iterator[Row]:
    """Says on standard error how long each part took."""
    for name in names:
        started = time.perf_counter()
        yield from PARTS[name].measure(quick)
        print(f"({name} took {time.perf_counter() - started:.0f} s)", file=sys.stderr)


def processor_ticks() -> tuple[int, int]:
    """Those that a virtual machine's host kept for others, and all."""
    ticks = [int(field) for field in Path("/proc/stat").read_text().split()[1:9]]
    return ticks[-1], sum(ticks)


parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
asked = parser.parse_args()
if unknown := set(asked.parts) - PARTS.keys():
    parser.error(f"no part {unknown.pop()!r}; use {', '.join(PARTS)}")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
before = processor_ticks() if sys.platform == "linux" else None
print_rows(measured(asked.parts or PARTS, asked.quick))
if before:
    stolen, total = (now - then for now, then in zip(processor_ticks(), before, strict=True))
    print(f"\nThe host kept {stolen / total:.0%} of the processor time meanwhile.")
