import gzip
import json
import socket
from http.client import HTTPConnection

import pytest

from gnd_worker.model.errors import GndError, InputError
from gnd_worker.stream.observer import Health
from gnd_worker.telemetry.monitor import Monitor
from gnd_worker.telemetry.server import serve
from tests.support.views import view


@pytest.fixture
def monitor():
    return Monitor(10)


@pytest.fixture
def address(monitor):
    with serve(monitor, "127.0.0.1:0") as url:
        yield url.removeprefix("http://")


def ask(address, path, method="GET", headers=None):
    connection = HTTPConnection(address, timeout=5)
    connection.request(method, path, headers=headers or {})
    with connection.getresponse() as response:
        return response.status, response.read()


def test_probes_follow_the_loop(monitor, address):
    assert ask(address, "/healthz") == (200, b"starting\n")
    assert ask(address, "/readyz") == (503, b"starting\n")
    monitor.health(Health(True, True, "serving"))
    assert ask(address, "/readyz?verbose") == (200, b"serving\n")
    monitor.health(Health(False, False, "no broker"))
    assert ask(address, "/healthz") == ask(address, "/readyz") == (503, b"no broker\n")


def test_metrics_are_served_plain_or_compressed(monitor, address):
    monitor.network_changed(view())
    line = b'gnd_cost{network="square"} 120.0'
    assert line in ask(address, "/metrics")[1]
    assert line in gzip.decompress(ask(address, "/metrics", headers={"Accept-Encoding": "gzip"})[1])


def test_it_is_read_only_and_serves_no_files(address):
    assert {ask(address, "/", method)[0] for method in ("POST", "PUT", "DELETE")} == {405}
    assert ask(address, "/assets/page.js")[0] == 404
    assert ask(address, "/", "HEAD") == (200, b"")


def test_a_page_that_has_the_network_is_sent_only_its_state(monitor, address):
    def state(query):
        return json.loads(ask(address, f"/?{query}", headers={"Accept": "application/json"})[1])

    monitor.network_changed(view())
    drawn = f"drawn={state('')['network']['token']}"
    assert "network" not in state(drawn)
    assert state(drawn)["outcome"]["loads"] == [3, 0, 9, 1]
    monitor.network_changed(view())
    assert "network" in state(drawn), "another layout may be another network"


def test_a_silent_client_holds_up_no_probe(address):
    host, port = address.split(":")
    with socket.create_connection((host, int(port))):
        assert ask(address, "/healthz")[0] == 200


def test_a_taken_port_is_a_clear_error(monitor, address):
    with pytest.raises(GndError, match=rf"{address}.*in use.*--listen"), serve(monitor, address):
        pass


def test_the_port_is_free_again_at_once(monitor):
    with serve(monitor, "127.0.0.1:0") as url:
        address = url.removeprefix("http://")
        ask(address, "/healthz")
    with serve(monitor, address):
        assert ask(address, "/healthz")[0] == 200


@pytest.mark.parametrize("listen", ["9464", "127.0.0.1", "127.0.0.1:70000", "http://127.0.0.1:1"])
def test_a_bad_address_is_a_clear_error(monitor, listen):
    with pytest.raises(InputError, match="HOST:PORT"), serve(monitor, listen):
        pass


@pytest.mark.parametrize("has_ipv6", [True, False])
def test_every_address_includes_ipv4_with_or_without_ipv6(monitor, has_ipv6, monkeypatch):
    both = has_ipv6 and socket.has_dualstack_ipv6()
    monkeypatch.setattr(socket, "has_dualstack_ipv6", lambda: both)
    with serve(monitor, "[::]:0") as url:
        assert url.startswith("http://[::]:" if both else "http://0.0.0.0:")
        assert ask(f"127.0.0.1:{url.rpartition(':')[2]}", "/healthz")[0] == 200
