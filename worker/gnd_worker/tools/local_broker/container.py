"""A broker in Docker, through testcontainers (the `docker` extra)."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.util import find_spec
from urllib.parse import urlsplit

from gnd_worker.model.errors import GndError
from gnd_worker.tools.local_broker.properties import KAFKA_VERSION, LOOPBACK, free_port, single_node

_START_SECONDS = 120
_CONTROLLER_PORT = 9093


def docker_answers() -> bool:
    """Whether an engine on this machine can be used. A remote one's loopback is not ours."""
    if find_spec("testcontainers") is None:
        return False
    import docker
    from testcontainers.core.docker_client import get_docker_host

    host = get_docker_host() or "unix:///var/run/docker.sock"
    if not host.startswith("unix://") and urlsplit(host).hostname not in (LOOPBACK, "localhost"):
        return False
    try:
        with closing(docker.DockerClient(host, timeout=3)) as engine:
            return bool(engine.ping())
    except (docker.errors.DockerException, OSError):
        return False


@contextmanager
def container_broker() -> Iterator[str]:
    """The address of a new broker. testcontainers' reaper removes it if this process dies."""
    from testcontainers.core.container import DockerContainer

    port = free_port()
    container = DockerContainer(f"apache/kafka:{KAFKA_VERSION}")
    # `with_bind_ports` takes no address, and would open the broker to other machines.
    container.ports[str(port)] = (LOOPBACK, port)
    for name, value in single_node(port, _CONTROLLER_PORT, listen_on="").items():
        container.with_env(f"KAFKA_{name.upper().replace('.', '_')}", value)
    with container:
        running = container.get_wrapped_container()
        deadline = time.monotonic() + _START_SECONDS
        while b"Kafka Server started" not in (output := running.logs()):
            running.reload()
            if running.status == "exited" or time.monotonic() > deadline:
                tail = output.decode(errors="replace")[-2000:]
                raise GndError(f"the broker's container did not start; its log ends:\n{tail}")
            time.sleep(0.2)
        yield f"{LOOPBACK}:{port}"
