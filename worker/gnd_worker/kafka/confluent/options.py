"""What each librdkafka client is made with: its properties, and callbacks for its errors."""

import logging
import re
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, get_args

from confluent_kafka import KafkaError, KafkaException, Producer

from gnd_worker.kafka import failures
from gnd_worker.kafka.connection import ConnectionSettings, Role
from gnd_worker.kafka.credentials import TokenSource, tls_context
from gnd_worker.kafka.interface import AccessError, BrokerError, FencedError
from gnd_worker.model.errors import GndError, InputError
from gnd_worker.model.explain import quoted

log = logging.getLogger(__name__)

_CONNECTION = {
    KafkaError._TRANSPORT,
    KafkaError._SSL,
    KafkaError._RESOLVE,
    KafkaError._AUTHENTICATION,
}
_TIMEOUTS = {KafkaError._TIMED_OUT, KafkaError._TIMED_OUT_QUEUE, KafkaError._MSG_TIMED_OUT}
_UNKNOWN = {KafkaError._UNKNOWN_TOPIC, KafkaError._UNKNOWN_PARTITION}
_CLOSE_SECONDS = 3


_REFUSED = re.compile("SASL authentication error|Unsupported SASL mechanism")


class ErrorCallback:
    """One client's `error_cb`. librdkafka reports a failed connection here, not to the caller."""

    def __init__(self, connection: ConnectionSettings) -> None:
        self._connection = connection
        self.all_down = False
        self._cause: GndError | None = None

    def __call__(self, error: KafkaError) -> None:
        if error.code() == KafkaError._ALL_BROKERS_DOWN:
            self.all_down = True
        elif error.code() in _CONNECTION and not isinstance(self._cause, AccessError):
            self._cause = self.translate("connect", error)

    def raise_refusal(self) -> None:
        if isinstance(self._cause, AccessError):
            refusal, self._cause = self._cause, None
            raise refusal

    def unreachable(self) -> GndError:
        return self._cause or failures.from_transport(self._connection, "disconnected")

    @contextmanager
    def translated(self, doing: str) -> Iterator[None]:
        try:
            yield
        except TimeoutError:
            raise failures.timed_out(self._connection, doing) from None
        except (KafkaException, RuntimeError, SystemError) as error:
            # What is raised while the binding runs a callback comes out inside a SystemError.
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__:
                cause = cause.__cause__
            if not isinstance(cause, Exception):
                raise cause from None
            self.raise_refusal()
            if isinstance(cause, KafkaException):
                raise self.translate(doing, cause.args[0]) from error
            raise BrokerError(f"cannot {doing}: {error}") from error

    def translate(self, doing: str, error: KafkaError) -> GndError:
        connection, code, detail = self._connection, error.code(), error.str()
        # A connection that breaks during the login gets this code too.
        if code == KafkaError._AUTHENTICATION and not re.search("Disconnected|Local:", detail):
            if "Unsupported SASL mechanism" in detail:
                return failures.mechanism_refused(connection)
            return failures.login_refused(connection)
        if code in _CONNECTION:
            return failures.from_transport(connection, detail)
        if code == KafkaError._FENCED or (error.fatal() and "fenced" in detail):
            return FencedError(f"cannot {doing}: this worker was fenced by a newer producer")
        if code in _TIMEOUTS:
            return failures.timed_out(connection, doing)
        if code == KafkaError._INVALID_ARG:
            return InputError(f"cannot {doing}: {detail}; check client_settings")
        known = failures.UNKNOWN_TOPIC if code in _UNKNOWN else code
        return failures.from_code(connection, doing, known, detail)


def in_background(call: Callable[[], object]) -> Future[object]:
    """Runs a call that may block for minutes in an outage, on a thread that can be abandoned."""
    outcome: Future[object] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="gnd-background", daemon=True).start()
    return outcome


def close_soon(close: Callable[[], object]) -> None:
    with suppress(KafkaException, RuntimeError, SystemError, TimeoutError):
        in_background(close).result(_CLOSE_SECONDS)


class ConfluentOptions:
    """Reads the secrets and checks the pass-through settings once."""

    def __init__(self, connection: ConnectionSettings) -> None:
        self.connection = connection
        # Loaded only to name a bad file in the same words as with the other client.
        tls_context(connection)
        debugging = log.isEnabledFor(logging.DEBUG)
        given: dict[str, Any] = {
            "bootstrap.servers": connection.bootstrap_servers,
            "allow.auto.create.topics": False,
            "enable.metrics.push": False,
            "reconnect.backoff.ms": 50,
            "reconnect.backoff.max.ms": 500,
            "connections.max.idle.ms": connection.idle_ms,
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
