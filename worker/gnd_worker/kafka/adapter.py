"""What the two adapters share: waiting for the broker, its quotas, and races between workers."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any, Protocol, TypeVar

from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.kafka.failures import NotReadyError, timed_out, when_ready
from gnd_worker.kafka.interface import (
    BrokerError,
    GroupTerms,
    Member,
    Producer,
    Reader,
    Replication,
    Span,
    Topic,
    TransactionalProducer,
)

# Half of a transaction's time. A longer wait is given up, and the batch is made smaller.
LONGEST_THROTTLE = 30.0

T = TypeVar("T")

# ListOffsets takes these in place of a time.
EARLIEST = -2
LATEST = -1
MAX_MESSAGE_BYTES = 32 * 2**20
MAX_REQUEST_BYTES = MAX_MESSAGE_BYTES + 2**16
# A larger batch is no faster, and a broker refuses one that outgrows a segment.
MAX_BATCH_BYTES = 2**20 - 2**10
_PLAIN_BATCH_BYTES = 2**18
# How often a member looks for added partitions.
NEW_PARTITIONS_MS = 3000


class Throttle:
    """Time for which the broker announced that it would not answer is no sign of an outage."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._until = 0.0
        self.seconds = 0.0
        """How long the broker has held this producer back in all."""

    def note(self, seconds: float) -> None:
        now = time.monotonic()
        self.seconds += max(0.0, now + seconds - max(now, self._until))
        self._until = max(self._until, now + seconds)

    def time_left(self, started: float) -> float:
        """Of a wait that began at this time."""
        held_until = min(self._until, started + LONGEST_THROTTLE)
        return max(started, held_until) + self._timeout - time.monotonic()


class _Uninitialised(TransactionalProducer, Protocol):
    def initialise(self, doing: str) -> None:
        """Fence the earlier producers with its id."""


class Admin(ABC):
    """A `Cluster`. A subclass names its library's clients, and makes each request once."""

    # Each client takes the options first.
    _new_options: Callable[[ConnectionSettings], object]
    _new_reader: Callable[..., Reader]
    _new_member: Callable[..., Member]
    _new_producer: Callable[..., Producer]
    _new_transactional: Callable[..., _Uninitialised]

    def __init__(self, connection: ConnectionSettings) -> None:
        self._connection = connection
        self._options: Any = self._new_options(connection)
        self._lock = threading.Lock()

    def reader(self, topic: str) -> Reader:
        return self._new_reader(self._options, topic)

    def member(self, topic: str, terms: GroupTerms) -> Member:
        return self._new_member(self._options, topic, terms)

    def producer(self) -> Producer:
        return self._new_producer(self._options, _PLAIN_BATCH_BYTES, {})

    def transactional_producer(
        self, transactional_id: str, *, transaction_timeout: float, batch_bytes: int
    ) -> TransactionalProducer:
        timeout_ms = round(transaction_timeout * 1000)
        own = {"transactional.id": transactional_id, "transaction.timeout.ms": timeout_ms}
        producer = self._new_transactional(self._options, batch_bytes, own)
        try:
            producer.initialise(f"take the transactional id {transactional_id!r}")
        except BaseException:
            producer.close()
            raise
        return producer

    def topic(self, name: str) -> Topic | None:
        return self._call(f"describe topic {name!r}", lambda: self._topic(name))

    def topic_config(self, name: str) -> dict[str, str]:
        return self._call(f"read the settings of topic {name!r}", lambda: self._config(name))

    def replication(self, name: str) -> Replication:
        return self._call(f"describe topic {name!r}", lambda: self._replication(name))

    def create_topic(self, name: str, partitions: int, config: Mapping[str, str]) -> None:
        # Asked first, because a user without the right to create may still use what is there.
        if self.topic(name) is None:
            self._call(f"create topic {name!r}", lambda: self._create(name, partitions, config))
            self.spans(name)

    def grow_topic(self, name: str, partitions: int) -> None:
        doing = f"add partitions to topic {name!r}"
        if self._call(doing, lambda: self._partitions(name)) < partitions:
            self._call(doing, lambda: self._grow(name, partitions))
            self._call(doing, lambda: self._partitions(name, at_least=partitions))

    def spans(self, topic: str, *, stable: bool = False) -> dict[int, Span]:
        def ask() -> dict[int, Span]:
            count = self._partitions(topic)
            starts = self._offsets(topic, count, EARLIEST, stable)
            ends = self._offsets(topic, count, LATEST, stable)
            return {number: Span(starts[number], ends[number]) for number in range(count)}

        return self._call(f"list the offsets of topic {topic!r}", ask)

    def offsets_at(self, topic: str, timestamp_ms: int) -> dict[int, int | None]:
        found = self._call(
            f"list the offsets of topic {topic!r}",
            lambda: self._offsets(topic, self._partitions(topic), max(timestamp_ms, 0), False),
        )
        return {number: None if offset < 0 else offset for number, offset in found.items()}

    def trim(self, topic: str, partition: int, before: int) -> None:
        self._call(f"trim topic {topic!r}", lambda: self._trim(topic, partition, before))

    def group_offsets(self, group: str, topic: str) -> dict[int, int]:
        doing = f"read the offsets of group {group!r}"
        return self._call(doing, lambda: self._group_offsets(group, topic))

    def group_clients(self, group: str) -> list[str]:
        return self._call(f"describe group {group!r}", lambda: self._group_clients(group))

    def groups_reading(self, topic: str) -> list[str]:
        return sorted(self._call("list the groups", lambda: self._groups_reading(topic)))

    def close(self) -> None:
        with self._lock:
            self._disconnect()

    def _call(self, doing: str, request: Callable[[], T]) -> T:
        def attempt() -> T:
            if not self._lock.acquire(timeout=self._connection.broker_timeout):
                raise timed_out(self._connection, doing)
            try:
                with self._translated(doing):
                    return request()
            except BrokerError:
                # A new client starts from the bootstrap servers, and has no stale coordinator.
                self._disconnect()
                raise
            finally:
                self._lock.release()

        return when_ready(self._connection, attempt)

    def _partitions(self, name: str, at_least: int = 1) -> int:
        topic = self._topic(name)
        if topic is None or topic.partitions < at_least:
            raise NotReadyError(f"there is no topic {name!r}, or it lacks partitions")
        return topic.partitions

    @abstractmethod
    def _translated(self, doing: str) -> AbstractContextManager[None]: ...

    @abstractmethod
    def _disconnect(self) -> None: ...

    @abstractmethod
    def _topic(self, name: str) -> Topic | None: ...

    @abstractmethod
    def _config(self, name: str) -> dict[str, str]: ...

    @abstractmethod
    def _replication(self, name: str) -> Replication: ...

    @abstractmethod
    def _create(self, name: str, partitions: int, config: Mapping[str, str]) -> None: ...

    @abstractmethod
    def _grow(self, name: str, partitions: int) -> None: ...

    @abstractmethod
    def _offsets(self, topic: str, partitions: int, at: int, stable: bool) -> dict[int, int]: ...

    @abstractmethod
    def _trim(self, topic: str, partition: int, before: int) -> None: ...

    @abstractmethod
    def _group_offsets(self, group: str, topic: str) -> dict[int, int]: ...

    @abstractmethod
    def _group_clients(self, group: str) -> list[str]: ...

    @abstractmethod
    def _groups_reading(self, topic: str) -> set[str]: ...
