"""A refused certificate of a token server or a schema registry is explained."""

import ssl

import pytest

from gnd_worker.formats.messages.registry import RegistryAwayError, SchemaRegistry
from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.kafka.credentials import TokenSource
from gnd_worker.kafka.interface import AccessError
from tests.support.local_server import LocalServer
from tests.support.secured_broker import certificate


@pytest.mark.parametrize(
    ("authority", "host", "strict", "words"),
    [
        ("ca", "127.0.0.1", True, "Python 3.13 .* reissue .* keyUsage"),
        ("other", "127.0.0.1", False, "add its authority to ssl_ca_file"),
        ("ca", "localhost", False, "own name in the URL"),
    ],
)
def test_the_cause_and_the_mend_are_named(authority, host, strict, words, tmp_path, monkeypatch):
    def context():
        made = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        # Python 3.13 sets this flag itself.
        made.verify_flags |= ssl.VERIFY_X509_STRICT if strict else 0
        return made

    monkeypatch.setattr(ssl, "create_default_context", context)
    certificate(tmp_path, "server", certificate(tmp_path, "ca"))
    certificate(tmp_path, "other")
    trusted = tmp_path / f"{authority}.crt"
    with LocalServer().use_tls(tmp_path / "server.crt", tmp_path / "server.key") as server:
        url = server.url.replace("127.0.0.1", host)
        with pytest.raises(RegistryAwayError, match=words):
            SchemaRegistry(url, trusted, 10).schema(1)
        login = {"sasl_username": "me", "sasl_password": "secret", "sasl_token_url": url}
        with pytest.raises(AccessError, match=words):
            TokenSource(ConnectionSettings(**login, ssl_ca_file=trusted)).token()
