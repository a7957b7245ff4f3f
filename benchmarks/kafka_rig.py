"""Starting a worker or a peer on a real broker, and watching it from outside."""

import os
import subprocess
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

from gnd_worker.engine.saved import fingerprint
from gnd_worker.formats.networks.load import write_network
from gnd_worker.kafka.connect import connect
from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.kafka.interface import Outgoing
from gnd_worker.model.network import Network
from gnd_worker.tools.local_broker import Child
from gnd_worker.tools.local_broker.child import LocalWorker
from gnd_worker.tools.recorder import TopicRange, read_topic

_ROOT = Path(__file__).resolve().parents[1]
# It needs an older confluent-kafka and pydantic than ours, so it gets an environment of its own.
_QUIX = "quixstreams==3.28.1"
_LOOK_SECONDS = 0.02
_SEND_SECONDS = 0.002
_PATIENCE_SECONDS = 600


class Job(NamedTuple):
    group: str
    requests: str
    replies: str


Start = Callable[[Job], Child]


class Rig:
    def __init__(self, servers: str, folder: Path) -> None:
        self._servers, self._folder = servers, folder
        # librdkafka takes the least processor time from what is being measured.
        connection = ConnectionSettings.model_construct(
            bootstrap_servers=servers, client="confluent"
        )
        self.cluster = connect(connection)

    def topic(self, partitions: int = 1) -> str:
        name = f"bench-{uuid.uuid4().hex[:8]}"
        self.cluster.create_topic(name, partitions, {})
        return name

    def job(self, requests: str) -> Job:
        replies = self.topic()
        return Job(f"{replies}-group", requests, replies)

    def worker(self, job: Job, networks: Sequence[Network], client: str) -> LocalWorker:
        """At default settings: checkpoints, metrics and the bound are on."""
        arguments = ["--network", *map(self._file, networks), "--client", client]
        arguments += ["--bootstrap-servers", self._servers, "--group", job.group]
        arguments += ["--requests-topic", job.requests, "--replies-topic", job.replies]
        return LocalWorker(arguments, self._folder / uuid.uuid4().hex)

    def bare_copy(self, job: Job) -> Child:
        return self._peer(sys.executable, "bare_copy", job)

    def quix(self, job: Job, network: Network) -> Child:
        return self._peer(_quix_python(), "quix_app", job, self._file(network))

    def await_offset(self, job: Job, offset: int, *children: Child) -> int:
        """The sum of the group's committed offsets, once that is at least `offset`."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while (done := sum(self.cluster.group_offsets(job.group, job.requests).values())) < offset:
            if time.monotonic() > deadline or any(c.status is not None for c in children):
                raise RuntimeError("\n".join(child.output() for child in children))
            time.sleep(_LOOK_SECONDS)
        return done

    def top_rate(self, start: Start, requests: str, count: int, seconds: float) -> float:
        """Requests a second through a backlog, from the first commit to a later one."""
        job = self.job(requests)
        with start(job) as child:
            first = done = self.await_offset(job, 1, child)
            started = time.perf_counter()
            while done < count and time.perf_counter() < started + seconds:
                done = self.await_offset(job, done + 1, child)
            elapsed = time.perf_counter() - started
        self.check_replies(job, done)
        return (done - first) / elapsed

    def gated_rate(self, job: Job, sends: Sequence[Outgoing], *workers: Child) -> float:
        """Requests a second, from when a transaction shows them all to workers that are ready."""
        gate = self.cluster.transactional_producer(
            job.replies, transaction_timeout=_PATIENCE_SECONDS, batch_bytes=2**18
        )
        with closing(gate):
            gate.begin()
            for requests in sends:
                gate.send(requests)
            gate.commit()
        begun, total = time.perf_counter(), sum(len(requests.values) for requests in sends)
        # Markers have offsets too, but too few to make up for a last batch.
        while self.cluster.spans(job.replies, stable=True)[0].end < total:
            stopped = any(worker.status is not None for worker in workers)
            if stopped or time.perf_counter() > begun + _PATIENCE_SECONDS:
                raise RuntimeError("\n".join(worker.output() for worker in workers))
            time.sleep(_LOOK_SECONDS)
        elapsed = time.perf_counter() - begun
        for worker in workers:
            worker.stop()
        self.check_replies(job, total)
        return total / elapsed

    def check_replies(self, job: Job, count: int) -> None:
        batches = read_topic(self.cluster, TopicRange(job.replies), _PATIENCE_SECONDS)
        if (found := sum(len(batch.values) for batch in batches)) < count:
            raise RuntimeError(f"{count} requests were committed with only {found} replies")

    def latencies(self, job: Job, requests: Sequence[bytes], rate: float) -> list[float]:
        """From handing each request to a producer until a read_committed reader has its reply."""
        sent_at: deque[float] = deque()
        latencies: list[float] = []
        with closing(self.cluster.reader(job.replies)) as reader, ThreadPoolExecutor(1) as pool:
            reader.resume(0, self.cluster.spans(job.replies)[0].end)
            reader.poll(0.5, 1)
            sending = pool.submit(self._send_steadily, job.requests, requests, rate, sent_at)
            deadline = time.monotonic() + len(requests) / rate + _PATIENCE_SECONDS
            while len(latencies) < len(requests):
                count = sum(len(part.values) for part in reader.poll(0.5, 100_000))
                now = time.perf_counter()
                latencies += (now - sent_at.popleft() for _ in range(count))
                if (sending.done() and sending.exception()) or time.monotonic() > deadline:
                    raise RuntimeError("replies are missing") from sending.exception()
        return latencies

    def _send_steadily(
        self, topic: str, requests: Sequence[bytes], rate: float, sent_at: deque[float]
    ) -> None:
        with closing(self.cluster.producer()) as producer:
            for run in _paced(requests, rate):
                sent_at += repeat(time.perf_counter(), len(run))
                producer.append(topic, 0, run)

    def _file(self, network: Network) -> str:
        path = self._folder / f"{network.name}-{fingerprint(network)}.json"
        if not path.exists():
            write_network(network, path)
        return str(path)

    def _peer(self, python: str, module: str, job: Job, *more: str) -> Child:
        paths = os.pathsep.join([str(_ROOT), str(_ROOT / "worker")])
        return Child(
            [python, "-m", f"benchmarks.peers.{module}", self._servers, *job, *more],
            self._folder / f"{job.group}.log",
            environment=os.environ | {"PYTHONPATH": paths},
        )


def cpu_share(child: Child, seconds: float) -> float:
    """The share of one core that a process uses meanwhile. Needs Linux."""

    def used() -> float:
        fields = Path(f"/proc/{child.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    before = used()
    time.sleep(seconds)
    return (used() - before) / seconds


def _paced(requests: Sequence[bytes], rate: float) -> Iterator[Sequence[bytes]]:
    started, sent = time.perf_counter(), 0
    while sent < len(requests):
        time.sleep(max(_SEND_SECONDS, started + sent / rate - time.perf_counter()))
        due = min(len(requests), int((time.perf_counter() - started) * rate) + 1)
        if due > sent:
            yield requests[sent:due]
            sent = due


def _quix_python() -> str:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "gnd-worker" / _QUIX.replace("==", "-")
    python = str(folder / "bin" / "python")
    if not (folder / "installed").exists():
        print(f"installing {_QUIX} into {folder}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        packages = [_QUIX, "msgspec", "networkx", "numpy"]
        subprocess.run([python, "-m", "pip", "install", "-q", *packages], check=True)
        (folder / "installed").touch()
    return python
