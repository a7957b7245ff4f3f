"""The connection settings: what they mean, what is refused, and that no secret shows."""

import time
from unittest.mock import Mock

import pytest

from gnd_worker.kafka import connect as clients
from gnd_worker.kafka.confluent.options import ConfluentOptions
from gnd_worker.kafka.connection import TopicSettings
from gnd_worker.kafka.credentials import TokenSource
from gnd_worker.kafka.interface import BrokerError
from gnd_worker.kafka.kafka_python.options import KafkaPythonOptions
from gnd_worker.model.errors import InputError
from gnd_worker.stream.settings import read_config
from tests.support.clusters import CLIENTS
from tests.support.secured_broker import PASSWORD, TokenServer

SECRET = "hunter2-secret"


def settings(config=None, **flags):
    return TopicSettings.load(flags, read_config(config))


def test_addresses_are_completed():
    given = "a, PLAINTEXT://b:1,[::1]:2"
    assert settings(bootstrap_servers=given).bootstrap_servers == "a:9092,b:1,[::1]:2"


def test_a_login_implies_tls_unless_plain_text_is_asked_for(monkeypatch):
    assert settings().protocol == "PLAINTEXT"
    assert settings(ssl_ca_file=__file__).protocol == "SSL"
    monkeypatch.setenv("GND_SASL_USERNAME", "me")
    monkeypatch.setenv("GND_SASL_PASSWORD", SECRET)
    assert settings().protocol == "SASL_SSL"
    assert settings(security_protocol="sasl_plaintext").protocol == "SASL_PLAINTEXT"


def test_a_password_file_loses_only_its_line_end(tmp_path):
    (tmp_path / "password").write_text(f" {SECRET} \n")
    loaded = settings(sasl_username="me", sasl_password_file=tmp_path / "password")
    assert loaded.sasl_secret() == f" {SECRET} "


def test_client_settings_come_as_flags_variables_or_a_table(tmp_path, monkeypatch):
    (tmp_path / "gnd.toml").write_text('[client_settings]\nclient.rack = "a,b"\nconsumer.x = true')
    loaded = [
        settings(tmp_path / "gnd.toml"),
        settings(client_settings=["client_rack=a,b", "consumer.x=true"]),
    ]
    for text in ("client.rack=a,b,consumer.x=true", '{"client.rack": "a,b", "consumer.x": true}'):
        monkeypatch.setenv("GND_CLIENT_SETTINGS", text)
        loaded.append(settings())
    for each in loaded:
        assert each.passed_to("consumer") == {"client.rack": "a,b", "x": "true"}
        assert each.passed_to("producer") == {"client.rack": "a,b"}


@pytest.mark.parametrize(
    ("flags", "mend"),
    [
        ({"bootstrap_servers": "host:99999"}, "write HOST:PORT"),
        ({"bootstrap_servers": f"me:{SECRET}@host"}, "set sasl_username"),
        ({"sasl_username": "me"}, "GND_SASL_PASSWORD"),
        ({"sasl_password": SECRET}, "without sasl_username"),
        ({"sasl_username": "me", "sasl_password": [SECRET]}, "put it in quotes"),
        ({"sasl_username": "me", "sasl_password": SECRET, "security_protocol": "SSL"}, "SASL_SSL"),
        ({"ssl_ca_file": __file__, "security_protocol": "PLAINTEXT"}, "ignores TLS files"),
        ({"sasl_mechanism": "oauthbearer"}, "needs sasl_token_url"),
        ({"sasl_token_url": f"https://me:{SECRET}@host/token"}, "no login in it"),
        ({"sasl_scope": "kafka"}, "set sasl_mechanism to OAUTHBEARER"),
        ({"sasl_extensions": "pool"}, "NAME=VALUE"),
        ({"client_settings": [SECRET]}, "NAME=VALUE"),
        ({"client_settings": ["acks=1"]}, "exactly-once"),
        ({"client_settings": ["consumer.isolation_level=read_uncommitted"]}, "exactly-once"),
    ],
)
def test_a_refusal_names_the_mend_and_no_secret(flags, mend):
    with pytest.raises(InputError, match=mend) as raised:
        settings(**flags)
    assert SECRET not in str(raised.value)


def test_no_secret_shows_when_settings_are_printed():
    loaded = settings(sasl_username="me", sasl_password=SECRET, client_settings=[f"a={SECRET}"])
    assert SECRET not in f"{loaded} {loaded!r} {loaded.model_dump()} {loaded.model_dump_json()}"


@pytest.mark.parametrize("client", CLIENTS)
@pytest.mark.parametrize("name", ["no.such.thing", "linger.ms", "compression.type"])
def test_a_bad_client_setting_is_named_without_its_value(client, name):
    with pytest.raises(InputError, match=name) as raised:
        clients.connect(settings(client=client, client_settings=[f"{name}={SECRET}"]))
    assert SECRET not in str(raised.value)


def test_settings_that_only_a_worker_has_are_not_looked_at(tmp_path, monkeypatch):
    monkeypatch.setenv("GND_BATCH_SIZE", "many")
    (tmp_path / "gnd.toml").write_text('policy = "unheard-of"\nrequests_topic = "mine"')
    assert settings(tmp_path / "gnd.toml").requests_topic == "mine"


def test_both_clients_take_a_client_id_as_a_prefix_and_renew_idle_connections():
    given = settings(client_settings=["client.id=shop"])
    ours = KafkaPythonOptions(given).of("consumer", client_id="gnd-1")
    theirs = ConfluentOptions(given).of("consumer", {"client.id": "gnd-1"})
    assert ours["client_id"] == theirs["client.id"] == "shop-gnd-1"
    assert ours["connections_max_idle_ms"] == theirs["connections.max.idle.ms"] < 240_000
    assert KafkaPythonOptions(given).of("admin")["client_id"] == "shop"
    assert KafkaPythonOptions(settings()).of("admin")["client_id"] == "gnd"


def test_a_token_is_renewed_halfway_and_outlives_its_server(monkeypatch):
    start, passed = time.time(), [0]
    monkeypatch.setattr("gnd_worker.kafka.credentials.time", Mock(time=lambda: start + passed[0]))
    with TokenServer(seconds=100) as server:
        login = {"sasl_username": "me", "sasl_password": PASSWORD, "sasl_token_url": server.url}
        source = TokenSource(settings(**login))
        first, server.is_away = source.token(), True
        for passed[0], requests in [(40, 1), (51, 2), (52, 2), (85, 3)]:
            assert (source.token(), len(server.paths)) == (first, requests)
        passed[0] = 101
        with pytest.raises(BrokerError, match="status 503"):
            source.token()


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(clients, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="`fast` extra"):
        clients.connect(settings(client="confluent"))
