"""TLS, SASL and ACLs, against a real broker and with both clients."""

import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

from gnd_worker import Client
from gnd_worker.kafka.interface import AccessError, BrokerError, Outgoing
from gnd_worker.model.errors import InputError
from gnd_worker.tools.local_broker.child import LocalWorker
from tests.support.clusters import CLIENTS, plain, real_cluster, unique
from tests.support.secured_broker import KEY_PASSWORD, PASSWORD, SecuredBroker, TokenServer
from tests.support.worker_traffic import Unbroken, ring, ring_file, routes

pytestmark = pytest.mark.parametrize("client", CLIENTS)


@pytest.fixture(scope="module")
def secured(jvm, tmp_path_factory):
    with SecuredBroker(tmp_path_factory.mktemp("secured")) as broker:
        yield broker


WAYS_IN = {
    "scram": lambda broker: broker.login(),
    "plain": lambda broker: broker.login(sasl_mechanism="plain"),
    "scram-sha-256": lambda broker: broker.login(sasl_mechanism="SCRAM-SHA-256"),
    "mutual tls": lambda broker: broker.mutual(),
}
REFUSALS = {
    "wrong password": (
        lambda b: b.login(sasl_password="wr0ng"),
        "check the user name and password",
    ),
    "wrong plain password": (
        lambda b: b.login(sasl_password="wr0ng", sasl_mechanism="PLAIN"),
        "check the user name and password",
    ),
    "other mechanism": (
        lambda b: b.login(
            bootstrap_servers=f"127.0.0.1:{b.ports['SASL_PLAINTEXT']}",
            security_protocol="SASL_PLAINTEXT",
            ssl_ca_file=None,
        ),
        "set sasl_mechanism",
    ),
    "untrusted broker": (
        lambda b: b.login(ssl_ca_file=b.folder / "other-authority.crt"),
        "set ssl_ca_file",
    ),
    "other name": (
        lambda b: b.login(bootstrap_servers=f"localhost:{b.ports['SASL_SSL']}"),
        "for another name",
    ),
    "untrusted client": (lambda b: b.mutual("stranger"), "set ssl_cert_file"),
    "no client certificate": (
        lambda b: b.mutual(ssl_cert_file=None, ssl_key_file=None),
        "set ssl_cert_file",
    ),
}


@pytest.mark.parametrize("way", WAYS_IN)
def test_a_transaction_goes_through(secured, client, way):
    with real_cluster(client=client, **WAYS_IN[way](secured)) as bench:
        topic, producer = bench.topic(), bench.transactional()
        producer.begin()
        producer.send(plain(topic, [b"x" * 300_000]))
        producer.commit()
        assert bench.read(bench.reader(topic), 1)[0][3] == b"x" * 300_000


@pytest.mark.parametrize("case", REFUSALS)
def test_a_refusal_is_quick_and_names_the_mend(secured, client, case, capfd, caplog):
    settings, mend = REFUSALS[case]
    with real_cluster(client=client, broker_timeout=60, **settings(secured)) as bench:
        started = time.monotonic()
        with pytest.raises(AccessError, match=mend) as raised:
            bench.cluster.topic("any")
        assert time.monotonic() - started < 30
    assert not any(secret in str(raised.value) for secret in ("wr0ng", PASSWORD, KEY_PASSWORD))
    assert capfd.readouterr().err == caplog.text == ""


def test_transactions_go_on_while_tokens_expire(secured, client):
    with (
        TokenServer(seconds=8) as server,
        real_cluster(client=client, **secured.oauth(server, sasl_extensions="pool=a")) as bench,
    ):
        topic, producer = bench.topic(), bench.transactional()
        reader, end = bench.reader(topic), time.monotonic() + server.seconds + 2
        while time.monotonic() < end:
            producer.begin()
            producer.send(plain(topic, [b"x"]))
            producer.commit()
            bench.read(reader, 1)
            time.sleep(0.2)
        assert bench.cluster.topic(topic)
    assert 2 <= len(server.paths) <= 8


