"""ConnectionSettings as librdkafka's properties."""

import logging
import re
import time
from collections.abc import Callable
from typing import Any, get_args

from confluent_kafka import KafkaError, KafkaException, Producer

from gnd_worker.kafka.connection import IDLE_MS, ConnectionSettings, Role
from gnd_worker.kafka.oauth import TokenSource
from gnd_worker.kafka.tls import tls_context
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

log = logging.getLogger(__name__)

_REFUSED = re.compile("SASL authentication error|Unsupported SASL mechanism")


class ConfluentOptions:
    """Reads the secrets and checks the pass-through settings once."""

    def __init__(self, connection: ConnectionSettings) -> None:
        self.connection = connection
        self.timeout_ms = round(connection.broker_timeout * 1000)
        # Loaded only to name a bad file in the same words as with the other client.
        tls_context(connection)
        debugging = log.isEnabledFor(logging.DEBUG)
        given: dict[str, Any] = {
            "bootstrap.servers": connection.bootstrap_servers,
            "allow.auto.create.topics": False,
            "enable.metrics.push": False,
            "reconnect.backoff.ms": 50,
            "reconnect.backoff.max.ms": 500,
            "connections.max.idle.ms": max(IDLE_MS, 2 * self.timeout_ms),
            "socket.keepalive.enable": True,
            "socket.nagle.disable": True,
            "security.protocol": connection.protocol,
            "ssl.ca.location": connection.ssl_ca_file and str(connection.ssl_ca_file),
            "ssl.certificate.location": connection.ssl_cert_file and str(connection.ssl_cert_file),
            "ssl.key.password": connection.key_secret(),
            # Its errors reach the user through ours. Fatal ones go to a queue that nobody reads.
            "log_level": 6 if debugging else 0,
            "log.queue": not debugging,
        }
        if key_file := connection.ssl_key_file or connection.ssl_cert_file:
            given["ssl.key.location"] = str(key_file)
        self._tokens = TokenSource(connection) if connection.sasl_token_url else None
        if self._tokens:
            given["sasl.mechanism"] = connection.sasl_mechanism
        elif connection.sasl_username:
            given["sasl.mechanism"] = connection.sasl_mechanism
            given["sasl.username"] = connection.sasl_username
            given["sasl.password"] = connection.sasl_secret()
        self._common = {name: value for name, value in given.items() if value is not None}
        for role in get_args(Role):
            for name, value in connection.passed_to(role).items():
                _check(name, value)

    def of(self, role: Role, own: dict[str, Any]) -> dict[str, Any]:
        config = self._common | own | self.connection.passed_to(role)
        config["client.id"] = self.connection.client_id(role, own.get("client.id"))
        if self._tokens:
            login = _TokenLogin(self._tokens, self.connection, own["error_cb"])
            config |= {"oauth_cb": login.credentials, "error_cb": login.report}
        return config


class _TokenLogin:
    """One client's callbacks for OAUTHBEARER.

    librdkafka reports a spent token, or a renewal cut short, as it does a refused login. Only the
    broker's refusal of a client's first token is final. After any other, a new client will tell.
    """

    def __init__(
        self, tokens: TokenSource, connection: ConnectionSettings, report: Callable[[Any], None]
    ) -> None:
        self._tokens, self._connection, self._report = tokens, connection, report
        # Here the token server's refusal can be raised. From librdkafka's thread it cannot.
        self._first = tokens.token()

    def credentials(self, _: object) -> tuple[str, float, str | None, dict[str, str]]:
        """librdkafka asks again at four fifths of the token's life."""
        return *self._tokens.token(), self._connection.sasl_username, self._connection.extensions()

    def report(self, error: KafkaError) -> None:
        is_final = _REFUSED.search(error.str()) and time.time() < self._first.expires
        if error.code() == KafkaError._AUTHENTICATION and not is_final:
            error = KafkaError(KafkaError._TRANSPORT, "the login could not be renewed")
        self._report(error)


def _check(name: str, value: str) -> None:
    """librdkafka takes properties in order, so the last one stops it before it makes a client."""
    try:
        Producer({name: value, "gnd.stop": ""})
    except (KafkaException, TypeError, ValueError) as error:
        if "gnd.stop" not in str(error):
            # Its own message would show the value, which may be a secret.
            fault = "has no setting" if "No such" in str(error) else "refuses the value of"
            raise InputError(
                f"client_settings: librdkafka {fault} {quoted(name)}; see its CONFIGURATION.md"
            ) from None
