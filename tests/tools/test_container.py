"""The installed testcontainers, against a stand-in for Docker's API on loopback."""

import json
import re
import socket
import struct
from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from testcontainers.core.config import ConnectionMode
from testcontainers.core.config import testcontainers_config as config
from testcontainers.core.container import Reaper

from gnd_worker.tools import local_broker
from gnd_worker.tools.local_broker import container, temporary_broker
from tests.support.local_server import LocalServer


class StandInDocker(LocalServer):
    """Runs nothing. The broker's container is called kafka, and the reaper's ryuk."""

    def __init__(self, reaper_port):
        super().__init__()
        self.ports = {"8080/tcp": [{"HostIp": "127.0.0.1", "HostPort": str(reaper_port)}]}
        self.created, self.removed = {}, []
        self.refused, self.status, self.log = None, "running", b"Kafka Server started\n"

    def answer(self, path, headers, body):
        path, _, query = re.sub(r"^/v[\d.]+", "", path).partition("?")
        name = "kafka" if "kafka" in path or b"apache/kafka" in body else "ryuk"
        if self.refused and re.search(self.refused, f"{name} {path}"):
            return 500, {"message": "no space left"}
        if path == "/_ping":
            return 200, b"OK"
        if path == "/version":
            return 200, {"ApiVersion": "1.44"}
        if path == "/containers/create":
            self.created[name] = json.loads(body)
        if "force=True" in query:
            self.removed.append(name)
        if path.endswith("/logs"):
            log = self.log if name == "kafka" else b" Started!\n"
            return 200, struct.pack(">BxxxL", 1, len(log)) + log
        return 200, {
            "Id": name,
            "Config": {"Tty": False},
            "State": {"Status": self.status if name == "kafka" else "running"},
            "NetworkSettings": {"Ports": self.ports},
        }


@pytest.fixture
def engine(monkeypatch):
    java = SimpleNamespace(bootstrap_servers="on Java")
    monkeypatch.setattr(local_broker, "JvmBroker", lambda _: nullcontext(java))
    # Nothing of the user's own Docker, or of this session's real broker, may be used.
    for name in "_instance", "_container", "_socket":
        monkeypatch.setattr(Reaper, name, None)
    monkeypatch.setattr(config, "tc_properties", {})
    monkeypatch.setattr(config, "tc_host_override", None)
    monkeypatch.setattr(config, "connection_mode_override", ConnectionMode.docker_host)
    for name in "DOCKER_TLS_VERIFY", "DOCKER_CERT_PATH", "TESTCONTAINERS_RYUK_DISABLED":
        monkeypatch.delenv(name, raising=False)
    with (
        socket.create_server(("127.0.0.1", 0)) as reaper,
        StandInDocker(reaper.getsockname()[1]) as docker,
    ):
        monkeypatch.setenv("DOCKER_HOST", docker.url.replace("http:", "tcp:"))
        yield docker
        Reaper.delete_instance()


def test_the_container_starts_on_loopback_and_is_removed(engine):
    with temporary_broker() as address:
        host, port = address.split(":")
        made = engine.created["kafka"]
        assert host == "127.0.0.1"
        assert made["HostConfig"]["PortBindings"] == {
            f"{port}/tcp": [{"HostIp": host, "HostPort": port}]
        }
        assert f"KAFKA_ADVERTISED_LISTENERS=PLAINTEXT://{address}" in made["Env"]
        assert not engine.removed
    assert engine.removed == ["kafka"]


@pytest.mark.parametrize(
    "step", ["_ping", "ryuk .*/start", "kafka /images", "kafka .*/create", "kafka .*/(start|logs)"]
)
def test_any_failure_falls_back_to_java(engine, step):
    engine.refused = step
    with temporary_broker() as address:
        assert address == "on Java"
        assert ("kafka" in engine.removed) == ("kafka" in engine.created)


def test_a_container_that_exits_is_not_waited_for(engine, monkeypatch):
    warnings = []
    monkeypatch.setattr(local_broker.log, "warning", lambda _, error: warnings.append(str(error)))
    monkeypatch.setattr(container.time, "sleep", lambda _: pytest.fail("it waits"))
    engine.status, engine.log = "exited", b"out of memory\n"
    with temporary_broker() as address:
        assert address == "on Java"
    assert "out of memory" in warnings[0]


def test_the_callers_own_error_starts_no_second_broker(engine):
    with pytest.raises(KeyError), temporary_broker():
        raise KeyError
    assert engine.removed == ["kafka"]
