"""kafka-python's connections, made to say why they failed, and its errors as ours."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from kafka import errors
from kafka.future import Future
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.kafka.failures import NotReadyError, from_code, from_transport, timed_out
from gnd_worker.kafka.interface import BrokerError, FencedError
from gnd_worker.model.errors import GndError, InputError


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
