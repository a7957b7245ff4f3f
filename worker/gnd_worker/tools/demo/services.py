"""What answers the demo's requests: a worker behind a broker, or the engine in this process."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, Protocol

from gnd_worker.formats.networks.load import write_network
from gnd_worker.kafka.connect import connect
from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.kafka.interface import Producer, Reader
from gnd_worker.model.network import Network
from gnd_worker.tools.local_broker.local_worker import LocalWorker

_REQUESTS, _REPLIES = "gnd-requests", "gnd-replies"


class Figures(NamedTuple):
    """A network's totals at one moment."""

    requests: int = 0
    cost: float = 0.0
    lower_bound: float | None = None
    dual_bound: float | None = None
    guarantee: float | None = None
    loads: tuple[tuple[str, float], ...] = ()


class Service(Protocol):
    def send(self, requests: list[bytes]) -> None: ...

    def replies(self, timeout: float) -> list[bytes]: ...

    def figures(self) -> Figures: ...


class ThroughKafka:
    """Uses the worker as any client would: its two topics, and its metrics."""

    def __init__(self, worker: LocalWorker, producer: Producer, reader: Reader) -> None:
        self._worker, self._producer, self._reader = worker, producer, reader
        self.address = worker.address
        reader.resume(0, 0)

    def send(self, requests: list[bytes]) -> None:
        self._producer.append(_REQUESTS, 0, requests)

    def replies(self, timeout: float) -> list[bytes]:
        self._worker.check_alive()
        fetched = self._reader.poll(timeout, 10_000)
        return [value for part in fetched for value in part.values if value is not None]

    def figures(self) -> Figures:
        series = self._worker.metrics()
        value = {name: samples[0][1] for name, samples in series.items()}
        return Figures(
            int(value.get("gnd_active_requests", 0)),
            value.get("gnd_cost", 0.0),
            value.get("gnd_lower_bound"),
            value.get("gnd_dual_bound"),
            value.get("gnd_guarantee_ratio"),
            tuple((labels["resource"], n) for labels, n in series.get("gnd_resource_load", ())),
        )


@contextmanager
def through_kafka(network: Network, bootstrap_servers: str) -> Iterator[ThroughKafka]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="gnd-demo-")))
        write_network(network, folder / "network.json")
        arguments = ["--network", str(folder / "network.json")]
        worker = LocalWorker([*arguments, "--bootstrap-servers", bootstrap_servers], folder)
        stack.callback(worker.stop)
        _compile_the_bound(network)
        worker.await_ready()
        # Built without reading the GND_* variables, which are meant for the user's own cluster.
        connection = ConnectionSettings.model_construct(bootstrap_servers=bootstrap_servers)
        cluster = stack.enter_context(closing(connect(connection)))
        producer = stack.enter_context(closing(cluster.producer()))
        reader = stack.enter_context(closing(cluster.reader(_REPLIES)))
        yield ThroughKafka(worker, producer, reader)


def _compile_the_bound(network: Network) -> None:
    """The worker would do this in the background, and a first demo would be over by then."""
    from gnd_worker.bound.lower_bound import lower_bound
    from gnd_worker.planner.forecast import even_forecast
    from gnd_worker.problem.layout import Layout

    lower_bound(even_forecast(Layout(network), 1).workload)


class InProcess:
    """The same engine with no broker."""

    def __init__(self, network: Network) -> None:
        from gnd_worker.engine.responder import Responder

        self._responder = Responder(network)
        self._responder.warm_up()
        self._replies: list[bytes] = []
        self.figures()

    def send(self, requests: list[bytes]) -> None:
        self._replies += self._responder.answer_all(requests).replies

    def replies(self, timeout: float) -> list[bytes]:
        replies, self._replies = self._replies, []
        if not replies:
            time.sleep(timeout)
        return replies

    def figures(self) -> Figures:
        from gnd_worker.bound.lower_bound import lower_bound

        responder = self._responder
        summary = responder.summary()
        return Figures(
            summary.active_requests,
            summary.cost,
            max(lower_bound(responder.workload()), summary.dual_bound or 0.0),
            summary.dual_bound,
            summary.guarantee,
            tuple(zip(responder.layout.resource_ids, responder.loads().tolist(), strict=True)),
        )
