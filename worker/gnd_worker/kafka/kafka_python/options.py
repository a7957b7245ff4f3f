"""ConnectionSettings as kafka-python's keyword arguments."""

import logging
from typing import Any, get_args

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.net.sasl.oauth import AbstractTokenProvider

from gnd_worker.kafka.connection import IDLE_MS, ConnectionSettings, Role
from gnd_worker.kafka.kafka_python.network import NetworkClient
from gnd_worker.kafka.oauth import TokenSource
from gnd_worker.kafka.tls import tls_context
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import did_you_mean, quoted

_DEFAULTS: dict[Role, dict[str, Any]] = {
    "producer": KafkaProducer.DEFAULT_CONFIG,
    "consumer": KafkaConsumer.DEFAULT_CONFIG,
    "admin": KafkaAdminClient.DEFAULT_CONFIG,
}
# Settings whose value is a Python object, which no text can stand for.
_OBJECTS = {"api_version", "sasl_oauth_token_provider", "ssl_context"}
_CODECS = ("none", "gzip", "snappy", "lz4", "zstd")


class _TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """The library asks at every login, and logs in again before the broker ends the session."""

    def __init__(self, connection: ConnectionSettings) -> None:
        self._source = TokenSource(connection)
        self.extensions = connection.extensions

    def token(self) -> str:
        return self._source.token().text


class KafkaPythonOptions:
    """Reads the secrets and checks the pass-through settings once."""

    def __init__(self, connection: ConnectionSettings) -> None:
        self.connection = connection
        self.timeout_ms = round(connection.broker_timeout * 1000)
        self._common: dict[str, Any] = {
            "bootstrap_servers": connection.bootstrap_servers,
            "bootstrap_timeout_ms": self.timeout_ms,
            "kafka_client": NetworkClient,
            "reconnect_backoff_max_ms": 500,
            "request_timeout_ms": self.timeout_ms,
            "connections_max_idle_ms": max(IDLE_MS, 2 * self.timeout_ms),
            "metadata_max_age_ms": IDLE_MS,
            "security_protocol": connection.protocol,
            "ssl_context": tls_context(connection),
            "sasl_mechanism": connection.sasl_mechanism,
            "sasl_plain_username": connection.sasl_username,
            "sasl_plain_password": connection.sasl_secret(),
        }
        self._tokens = _TokenProvider(connection) if connection.sasl_token_url else None
        self._common["sasl_oauth_token_provider"] = self._tokens
        self._passed = {role: _passed(connection, role) for role in get_args(Role)}
        # Its errors reach the user through ours. Its debug lines would hold the SASL exchange.
        debugging = logging.getLogger("gnd_worker").isEnabledFor(logging.DEBUG)
        logging.getLogger("kafka").setLevel(logging.INFO if debugging else logging.CRITICAL)

    def of(self, role: Role, **own: Any) -> dict[str, Any]:
        if self._tokens:
            # Here a refusal can be raised. From the library's thread it cannot.
            self._tokens.token()
        named = {"client_id": self.connection.client_id(role, own.get("client_id"))}
        return self._common | own | self._passed[role] | named


def _passed(connection: ConnectionSettings, role: Role) -> dict[str, Any]:
    passed = {}
    for name, text in connection.passed_to(role).items():
        key = name.replace(".", "_")
        if _settable(role, key):
            passed[key] = _typed(name, text, _DEFAULTS[role][key])
        elif name not in connection.client_settings or not any(
            _settable(r, key) for r in _DEFAULTS
        ):
            known = (other.replace("_", ".") for other in _DEFAULTS[role] if _settable(role, other))
            mend = did_you_mean(name, known, "; remove it")
            raise InputError(f"client_settings: kafka-python has no setting {quoted(name)}{mend}")
    return passed


def _settable(role: Role, key: str) -> bool:
    default = _DEFAULTS[role].get(key, ())
    return key not in _OBJECTS and isinstance(default, str | int | float | None)


def _typed(name: str, text: str, default: object) -> object:
    """The value may be a secret, so the errors leave it out."""
    if isinstance(default, bool):
        if text.lower() not in ("true", "false"):
            raise InputError(f"client_settings: {quoted(name)} should be true or false")
        return text.lower() == "true"
    if isinstance(default, int | float) or name.endswith(".bytes"):
        if not text.isdecimal():
            raise InputError(f"client_settings: {quoted(name)} should be a whole number")
        return int(text)
    if name == "compression.type" and text not in _CODECS:
        raise InputError(f"client_settings: {quoted(name)} should be one of {', '.join(_CODECS)}")
    return None if name == "compression.type" and text == "none" else text
