"""Every speed and memory figure from one run: python -m benchmarks [--quick] [PART ...]"""

import argparse
import os
import platform
from itertools import chain

from benchmarks import growth, kafka_speed, replay_speed, trees
from benchmarks.table import print_rows

PARTS = {"replay": replay_speed, "trees": trees, "kafka": kafka_speed, "growth": growth}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
asked = parser.parse_args()
if unknown := set(asked.parts) - PARTS.keys():
    parser.error(f"no part {unknown.pop()!r}; use {', '.join(PARTS)}")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
print_rows(chain.from_iterable(PARTS[name].measure(asked.quick) for name in asked.parts or PARTS))
