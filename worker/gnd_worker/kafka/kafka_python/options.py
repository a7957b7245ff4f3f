"""What each kafka-python client is made with: its settings, and connections that report errors."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, get_args

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors
from kafka.future import Future
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.sasl.oauth import AbstractTokenProvider
from kafka.net.selector import NetworkSelector

from gnd_worker.kafka.connection import IDLE_MS, ConnectionSettings, Role
from gnd_worker.kafka.credentials import TokenSource, tls_context
from gnd_worker.kafka.failures import NotReadyError, from_code, from_transport, timed_out
from gnd_worker.kafka.interface import BrokerError, FencedError
from gnd_worker.model.errors import GndError, InputError
from gnd_worker.model.explain import did_you_mean, quoted

_DEFAULTS: dict[Role, dict[str, Any]] = {
    "producer": KafkaProducer.DEFAULT_CONFIG,
    "consumer": KafkaConsumer.DEFAULT_CONFIG,
    "admin": KafkaAdminClient.DEFAULT_CONFIG,
}
# Settings whose value is a Python object, which no text can stand for.
_OBJECTS = {"api_version", "sasl_oauth_token_provider", "ssl_context"}
_CODECS = ("none", "gzip", "snappy", "lz4", "zstd")


class _Connections(KafkaConnectionManager):  # type: ignore[misc]
    def __init__(self, net: Any, **config: Any) -> None:
        self._failed_addresses: set[str] = set()
        self._unreachable = Future()
        self.on_throttle: Callable[[float], None] | None = None
        super().__init__(net, **config)
        # The library does not hand this setting on, so a reader would recreate a deleted topic.
        self.cluster.config["allow_auto_create_topics"] = False

    def bootstrap(self, timeout_ms: float | None = None, refresh: bool = True) -> None:
        """Fails with the cause once every address has failed, not with a timeout much later."""

        async def first_outcome() -> None:
            self.bootstrap_async(timeout_ms, refresh).chain(self._unreachable)
            await self.wait_for(self._unreachable, timeout_ms)

        try:
            self._net.run(first_outcome)
        except BaseException:
            # The client's constructor fails with us, and nobody else could stop its thread.
            self.close()
            self._net.close()
            raise

    def get_connection(self, node_id: Any, *args: Any, **options: Any) -> Any:
        connection = super().get_connection(node_id, *args, **options)
        if self.cluster.is_bootstrap(node_id):
            connection.close_future.add_errback(self._bootstrap_failed, node_id)
        if "_maybe_throttle" not in vars(connection):
            connection._maybe_throttle = partial(self._throttle, connection._maybe_throttle)
        return connection

    def run(self, coroutine: Callable[..., Any], *args: Any) -> Any:
        """Every admin call passes here, and some would loop without limit."""
        task = self.call_soon(coroutine, *args)
        return self._net.run(self.wait_for, task, self.config["request_timeout_ms"])

    async def _build_transport(self, *args: Any, **options: Any) -> Any:
        transport = await super()._build_transport(*args, **options)
        receive = transport._sock_recv

        def data_first() -> tuple[bytes, Exception | None]:
            # The library drops what arrives together with a hang-up: the reason for a failed login.
            data, error = receive()
            return data, None if data else error

        transport._sock_recv = data_first
        return transport

    def _throttle(self, obey: Callable[[Any], None], response: Any) -> None:
        if self.on_throttle and (delay_ms := getattr(response, "throttle_time_ms", 0)):
            self.on_throttle(delay_ms / 1000)
        obey(response)

    def _bootstrap_failed(self, node_id: str, error: Exception) -> None:
        self._failed_addresses.add(node_id)
        if len(self._failed_addresses) == len(self.cluster.bootstrap_brokers()):
            self._unreachable.failure(error)


class NetworkClient(KafkaNetClient):  # type: ignore[misc]
    """For the `kafka_client` setting of producers, consumers and the admin client."""

    def __init__(self, **config: Any) -> None:
        net = NetworkSelector(**config)
        super().__init__(net, _Connections(net, **config))


@contextmanager
def translated(connection: ConnectionSettings, doing: str) -> Iterator[None]:
    try:
        yield
    except GndError:
        raise
    except Exception as error:  # The library also raises RuntimeError, KeyError and ValueError.
        raise translate(connection, doing, error) from error


def translate(connection: ConnectionSettings, doing: str, error: BaseException) -> GndError:
    # A transaction's error is often wrapped in a plain KafkaError.
    while type(error) is errors.KafkaError and isinstance((error.args or [0])[-1], Exception):
        error = error.args[-1]
    if isinstance(error, errors.CommitFailedError):
        return FencedError(f"cannot {doing}: the group has moved on without this worker")
    # The library also uses the broker's code for a timeout of its own, and then says so.
    if isinstance(error, errors.KafkaTimeoutError) or "timed out after" in str(error):
        return timed_out(connection, doing)
    if isinstance(error, errors.KafkaConnectionError | errors.KafkaProtocolError):
        return from_transport(connection, str(error).replace("KafkaConnectionError: ", ""))
    if isinstance(error, errors.NodeNotReadyError):
        return from_transport(connection, "the connection was lost")
    if isinstance(error, errors.KafkaConfigurationError):
        return InputError(f"client_settings: {error}")
    if isinstance(error, errors.BrokerResponseError):
        return from_code(connection, doing, error.errno, _brokers_words(error))
    if quoted_error := re.search(r"\[Error (\d+)\] (\w+)", str(error)):
        return from_code(connection, doing, int(quoted_error[1]), quoted_error[2])
    retriable = isinstance(error, errors.RetriableError)
    return (NotReadyError if retriable else BrokerError)(f"cannot {doing}: {error}")


def _brokers_words(error: Any) -> str:
    """An admin call's error holds the whole request and response as text."""
    text = error.args[0] if error.args and isinstance(error.args[0], str) else ""
    if said := re.search(r"""error_message=(['"])((?:\\.|(?!\1).)+)\1""", text):
        return said[2].replace("\\'", "'")
    return text if text and "Request" not in text else str(error.message)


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
        self._common: dict[str, Any] = {
            "bootstrap_servers": connection.bootstrap_servers,
            "bootstrap_timeout_ms": connection.timeout_ms,
            "kafka_client": NetworkClient,
            "reconnect_backoff_max_ms": 500,
            "request_timeout_ms": connection.timeout_ms,
            "connections_max_idle_ms": connection.idle_ms,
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
