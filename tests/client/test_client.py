"""`Client` and `gnd ask`, against real workers."""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import pytest
from typer.testing import CliRunner

from gnd_worker import Client, Engine, GndError, InputError, NoReplyError
from gnd_worker.cli.app import build_app
from gnd_worker.client.sender import RequestTopic
from gnd_worker.kafka.interface import BrokerError
from gnd_worker.model.request_methods import RequestMethods
from gnd_worker.stream.topics.forwarding import original_of
from gnd_worker.tools.local_broker import free_port
from tests.support.clusters import CLIENTS
from tests.support.worker_process import Site
from tests.support.worker_traffic import ring, ring_file, route

NAMES = ["europe", "kafka-python", "confluent", "a", "b", "c", "d"]


@pytest.fixture(scope="module")
def served(broker, tmp_path_factory):
    """One worker, with several networks on several partitions, and replies on several too."""
    with Site(broker.bootstrap_servers, tmp_path_factory.mktemp("served")) as site:
        site.cluster.create_topic(site.replies, 3, {})
        site.start(networks=list(map(ring_file, NAMES)), partitions=6).ready()
        yield site


def client_of(site, **more):
    topics = {"requests_topic": site.requests, "replies_topic": site.replies}
    return Client(site.bootstrap_servers, **topics | more)


def a_day(service):
    replies = [service.route("n0", f"n{1 + n % 7}", 1 + n, id=n) for n in range(12)]
    replies += [
        service.connect(["n1", "n3", "n6"], id="tree"),
        service.multicast("n0", ["n2", "n5"], id="cast"),
        service.choose([["L1"], ["L2"]], id="one"),
        service.route("n0", "nowhere", id="bad"),
        service.route("n0", "n1", 1, id=0),
        service.route("n0", "n2", 9, id=0),
        service.release(3, id="end"),
        service.resize(4, 2.5, id="less", metadata={"order": 7}),
        service.route("n0", "n5", id="quote", dry_run=True),
        service.drain("L8", id="drain"),
    ]
    return [*replies, service.set_link("L0", up=False, id="down"), service.submit(b'{"id": 99}')]


@pytest.mark.parametrize("library", CLIENTS)
def test_it_gets_the_engines_replies_and_needs_no_forwarding(served, library):
    with client_of(served, client=library) as client:
        named = _Named(client, library)
        replies = a_day(named)
    expected = a_day(_Named(Engine(ring(library)), library))
    assert replies == expected
    assert len(replies[-2]) > 2
    assert not any(original_of(row[4]) for row in served.bench.read_all(served.requests))


def test_a_lease_is_renewed_for_its_block_and_one_left_alone_expires(broker, tmp_path):
    with Site(broker.bootstrap_servers, tmp_path) as site, client_of(site) as client:
        worker = site.start(tick_interval=0).ready()
        with client.lease({"source": "n0", "target": "n1"}, ttl=0.3) as held:
            worker.until(lambda: site.poll() >= 3)
        assert client.renew(held.id, 5).error.code == "unknown_request"
        seen = [json.loads(reply)["status"] for reply in site.bench.values(site.replies)]
        assert seen == ["assigned", *["resized"] * (len(seen) - 3), "released", "rejected"]

        left = client.route("n0", "n2", ttl=60)
        assert client.tick("2026-03-02T08:00:00Z") == client.tick("2026-03-02T08:01:00Z") == []
        assert next(client.follow(left.id, timeout=30)).status == "expired"
        worker.until(lambda: 'status="expired"} 1' in worker.get("/metrics")[1])
        with pytest.raises(InputError, match="not a time"):
            client.tick("noon")


class _Named(RequestMethods):
    """Adds the network's name to every request."""

    def __init__(self, service, network):
        self._service, self._network = service, network

    def submit(self, request):
        fields = json.loads(request) if isinstance(request, bytes) else request
        return self._service.submit(json.dumps({**fields, "network": self._network}))


def test_threads_that_share_a_client_and_an_id_each_get_their_own_reply(served):
    with client_of(served, network="a") as client, ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda n: client.route("n0", f"n{n % 8}"), range(40)))
        assert [reply.path[-1] for reply in replies] == [f"n{n % 8}" for n in range(40)]
        assert len({reply.id for reply in replies}) == 40
        replies = list(pool.map(lambda n: client.route("n0", f"n{n}", id="same"), range(8)))
    assert sorted(reply.status for reply in replies) == ["assigned"] + ["rejected"] * 7
    assert all(reply.error or reply.path[-1] == f"n{n}" for n, reply in enumerate(replies))


def test_many_requests_go_in_order_and_closing_waits_for_them(served):
    with client_of(served, network="b", group=served.group) as client:
        pending = [client.send({"source": "n0", "target": "n4"}) for _ in range(500)]
    assert [each.result(0).sequence for each in pending] == list(range(1, 501))
    with pytest.raises(GndError, match="closed"):
        client.route("n0", "n1")


