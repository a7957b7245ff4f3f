"""The worker on streams as production has them, beside itself on plain routes for one network."""

import random
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks import workloads
from benchmarks.kafka_rig import Rig
from benchmarks.table import Row, print_rows
from gnd_worker.kafka.interface import Outgoing
from gnd_worker.model.network import Network
from gnd_worker.tools.local_broker import temporary_broker

_ACTIVE = 20_000
_PARTITIONS = 12


class Stream(NamedTuple):
    networks: Sequence[Network]
    keys: Sequence[bytes]
    requests: Sequence[bytes]


def measure(quick: bool) -> Iterator[Row]:
    count, many, rounds = (60_000, 100, 1) if quick else (300_000, 1000, 2)
    streams = plain(count), live(count), spread(count, many)
    with temporary_broker() as servers, TemporaryDirectory(prefix="gnd-bench-") as folder:
        rig = Rig(servers, Path(folder))
        with closing(rig.cluster):
            rate(rig, live(2 * _ACTIVE))  # Else the first would pay for warming the broker up.
            rates = [[rate(rig, stream) for stream in streams] for _ in range(rounds)]
    on_plain, on_live, on_many = map(median, zip(*rates, strict=True))
    for work, ours, beside, target in (
        ("the worker on Kafka, live, germany50", on_live, "plain routes", 0.5),
        (f"one worker, {many:,} networks", on_many, "one network", 0.25),
    ):
        theirs = f"{beside}: {on_plain:,.0f}/s"
        yield Row(work, f"{ours:,.0f}/s", theirs, ours / on_plain, at_least=target)


def plain(count: int) -> Stream:
    network = workloads.network(workloads.GERMANY, count)
    return _of_one(network, list(workloads.routes(network, count)))


def live(count: int) -> Stream:
    network = workloads.network(workloads.GERMANY, _ACTIVE)
    return _of_one(network, list(islice(workloads.live(network, _ACTIVE), count)))


def spread(count: int, many: int) -> Stream:
    """Each route is for a copy of germany50 drawn at random, and has its name as the key."""
    network, draw = workloads.network(workloads.GERMANY, count // many), random.Random(0)
    networks = [network.model_copy(update={"name": f"site-{n}"}) for n in range(many)]
    keys = [draw.choice(networks).name.encode() for _ in range(count)]
    routes = zip(keys, workloads.routes(network, count), strict=True)
    return Stream(
        networks, keys, [b'{"network":"%s",%s' % (key, route[1:]) for key, route in routes]
    )


def rate(rig: Rig, stream: Stream) -> float:
    job = rig.job(rig.topic(min(len(stream.networks), _PARTITIONS)))
    with rig.worker(job, stream.networks, "kafka-python") as worker:
        worker.await_ready()
        return rig.gated_rate(job, [Outgoing(job.requests, stream.keys, stream.requests)], worker)


def _of_one(network: Network, requests: list[bytes]) -> Stream:
    return Stream([network], [network.name.encode()] * len(requests), requests)


if __name__ == "__main__":
    print_rows(measure(quick="--quick" in sys.argv))