def test_a_refused_token_is_named_and_a_missing_server_is_waited_for(secured, client, capfd):
    with TokenServer() as server:
        for changes, mend in [
            ({"sasl_password": "wr0ng"}, r"invalid_client.*the secret in sasl_password"),
            ({"sasl_scope": "other"}, "refuses the token"),
        ]:
            with (
                real_cluster(client=client, **secured.oauth(server, **changes)) as bench,
                pytest.raises(AccessError, match=mend),
            ):
                bench.cluster.topic("any")
        server.is_away = True
        with real_cluster(client=client, **secured.oauth(server)) as bench:
            with pytest.raises(BrokerError, match="cannot get a token"):
                bench.cluster.topic("any")
            server.is_away = False
            assert bench.cluster.topic("any") is None
    assert capfd.readouterr().err == ""


def test_the_wrong_protocol_for_a_port_is_suggested_as_the_cause(secured, client):
    for settings in (
        {"bootstrap_servers": secured.login()["bootstrap_servers"]},
        {
            "bootstrap_servers": secured.login()["bootstrap_servers"],
            "ssl_ca_file": secured.folder / "authority.crt",
        },
        secured.login(bootstrap_servers=secured.bootstrap_servers),
    ):
        with (
            real_cluster(client=client, broker_timeout=3, **settings) as bench,
            pytest.raises(BrokerError, match="security_protocol"),
        ):
            bench.cluster.topic("any")


def test_a_key_with_the_wrong_password_is_named(secured, client):
    with pytest.raises(InputError, match=r"admin\.key.*ssl_key_password"):
        real_cluster(client=client, **secured.mutual(ssl_key_password="wr0ng"))


def test_a_missing_acl_is_named(secured, client):
    with real_cluster(secured.bootstrap_servers) as admin:
        topic = admin.topic()
        admin.write(topic, [b"x"])
    secured.allow("worker", [("TOPIC", topic, ["DESCRIBE"])])
    with real_cluster(client=client, **secured.login("worker")) as bench:
        bench.until(lambda: _allowed(lambda: bench.cluster.topic(topic)))
        assert bench.cluster.topic_config(topic) == {}
        member = bench.member(topic, unique("group"))
        for resource, attempt in [
            ("topic", lambda: bench.cluster.topic("hidden")),
            ("topic", lambda: bench.read(bench.reader(topic), 1)),
            ("(topic|cluster)", lambda: bench.write(topic, [b"x"])),
            ("group", lambda: bench.settle([member], 1)),
            ("transactional id", bench.transactional),
        ]:
            with pytest.raises(AccessError, match=f"not authorized for the {resource}"):
                attempt()


@pytest.mark.parametrize("pause", [0, 0.5], ids=["during the write", "before the write"])
def test_a_refused_producer_names_the_cause_whenever_the_refusal_comes(secured, client, pause):
    with real_cluster(secured.bootstrap_servers) as admin:
        topic = admin.topic()
    secured.allow("worker", [("TOPIC", topic, ["DESCRIBE"])])
    with real_cluster(client=client, **secured.login("worker")) as bench:
        bench.until(lambda: _allowed(lambda: bench.cluster.topic(topic)))
        for _ in range(3):
            producer = bench.producer()
            # A new type misses Python's attribute cache, and a miss wipes an error left pending.
            producer.__class__ = type("Cold", (type(producer),), {})
            with pytest.raises(AccessError, match=r"not authorized for the (topic|cluster)"):
                producer.send(plain(topic, []))
                time.sleep(pause)
                producer.append(topic, 0, [b"x"])


def test_a_client_needs_only_the_two_documented_acls(secured, client):
    with real_cluster(secured.bootstrap_servers) as admin:
        requests, replies = admin.topic(3), admin.topic()
        secured.allow("worker", [("TOPIC", requests, ["WRITE"]), ("TOPIC", replies, ["READ"])])
        settings = secured.login("worker", client=client)
        with real_cluster(**settings) as bench:
            bench.until(lambda: _allowed(lambda: bench.cluster.topic(replies)))
        with Client(**settings, requests_topic=requests, replies_topic=replies) as asking:
            pending = asking.send({"id": "r", "network": "west"})
            ((*_, headers, _),) = admin.read(admin.reader(requests, partitions=range(3)), 1)
            producer = admin.producer()
            producer.send(Outgoing(replies, [b"r"], [b'{"id":"r","status":"assigned"}'], [headers]))
            producer.flush()
            assert pending.result().status == "assigned"


