"""A real Apache Kafka broker on this machine, for the demo, the tests and the benchmarks."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from gnd_worker.tools.local_broker.child import Child
from gnd_worker.tools.local_broker.container import container_broker, docker_answers
from gnd_worker.tools.local_broker.jars import BrokerUnavailable, java_command, run_tool
from gnd_worker.tools.local_broker.jvm import JvmBroker
from gnd_worker.tools.local_broker.properties import free_port

__all__ = [
    "BrokerUnavailable",
    "Child",
    "JvmBroker",
    "free_port",
    "java_command",
    "run_tool",
    "temporary_broker",
]


@contextmanager
def temporary_broker() -> Iterator[str]:
    """The address of an empty broker: in Docker where an engine answers, else on the JVM."""
    if docker_answers():
        with container_broker() as address:
            yield address
    else:
        with TemporaryDirectory(prefix="gnd-broker-") as data, JvmBroker(Path(data)) as broker:
            yield broker.bootstrap_servers
