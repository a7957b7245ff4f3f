"""The connection settings: what they mean, what is refused, and that no secret shows."""

import pytest

from gnd_worker.cli.connection_options import connection_from
from gnd_worker.kafka import connect as clients
from gnd_worker.model.errors import InputError
from tests.support.clusters import CLIENTS

SECRET = "hunter2-secret"


def settings(config=None, **flags):
    return connection_from(flags, config)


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


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(clients, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="`fast` extra"):
        clients.connect(settings(client="confluent"))
