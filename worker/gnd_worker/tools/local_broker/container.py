"""A broker in Docker, through testcontainers (the `docker` extra)."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.util import find_spec
from pathlib import Path

from gnd_worker.model.errors import GndError
from gnd_worker.tools.local_broker.properties import (
    KAFKA_VERSION,
    LOOPBACK,
    free_port,
    single_node,
)

_START_SECONDS = 120
_CONTROLLER_PORT = 9093


def docker_answers() -> bool:
    """Whether an engine on this machine can be used. A remote one's loopback is not ours."""
    host = os.environ.get("DOCKER_HOST") or "unix:///var/run/docker.sock"
    if not host.startswith("unix://") or not Path(host.removeprefix("unix://")).exists():
        return False
    if find_spec("testcontainers") is None:
        return False
    import docker

    try:
        with closing(docker.from_env(timeout=3)) as engine:
            return bool(engine.ping())
    except (docker.errors.DockerException, OSError):
        return False


@contextmanager
def container_broker() -> Iterator[str]:
    """The address of a new broker. testcontainers' reaper removes it if this process dies."""
    from docker.errors import DockerException
    from testcontainers.core.container import DockerContainer

    port = free_port()
    container = DockerContainer(f"apache/kafka:{KAFKA_VERSION}")
    container.with_bind_ports(port, (LOOPBACK, port))
    for name, value in single_node(port, _CONTROLLER_PORT, listen_on="").items():
        container.with_env(f"KAFKA_{name.upper().replace('.', '_')}", value)
    with ExitStack() as stack:
        try:
            stack.enter_context(container)
        except DockerException as error:
            raise GndError(f"Docker could not start the broker: {error}") from error
        deadline = time.monotonic() + _START_SECONDS
        while b"Kafka Server started" not in (output := b"".join(container.get_logs())):
            if time.monotonic() > deadline:
                tail = output.decode(errors="replace")[-2000:]
                raise GndError(f"the broker's container did not start; its log ends:\n{tail}")
            time.sleep(0.2)
        yield f"{LOOPBACK}:{port}"
