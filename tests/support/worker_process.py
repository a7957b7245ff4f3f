"""`gnd run` as real processes on a real broker, forked so that each starts in no time."""

import json
import multiprocessing
import os
import re
import signal
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, suppress
from importlib import import_module

from prometheus_client.parser import text_string_to_metric_families

from gnd_worker.kafka.interface import Outgoing
from tests.support.clusters import real_cluster, rows_of, unique
from tests.support.worker_traffic import ring_file

_ENTRY = "tests.support.worker_entry"
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([_ENTRY])
_HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))
PATIENCE = 60

_PRODUCERS = {
    "kafka-python": "kafka_python.producer:KafkaPythonTransactionalProducer",
    "confluent": "confluent.producer:ConfluentTransactionalProducer",
}


def producer_call(client, method):
    return f"gnd_worker.kafka.{_PRODUCERS[client]}.{method}"


def as_flags(settings):
    return [
        f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
        for name, value in settings.items()
    ]


def _enter(*arguments):
    import_module(_ENTRY).run(*arguments)


class WorkerProcess:
    def __init__(self, arguments, log, traps=(), largest_file=None):
        self._log = log
        log.touch()
        self._process = _FORKS.Process(target=_enter, args=(arguments, log, traps, largest_file))
        self._process.start()
        self.pid = self._process.pid

    @property
    def log(self):
        return self._log.read_text()

    @property
    def alive(self):
        return self._process.is_alive()

    def until(self, condition, patience=PATIENCE):
        deadline = time.monotonic() + patience
        while True:
            alive = self.alive
            if result := condition():
                return result
            assert alive and time.monotonic() < deadline, self.log
            time.sleep(0.03)

    def says(self, text):
        return self.until(lambda: text in self.log)

    def get(self, path):
        url = self.until(lambda: re.search(r"http://127\.0\.0\.1:\d+", self.log))[0]
        try:
            with _HTTP.open(url + path, timeout=10) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as refusal:
            with refusal:
                return refusal.code, refusal.read().decode()

    def ready(self):
        self.until(lambda: self.get("/readyz")[0] == 200)
        return self

    def series(self, name):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return [sample for family in families for sample in family.samples if sample.name == name]

    def total(self, name):
        return sum(sample.value for sample in self.series(name))

    def networks(self):
        return sorted(sample.labels["network"] for sample in self.series("gnd_cost"))

    def signal(self, number):
        if self.alive:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def exit_status(self):
        self._process.join(PATIENCE)
        assert not self.alive, self.log
        assert "Traceback" not in self.log, self.log
        return self._process.exitcode

    def stop(self):
        self.signal(signal.SIGTERM)
        assert self.exit_status() == 0, self.log

    def kill(self):
        self.signal(signal.SIGKILL)
        self._process.join()


class Site(ExitStack):
    """One group, its topics and its workers."""

    def __init__(self, bootstrap_servers, folder, client="kafka-python"):
        super().__init__()
        self.bootstrap_servers, self.folder, self.client = bootstrap_servers, folder, client
        self.bench = self.enter_context(real_cluster(bootstrap_servers))
        self.cluster, self.group = self.bench.cluster, unique("group")
        self.requests, self.replies = f"{self.group}-requests", f"{self.group}-replies"
        self.dead_letters, self.journal = f"{self.requests}-dead-letters", f"{self.group}-state"
        self.workers, self.rows = [], []
        self._reader = None

    def arguments(self, folder="a", networks=None, **flags):
        files = []
        for network in networks or [ring_file()]:
            files.append(self.folder / f"{network['name']}-{len(self.workers)}.json")
            files[-1].write_text(json.dumps(network))
        flags = {
            "bootstrap_servers": self.bootstrap_servers,
            "group": self.group,
            "requests_topic": self.requests,
            "replies_topic": self.replies,
            "state_dir": self.folder / folder,
            "listen": "127.0.0.1:0",
            "client": self.client,
            "session_timeout": 2,
            "bound_cpu_share": 0,
        } | flags
        return ["--network", *map(str, files), *as_flags(flags)]

    def start(self, folder="a", networks=None, traps=(), largest_file=None, **flags):
        log = self.folder / f"worker-{len(self.workers)}.log"
        worker = WorkerProcess(self.arguments(folder, networks, **flags), log, traps, largest_file)
        self.workers.append(worker)
        self.callback(worker.kill)
        return worker

    def send(self, values, partition=0, keys=None, headers=None, timestamps=None):
        if self.cluster.topic(self.requests) is None:
            self.cluster.create_topic(self.requests, 1, {})
        producer = self.cluster.producer()
        keys = keys or [None] * len(values)
        producer.send(Outgoing(self.requests, keys, values, headers, timestamps, partition))
        producer.flush()
        producer.close()

    def poll(self):
        """How many replies a read_committed reader has seen."""
        if self._reader is None:
            if self.cluster.topic(self.replies) is None:
                time.sleep(0.05)
                return 0
            self._reader = self.bench.reader(self.replies)
        self.rows += rows_of(self._reader.poll(0.05, 10_000))
        return len(self.rows)

    def await_replies(self, count):
        deadline = time.monotonic() + PATIENCE
        while self.poll() < count:
            living = any(worker.alive for worker in self.workers)
            assert living and time.monotonic() < deadline, (len(self.rows), self.logs())
        return [row[3] for row in self.rows]

    def final_replies(self, count):
        """Every reply, once there are this many and the workers have stopped."""
        self.await_replies(count)
        living = [worker for worker in self.workers if worker.alive]
        for worker in living:
            worker.signal(signal.SIGTERM)
        assert [worker.exit_status() for worker in living] == [0] * len(living), self.logs()
        return self.bench.values(self.replies)

    def logs(self):
        return "\n".join(worker.log for worker in self.workers)
