"""What answers the demo's requests: a worker behind a broker, or the engine in this process."""

import time
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Protocol

from gnd_worker.engine.responder import Responder
from gnd_worker.formats.networks.load import write_network
from gnd_worker.kafka.connect import connect
from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.kafka.interface import Reader
from gnd_worker.model.network import Network
from gnd_worker.model.rules import OperatingRules, Survive
from gnd_worker.policies.names import SELF_PLANNING
from gnd_worker.tools.local_broker.child import LocalWorker

POLICY, SURVIVE = SELF_PLANNING, Survive.LINK
RULES = OperatingRules(survive=SURVIVE)
_REQUESTS, _REPLIES, _LINKS = "gnd-requests", "gnd-replies", "gnd-links"


class Service(Protocol):
    def send(self, requests: list[bytes]) -> None: ...

    def receive(self, timeout: float) -> tuple[list[bytes], list[bytes]]:
        """The replies and the link events that have come."""


class ThroughKafka:
    """Uses the worker as any client would: through its topics."""

    def __init__(self, network: Network, bootstrap_servers: str, stack: ExitStack) -> None:
        """What it starts is stopped with `stack`."""
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="gnd-demo-")))
        write_network(network, folder / "network.json")
        arguments = [
            *("--network", str(folder / "network.json")),
            *("--policy", POLICY, "--survive", SURVIVE, "--links-topic", _LINKS),
            *("--bootstrap-servers", bootstrap_servers),
            *("--tick-interval", "0"),  # The made-up day has its own ticks.
        ]
        self.worker = LocalWorker(arguments, folder)
        stack.callback(self.worker.stop)
        self.worker.await_ready()
        # Built without reading the GND_* variables, which are meant for the user's own cluster.
        connection = ConnectionSettings.model_construct(bootstrap_servers=bootstrap_servers)
        cluster = stack.enter_context(closing(connect(connection)))
        self._producer = stack.enter_context(closing(cluster.producer()))
        self._replies = stack.enter_context(closing(cluster.reader(_REPLIES)))
        self._links = stack.enter_context(closing(cluster.reader(_LINKS)))
        self._replies.resume(0, 0)
        self._links.resume(0, 0)

    def send(self, requests: list[bytes]) -> None:
        self._producer.append(_REQUESTS, 0, requests)

    def receive(self, timeout: float) -> tuple[list[bytes], list[bytes]]:
        self.worker.check_alive()
        return _values(self._replies, timeout), _values(self._links, 0.001)


def _values(reader: Reader, timeout: float) -> list[bytes]:
    fetched = reader.poll(timeout, 10_000)
    return [value for part in fetched for value in part.values if value is not None]


class InProcess:
    """The same engine with no broker."""

    def __init__(self, network: Network) -> None:
        self._responder = Responder(network, policy=POLICY, rules=RULES, link_events=True)
        self._responder.warm_up()
        self._requests: list[bytes] = []

    def send(self, requests: list[bytes]) -> None:
        self._requests += requests

    def receive(self, timeout: float) -> tuple[list[bytes], list[bytes]]:
        requests, self._requests = self._requests, []
        if not requests:
            time.sleep(timeout)
        answers = self._responder.answer_all(requests)
        return answers.replies, [event for _, event in answers.link_events]
