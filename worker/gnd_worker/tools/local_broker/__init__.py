"""A real Apache Kafka broker on this machine, for the demo, the tests and the benchmarks."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from gnd_worker.tools.local_broker.child import Child
from gnd_worker.tools.local_broker.container import container_broker, docker_answers
from gnd_worker.tools.local_broker.jvm import BrokerUnavailable, JvmBroker, java_command, run_tool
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

log = logging.getLogger(__name__)


@contextmanager
def temporary_broker() -> Iterator[str]:
    """The address of an empty broker: in Docker where that works, else on the JVM."""
    with ExitStack() as stack:
        address = None
        try:
            if docker_answers():
                address = stack.enter_context(container_broker())
        except Exception as error:  # testcontainers and docker raise errors of many types.
            log.warning("Docker could not start the broker, so Java is tried: %s", error)
        if address is None:
            data = stack.enter_context(TemporaryDirectory(prefix="gnd-broker-"))
            address = stack.enter_context(JvmBroker(Path(data))).bootstrap_servers
        yield address
