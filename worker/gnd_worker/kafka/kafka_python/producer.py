"""Writing with kafka-python: whole batches, every result checked, and no wait without a limit."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from kafka import KafkaProducer, TopicPartition, errors
from kafka.producer.producer_batch import ProducerBatch
from kafka.structs import OffsetAndMetadata

from gnd_worker.kafka.adapter import LONGEST_THROTTLE, MAX_BATCH_BYTES, MAX_REQUEST_BYTES, Throttle
from gnd_worker.kafka.failures import FirstFailure, too_large, when_ready
from gnd_worker.kafka.interface import Member, Outgoing
from gnd_worker.kafka.kafka_python.batches import by_partition, pack
from gnd_worker.kafka.kafka_python.options import KafkaPythonOptions, translated
from gnd_worker.kafka.kafka_python.reader import KafkaPythonMember

_QUEUED_BYTES = 8 * 2**20
# A transaction that follows another at once is told to retry until the first one's markers are
# written, which takes about a millisecond. A longer wait is an outage, and is retried slowly.
_QUICK_RETRY_MS = 1
_SLOW_RETRY_MS = 100
_QUICK_SECONDS = 0.25
_NOT_READY_WAIT_MS = 100


class KafkaPythonProducer:
    """Batches wait here until a flush, so a transaction adds their partitions at once."""

    def __init__(self, options: KafkaPythonOptions, batch_bytes: int, more: dict[str, Any]) -> None:
        self._connection = options.connection
        self._throttle = Throttle(self._connection.broker_timeout)
        # `_wait` keeps the time. The library would send a throttled request a second time.
        request_timeout_ms = self._connection.timeout_ms + round(LONGEST_THROTTLE * 1000)
        config = options.of(
            "producer",
            enable_idempotence=True,
            batch_size=batch_bytes,
            max_block_ms=self._connection.timeout_ms,
            request_timeout_ms=request_timeout_ms,
            delivery_timeout_ms=max(120_000, 2 * request_timeout_ms),
            max_request_size=MAX_REQUEST_BYTES,
            retry_backoff_ms=20,
            metrics_enabled=False,
            **{name.replace(".", "_"): value for name, value in more.items()},
        )
        with translated(self._connection, "start a producer"):
            self._producer = KafkaProducer(**config)
        self._batch_bytes = min(batch_bytes, MAX_BATCH_BYTES, config["batch_size"])
        self._queued: list[tuple[Any, Any]] = []
        self._queued_bytes = 0
        self._sends = 0
        self._first_failure = FirstFailure()
        self._sender = self._producer._sender
        self._sender._client._manager.on_throttle = self._throttle.note
        # The library waits 0 ms for a broker that throttles or is still connecting, and so spins.
        # Any network event or timer ends this wait early.
        self._sender._client.connection_delay = lambda _: _NOT_READY_WAIT_MS
        self._transactions = self._producer._transaction_manager
        # With a new epoch, a fenced producer would fence its successor in turn.
        self._transactions._supports_epoch_bump = lambda: False
        # Splitting a refused batch reports to futures for single messages, which ours lack.
        self._sender._can_split = lambda *_: False

    def send(self, messages: Outgoing) -> None:
        with self._first_failure:
            self._queue(messages)
        if self._queued_bytes > _QUEUED_BYTES:
            self.flush()

    def flush(self) -> None:
        with self._first_failure:
            self._deliver()

    def append(self, topic: str, partition: int, values: Sequence[bytes]) -> int:
        first = len(self._queued)
        with self._first_failure:
            self._queue(Outgoing(topic, [None] * len(values), values, partition=partition))
            return self._deliver()[first]

    def close(self) -> None:
        with suppress(Exception):
            # The library's own close would flush first.
            self._producer._closed = True
            self._producer.close()
            self._sender.force_close()

    def _queue(self, messages: Outgoing) -> None:
        doing, config = f"write to topic {messages.topic!r}", self._producer.config
        count = when_ready(self._connection, lambda: self._partition_count(messages, doing))
        self._sends += 1
        for part in by_partition(messages, count, keyless=self._sends % count):
            place = TopicPartition(part.topic, part.partition)
            for builder in pack(part, self._batch_bytes, config["compression_attrs"]):
                if builder.size_in_bytes() > config["max_request_size"]:
                    raise too_large(doing)
                self._queued.append((place, builder))
                self._queued_bytes += builder.size_in_bytes()

    def _partition_count(self, messages: Outgoing, doing: str) -> int:
        metadata = self._producer._metadata
        count = len(metadata.partitions_for_topic(messages.topic) or ())
        if count > (messages.partition or 0):
            return count
        with translated(self._connection, doing):
            self._sender.add_topic(messages.topic)
            metadata.request_update()
            self._sender.wakeup()
            if messages.topic in metadata.unauthorized_topics:
                raise errors.TopicAuthorizationFailedError
            count = len(self._producer.partitions_for(messages.topic))
            if count <= (messages.partition or 0):
                raise errors.UnknownTopicOrPartitionError
        return count

    def _deliver(self) -> list[int]:
        """Each queued batch's first offset. The library's flush would not report a failure."""
        batches = [ProducerBatch(place, builder) for place, builder in self._queued]
        self._queued, self._queued_bytes = [], 0
        if not batches:
            return []
        accumulator = self._producer._accumulator
        with translated(self._connection, "write"):
            self._raise_last_error()
            if self._transactions.is_transactional():
                with self._transactions._lock:
                    for batch in batches:
                        self._transactions.maybe_add_partition_to_transaction(batch.topic_partition)
            for batch in batches:
                with accumulator._tp_lock(batch.topic_partition):
                    accumulator._incomplete.add(batch)
                    accumulator._batches[batch.topic_partition].append(batch)
        offsets = []
        for batch in batches:
            with translated(self._connection, f"write to topic {batch.topic_partition.topic!r}"):
                self._wait(batch.produce_future.wait)
                offset, _, error_of = batch.produce_future.value
                if error_of is not None:
                    raise error_of(0)
            offsets.append(offset)
        return offsets

    def _wait(self, ended: Callable[[float], bool]) -> None:
        if ended(0):
            return
        started = time.monotonic()
        self._sender.config["retry_backoff_ms"] = _QUICK_RETRY_MS
        self._sender.wakeup()
        try:
            if ended(_QUICK_SECONDS):
                return
        finally:
            self._sender.config["retry_backoff_ms"] = _SLOW_RETRY_MS
        while (left := self._throttle.time_left(started)) > 0:
            if ended(left):
                return
        self._raise_last_error()
        raise errors.KafkaTimeoutError

    def _raise_last_error(self) -> None:
        if self._transactions.last_error is not None:
            raise self._transactions.last_error


class KafkaPythonTransactionalProducer(KafkaPythonProducer):
    """Asks the transaction manager directly: the producer's own methods wait without limit."""

    def initialise(self, doing: str) -> None:
        self._request(doing, self._transactions.initialize_transactions)

    def throttled(self) -> float:
        return self._throttle.seconds

    def begin(self) -> None:
        with translated(self._connection, "begin a transaction"):
            self._raise_last_error()
            self._transactions.begin_transaction()

    def send_offset(self, member: Member, partition: int, offset: int) -> None:
        assert isinstance(member, KafkaPythonMember)
        self.flush()
        offsets = {TopicPartition(member.topic, partition): OffsetAndMetadata(offset, "", -1)}
        self._request(
            f"commit an offset of group {member.identity.group_id!r}",
            lambda: self._transactions.send_offsets_to_transaction(offsets, member.identity),
        )

    def commit(self) -> None:
        # The library would commit although a batch has expired.
        self.flush()
        self._request("commit a transaction", self._transactions.begin_commit)

    def _request(self, doing: str, start: Callable[[], Any]) -> None:
        with self._first_failure, translated(self._connection, doing):
            self._raise_last_error()
            result = start()
            self._wait(lambda seconds: bool(result.wait(seconds * 1000)))
