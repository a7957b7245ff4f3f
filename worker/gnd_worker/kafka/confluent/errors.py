"""librdkafka's errors as ours. It reports a failed connection apart from the call that waits."""

import re
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress

from confluent_kafka import KafkaError, KafkaException

from gnd_worker.kafka import failures
from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.kafka.interface import AccessError, BrokerError, FencedError
from gnd_worker.model.errors import GndError, InputError

_CONNECTION = {
    KafkaError._TRANSPORT,
    KafkaError._SSL,
    KafkaError._RESOLVE,
    KafkaError._AUTHENTICATION,
}
_TIMEOUTS = {KafkaError._TIMED_OUT, KafkaError._TIMED_OUT_QUEUE, KafkaError._MSG_TIMED_OUT}
_UNKNOWN = {KafkaError._UNKNOWN_TOPIC, KafkaError._UNKNOWN_PARTITION}
_CLOSE_SECONDS = 3


class Trouble:
    """One client's `error_cb`."""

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


def aside(call: Callable[[], object]) -> Future[object]:
    """Runs a call that may block for minutes in an outage, on a thread that can be abandoned."""
    outcome: Future[object] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="gnd-aside", daemon=True).start()
    return outcome


def close_soon(close: Callable[[], object]) -> None:
    with suppress(KafkaException, RuntimeError, SystemError, TimeoutError):
        aside(close).result(_CLOSE_SECONDS)
