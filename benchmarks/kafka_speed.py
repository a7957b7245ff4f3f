"""The worker on a real broker, beside its peers: throughput, latency, idle cost and scaling.

Every program is a process of its own, and is watched only through Kafka.
"""

import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial
from itertools import islice, product
from pathlib import Path
from statistics import median, quantiles
from tempfile import TemporaryDirectory

from benchmarks import workloads
from benchmarks.kafka_rig import Rig, Start, cpu_share
from benchmarks.table import Row, print_rows
from gnd_worker.kafka.interface import Outgoing
from gnd_worker.model.network import Network
from gnd_worker.stream.topics.journal import place
from gnd_worker.tools.local_broker import temporary_broker

_WORKER, _FAST, _BARE, _QUIX = "worker", "worker with `fast`", "bare copy", "Quix Streams"
_IDLE_RATE = 20
# After the last request the bound is still being tightened, within its share of a core.
_SETTLE_SECONDS = 10
_HEAVY_NETWORKS = 4


def measure(quick: bool) -> Iterator[Row]:
    with temporary_broker() as servers, TemporaryDirectory(prefix="gnd-bench-") as folder:
        rig = Rig(servers, Path(folder))
        with closing(rig.cluster):
            count = 100_000 if quick else 600_000
            network = workloads.network(workloads.GERMANY, count)
            programs: dict[str, Start] = {
                _BARE: rig.bare_copy,
                _WORKER: partial(rig.worker, networks=[network], client="kafka-python"),
                _QUIX: partial(rig.quix, network=network),
                _FAST: partial(rig.worker, networks=[network], client="confluent"),
            }
            rates = _top_rates(rig, programs, list(workloads.routes(network, count)), quick)
            yield _rate_row("the worker on real Kafka, germany50", _WORKER, _BARE, rates, 0.6)
            yield _rate_row("the same with the `fast` extra", _FAST, _QUIX, rates, 5)
            yield from _latency_rows(rig, programs, rates, network, quick)
            yield _scaling_row(rig, quick)


def _top_rates(
    rig: Rig, programs: dict[str, Start], requests: list[bytes], quick: bool
) -> dict[str, float]:
    """The median of rounds in which all take turns, so that the broker's warm-up favours none."""
    topic = rig.topic()
    with closing(rig.cluster.producer()) as producer:
        producer.append(topic, 0, requests)
    seconds = 2 if quick else 5
    rounds = [
        {
            name: rig.top_rate(start, topic, len(requests), seconds)
            for name, start in programs.items()
        }
        for _ in range(1 if quick else 3)
    ]
    return {name: median(rates[name] for rates in rounds) for name in programs}


def _rate_row(work: str, ours: str, peer: str, rates: dict[str, float], target: float) -> Row:
    beside = f"{peer}: {rates[peer]:,.0f}/s"
    return Row(work, f"{rates[ours]:,.0f}/s", beside, rates[ours] / rates[peer], at_least=target)


def _latency_rows(
    rig: Rig, programs: dict[str, Start], rates: dict[str, float], network: Network, quick: bool
) -> Iterator[Row]:
    """Medians of rounds. Half of the worker's own top rate is a heavier load than the peer's."""
    seconds, rounds = (2, 1) if quick else (6, 3)
    peer_rate = rates[_BARE] / 2
    cuts: dict[tuple[str, float], list[list[float]]] = defaultdict(list)
    idle_share: dict[str, float] = {}
    for _, name in product(range(rounds), (_BARE, _WORKER, _FAST)):
        job, stream = rig.job(rig.topic()), workloads.routes(network, sys.maxsize)
        with programs[name](job) as child:
            rig.latencies(job, list(islice(stream, 200)), 200)
            for rate in sorted({_IDLE_RATE, peer_rate, rates[name] / 2}):
                latencies = rig.latencies(job, list(islice(stream, round(rate * seconds))), rate)
                cuts[name, rate].append(quantiles(latencies, n=100, method="inclusive"))
            if name != _BARE and name not in idle_share:
                time.sleep(_SETTLE_SECONDS)
                idle_share[name] = cpu_share(child, seconds)

    def figures(name: str, rate: float) -> tuple[float, str]:
        middle, tail = (1000 * median(each[at] for each in cuts[name, rate]) for at in (49, 98))
        return tail, f"{middle:.0f} / {tail:.0f} ms at {rate:,.0f}/s"

    for name, share in idle_share.items():
        for load, rate, beside in (
            ("idle", _IDLE_RATE, _IDLE_RATE),
            ("at half the copy's top rate", peer_rate, peer_rate),
            ("at half its own top rate", rates[name] / 2, peer_rate),
        ):
            (ours, text), (theirs, their_text) = figures(name, rate), figures(_BARE, beside)
            work = f"latency of the {name}, {load}: median / 99th"
            yield Row(work, text, f"{_BARE}: {their_text}", ours / theirs, at_most=2)
        work = f"the {name}, from {_SETTLE_SECONDS} s after its last request"
        yield Row(work, f"{share:.1%} of a core", "", 100 * share, at_most=2, unit="%")


def _scaling_row(rig: Rig, quick: bool) -> Row:
    count = 4000 if quick else 30_000
    world = workloads.network(workloads.WORLD, count)
    networks = [world.model_copy(update={"name": f"world-{n}"}) for n in range(_HEAVY_NETWORKS)]
    routes = list(workloads.routes(world, count))
    # The first run on this network would pay for compiling its search.
    _shared_rate(rig, networks, routes[:500], 1)
    rounds = [
        [_shared_rate(rig, networks, routes, workers) for workers in (1, 2)]
        for _ in range(1 if quick else 3)
    ]
    one, two = map(median, zip(*rounds, strict=True))
    work = "four copies of backbone/world on two workers"
    return Row(work, f"{two:,.0f}/s", f"one worker: {one:,.0f}/s", two / one, at_least=1.5)


def _shared_rate(rig: Rig, networks: list[Network], routes: list[bytes], workers: int) -> float:
    """The requests wait in an open transaction until the workers have shared the networks out."""
    job = rig.job(rig.topic(len(networks)))
    homes = place([network.name for network in networks], {}, len(networks))
    with ExitStack() as stack:
        started = [
            stack.enter_context(rig.worker(job, networks, "kafka-python")) for _ in range(workers)
        ]
        for worker in started:
            worker.await_ready()
        while any(
            (w.page("/metrics") or "").count("\ngnd_cost{") * workers != len(networks)
            for w in started
        ):
            for worker in started:
                worker.check_alive()
            time.sleep(0.5)
        sends = []
        for name, home in homes.items():
            named = [b'{"network":"%s",%s' % (name.encode(), route[1:]) for route in routes]
            sends.append(Outgoing(job.requests, [None] * len(named), named, partition=home))
        return rig.gated_rate(job, sends, *started)


if __name__ == "__main__":
    print_rows(measure(quick="--quick" in sys.argv))
