"""One call of `Client.route` on an idle worker, beside a bare producer and consumer."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from confluent_kafka import Consumer, Producer, TopicPartition

from benchmarks import workloads
from benchmarks.kafka_rig import Job, Rig
from benchmarks.table import Row, print_rows
from gnd_worker import Client
from gnd_worker.tools.local_broker import temporary_broker

_WARM_UP = 100
_PAUSE_SECONDS = 0.02
_PATIENCE_SECONDS = 60

Ask = Callable[[bytes], object]


def measure(quick: bool) -> Iterator[Row]:
    rounds = _WARM_UP + (30 if quick else 400)
    with temporary_broker() as servers, TemporaryDirectory(prefix="gnd-bench-") as folder:
        rig = Rig(servers, Path(folder))
        with closing(rig.cluster):
            network, job = workloads.network(workloads.GERMANY, rounds), rig.job(rig.topic())
            with rig.worker(job, [network], "confluent") as worker:
                worker.await_ready()
                seconds = _in_turns(servers, job, workloads.routes(network, 3 * rounds), rounds)
    bare = seconds.pop("bare")
    for library, ours in seconds.items():
        work = f"an idle `Client.route` on {library}"
        beside = f"a bare producer and consumer: {bare * 1000:.1f} ms"
        yield Row(work, f"{ours * 1000:.1f} ms", beside, ours / bare, at_most=2)


def _in_turns(servers: str, job: Job, requests: Iterator[bytes], rounds: int) -> dict[str, float]:
    """The median round trip of each. Taking turns, they meet the same broker and worker."""
    with (
        _bare(servers, job) as bare,
        _client(servers, job, "kafka-python") as plain,
        _client(servers, job, "confluent") as fast,
    ):
        askers = {"bare": bare, "kafka-python": plain, "confluent": fast}
        seconds: dict[str, list[float]] = {name: [] for name in askers}
        for _ in range(rounds):
            for name, ask in askers.items():
                request = next(requests)
                time.sleep(_PAUSE_SECONDS)
                started = time.perf_counter()
                ask(request)
                seconds[name].append(time.perf_counter() - started)
    return {name: median(each[_WARM_UP:]) for name, each in seconds.items()}


@contextmanager
def _client(servers: str, job: Job, library: str) -> Iterator[Ask]:
    topics = {"requests_topic": job.requests, "replies_topic": job.replies}
    with Client(servers, client=library, **topics) as client:

        def ask(request: bytes) -> None:
            fields = json.loads(request)
            reply = client.route(fields["source"], fields["target"], fields["demand"])
            if reply.status != "assigned":
                raise RuntimeError(f"the worker answered {reply}")

        yield ask


@contextmanager
def _bare(servers: str, job: Job) -> Iterator[Ask]:
    """librdkafka, set for the least delay, and none of our code."""
    common = {"bootstrap.servers": servers, "socket.nagle.disable": True}
    producer = Producer(common | {"enable.idempotence": True, "linger.ms": 0})
    reading = {"group.id": "bare", "enable.auto.commit": False, "isolation.level": "read_committed"}
    with closing(Consumer(common | reading)) as consumer:
        consumer.assign([TopicPartition(job.replies, 0, 0)])

        def ask(request: bytes) -> None:
            key = str(json.loads(request)["id"]).encode()
            producer.produce(job.requests, request, partition=0)
            while (message := consumer.poll(_PATIENCE_SECONDS)) is not None:
                if message.key() == key:
                    return
            raise RuntimeError("no reply came")

        yield ask
    producer.flush(_PATIENCE_SECONDS)


if __name__ == "__main__":
    print_rows(measure(quick=False))