def test_the_worker_runs_on_the_documented_acls_and_shows_no_secret(secured, client, tmp_path):
    name, messages = unique("site"), [*routes(50), b"garbage"]
    secured.allow("worker", _documented_acls(name))
    variables = _variables(secured.login("worker"), client, tmp_path) | {
        "GND_GROUP": name,
        "GND_REQUESTS_TOPIC": f"{name}-requests",
        "GND_REPLIES_TOPIC": f"{name}-replies",
        "GND_LOG_LEVEL": "debug",
        "GND_BOUND_CPU_SHARE": "0",
    }
    with (
        real_cluster(secured.bootstrap_servers) as admin,
        LocalWorker([], tmp_path, variables) as worker,
    ):
        worker.await_ready()
        assert _gnd(variables, "send", "-", stdin=b"\n".join(messages)).returncode == 0
        replies = admin.read(admin.reader(f"{name}-replies"), 50)
        assert [row[3] for row in replies] == Unbroken([ring()], messages).replies
        admin.read(admin.reader(f"{name}-requests-dead-letters"), 1)
        assert _gnd(variables, "record").stdout.count(b"\n") == len(messages)
        assert _gnd(variables, "export", "-o", "-").stdout.count(b'"type":"active"') == 50
        metrics = worker.page("/metrics")
        worker.stop()
    assert worker.status == 0
    assert "not authorized" not in worker.output()
    assert PASSWORD not in worker.output() + metrics
    # What it does only after a snapshot, or when the requests gain partitions.
    with real_cluster(client=client, **secured.login("worker")) as bench:
        bench.cluster.trim(f"{name}-state", 1, 1)
        bench.cluster.grow_topic(f"{name}-state", 3)
        assert bench.cluster.spans(f"{name}-state")[1].start == 1


def test_a_worker_that_may_not_write_ticks_says_so_once_and_serves(secured, client, tmp_path):
    name = unique("site")
    requests, replies = f"{name}-requests", f"{name}-replies"
    acls = [
        (kind, on, [each for each in allowed if (on, each) != (requests, "WRITE")])
        for kind, on, allowed in _documented_acls(name)
    ]
    secured.allow("worker", acls)
    variables = _variables(secured.login("worker"), client, tmp_path)
    flags = [f"--group={name}", f"--requests-topic={requests}", f"--replies-topic={replies}"]
    with (
        real_cluster(secured.bootstrap_servers) as admin,
        LocalWorker([*flags, "--hold=5", "--tick-interval=0.1"], tmp_path, variables) as worker,
    ):
        worker.await_ready()
        admin.until(lambda: "--tick-interval 0" in worker.output())
        admin.producer().append(requests, 0, routes(3))
        admin.read(admin.reader(replies), 3)
        worker.stop()
    assert worker.status == 0
    assert worker.output().count(f"Write on the topic {requests}") == 1


def test_a_wrong_password_ends_the_worker_with_one_error(secured, client, tmp_path):
    variables = _variables(secured.login(sasl_password="wr0ng"), client, tmp_path)
    done = _gnd(variables, "run", "--listen=127.0.0.1:0", f"--state-dir={tmp_path}/state")
    (error,) = [line for line in done.stderr.decode().splitlines() if "fail" in line]
    assert done.returncode == 1
    assert "check the user name and password" in error
    assert b"wr0ng" not in done.stderr
    assert b"Traceback" not in done.stderr


def _documented_acls(group):
    page = (Path(__file__).parents[2] / "docs" / "security.md").read_text()
    rows = re.findall(r"^\| (Topic|Group|TransactionalId) \| `gnd(.*?)` \| (.*?) \|", page, re.M)

    def constant(words):
        return re.sub("(?<=[a-z])(?=[A-Z])", "_", words).upper()

    return [(constant(kind), group + end, constant(ops).split(", ")) for kind, end, ops in rows]


def _variables(settings, client, folder):
    (folder / "ring.json").write_text(json.dumps(ring_file()))
    settings |= {"client": client, "network": folder / "ring.json"}
    return {f"GND_{name.upper()}": str(value) for name, value in settings.items()}


def _gnd(variables, *arguments, stdin=None):
    command = [sys.executable, "-m", "gnd_worker", *arguments]
    return subprocess.run(command, env=os.environ | variables, input=stdin, capture_output=True)


def _allowed(call):
    try:
        return call()
    except AccessError:
        return None