def test_moves_and_drops_are_followed_even_if_they_came_first(served):
    with client_of(served, network="c") as client, client_of(served, network="c") as operator:
        mine, other = client.route("n3", "n2"), client.route("n3", "n2")
        everything = client.follow()
        operator.set_link("L2", up=False)
        assert [next(everything).id, next(everything).id].count(other.id) == 1
        moves = client.follow(mine.id)
        assert (next(moves).status, list(client.follow(network="a", timeout=0))) == ("rerouted", [])
        operator.set_link("L3", up=False)
        assert next(moves).status == "dropped"
    assert list(moves) == []


def test_a_failure_that_takes_many_transactions_is_reported_whole(site):
    site.start(batch_size=50).ready()
    with client_of(site) as client:
        for _ in range(600):
            client.send({"source": "n0", "target": "n1", "demand": 1e-6})
        first, *moves = client.set_link("L0", up=False)
    assert [move.sequence for move in moves] == list(range(602, 1202))
    assert first.status == "applied"


def test_no_worker_is_named_and_a_retry_adds_no_second_load(site):
    with client_of(site) as client:
        with pytest.raises(NoReplyError, match="no worker has made the topic"):
            client.route("n0", "n2", timeout=0.2)
        for topic in site.requests, site.replies:
            site.cluster.create_topic(topic, 1, {})
        with pytest.raises(TimeoutError, match="no worker is seen to read") as raised:
            client.route("n0", "n1", timeout=2)
        assert raised.value.missing == "worker"
        worker = site.start()
        retried, next_one = client.route("n0", "n1"), client.route("n0", "n1")
    assert (retried.id, retried.duplicate, retried.sequence) == (raised.value.id, True, 1)
    assert (next_one.duplicate, next_one.sequence) == (False, 2)
    worker.stop()


@pytest.mark.parametrize("library", CLIENTS)
def test_no_broker_is_named_at_once(library):
    started = time.monotonic()
    with (
        Client(f"127.0.0.1:{free_port()}", client=library, timeout=100) as client,
        pytest.raises(NoReplyError, match="no broker answers") as raised,
    ):
        client.route("A", "B")
    assert (raised.value.missing, time.monotonic() - started < 50) == ("broker", True)


def test_a_write_whose_outcome_is_unknown_is_repeated_and_adds_no_load(served, monkeypatch):
    write, failures = RequestTopic.write, [BrokerError("it hung up")] * 2

    def failing(topic, producer, rows):
        # The first write is lost. The second arrives, but the sender is not told.
        if len(failures) < 2:
            write(topic, producer, rows)
        if failures:
            raise failures.pop()

    monkeypatch.setattr(RequestTopic, "write", failing)
    with client_of(served, network="d") as client:
        assert [client.route("n0", "n1").sequence for _ in range(2)] == [1, 2]


def test_a_broker_that_takes_no_writes_is_not_taken_for_a_missing_worker(served, monkeypatch):
    with client_of(served, network="europe") as client:
        client.route("n0", "n1", dry_run=True)
        monkeypatch.setattr(
            RequestTopic, "write", Mock(side_effect=BrokerError("too few replicas"))
        )
        with pytest.raises(NoReplyError, match="too few replicas") as raised:
            client.route("n0", "n1", timeout=1)
    assert raised.value.missing == "broker"


def test_a_wrong_call_is_refused(served):
    with pytest.raises(InputError, match="requests_topic"):
        Client(request_topic="x")
    with client_of(served) as client:
        for call, cause in [
            (lambda: client.submit("{}"), "no 'id' field"),
            (lambda: client.route("A", "B", timeout=0), "seconds above 0"),
            (lambda: client.route("A", "B" * 2_000_000), "split it"),
        ]:
            with pytest.raises(InputError, match=cause):
                call()
        assert client.route("n0", "n1").error.code == "unknown_network"


def test_importing_it_loads_no_numba():
    check = "import sys; from gnd_worker import Client, Reply; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_ask_prints_the_workers_reply(served, monkeypatch):
    monkeypatch.setenv("GND_BATCH_SIZE", "only the worker minds this")
    words = ["ask", "n0", "n2", "--demand=3", "--network=europe", "--id=q"]
    words += ["-b", served.bootstrap_servers]
    words += ["--requests-topic", served.requests, "--replies-topic", served.replies]
    done = CliRunner().invoke(build_app(("ask",)), words, catch_exceptions=False)
    expected = Engine(ring("europe")).submit(route("q", target=2, demand=3))[0]
    assert json.loads(done.stdout) == expected.model_dump(exclude_unset=True)
    more = ["--id=existing", "--start-on=n0 > n1 > n2"]
    reply = json.loads(CliRunner().invoke(build_app(("ask",)), words + more).stdout)
    assert reply["path"] == ["n0", "n1", "n2"]
    more = ["--id=short", "--start-on=n0,n1"]
    reply = json.loads(CliRunner().invoke(build_app(("ask",)), words + more).stdout)
    assert "'start_on' does not serve" in reply["error"]["message"]
