"""Worker processes on a broker, for the benchmarks that kill them."""

import subprocess
import sys
import time
import uuid
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from gnd_worker.kafka.connect import connect
from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.kafka.interface import Outgoing
from gnd_worker.model.network import Network
from gnd_worker.tools.recorder import TopicRange, read_topic

_PATIENCE = 600


class Fleet(ExitStack):
    """One group, at its default settings but for `flags`, and a reader of its committed replies."""

    def __init__(
        self,
        bootstrap_servers: str,
        folder: Path,
        network: Network,
        client: str,
        flags: Mapping[str, object] | None = None,
    ) -> None:
        super().__init__()
        self.folder, self.group = folder, f"bench-{uuid.uuid4().hex[:8]}"
        self.requests, replies = f"{self.group}-requests", f"{self.group}-replies"
        self.replies_topic = replies
        self.replies: list[bytes | None] = []
        self.workers: list[subprocess.Popen[bytes]] = []
        (folder / "network.json").write_text(network.model_dump_json(exclude_none=True))
        self._flags = {
            "network": folder / "network.json",
            "bootstrap-servers": bootstrap_servers,
            "client": client,
            "group": self.group,
            "requests-topic": self.requests,
            "replies-topic": replies,
            "listen": "127.0.0.1:0",
            **(flags or {}),
        }
        self._cluster = cluster = connect(ConnectionSettings(bootstrap_servers=bootstrap_servers))
        self.callback(cluster.close)
        for topic in (self.requests, replies):
            cluster.create_topic(topic, 1, {})
        self._producer, self._reader = cluster.producer(), cluster.reader(replies)
        self.callback(self._producer.close)
        self.callback(self._reader.close)
        self._reader.resume(0, 0)

    def start(self, name: str) -> subprocess.Popen[bytes]:
        """The worker whose state folder and log have this name."""
        flags = [f"--{k}={v}" for k, v in (self._flags | {"state-dir": self.folder / name}).items()]
        with (self.folder / f"{name}.log").open("wb") as log:
            worker = subprocess.Popen(
                [sys.executable, "-m", "gnd_worker", "run", *flags], stderr=log
            )
        self.workers.append(worker)
        self.callback(worker.wait)
        self.callback(worker.kill)
        return worker

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text()

    def send(self, requests: list[bytes]) -> None:
        self._producer.send(Outgoing(self.requests, [None] * len(requests), requests, partition=0))
        self._producer.flush()

    def read(self, timeout: float = 0.02) -> int:
        """How many replies there are so far."""
        for fetched in self._reader.poll(timeout, 100_000):
            self.replies += fetched.values
        return len(self.replies)

    def values(self, topic: str) -> list[bytes | None]:
        """All that is committed in a topic."""
        batches = read_topic(self._cluster, TopicRange(topic), _PATIENCE)
        return [value for batch in batches for value in batch.values]

    def await_replies(self, count: int) -> None:
        heard_at, heard = time.monotonic(), len(self.replies)
        while self.read() < count:
            if len(self.replies) > heard:
                heard_at, heard = time.monotonic(), len(self.replies)
            self.check(heard_at)

    def check(self, waiting_since: float) -> None:
        if time.monotonic() - waiting_since > _PATIENCE or all(
            worker.poll() is not None for worker in self.workers
        ):
            logs = "\n".join(log.read_text() for log in self.folder.glob("*.log"))
            raise SystemExit(f"the workers stopped answering:\n{logs}")
