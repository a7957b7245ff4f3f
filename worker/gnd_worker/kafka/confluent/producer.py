"""Writing with librdkafka."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import repeat
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition

from gnd_worker.kafka.adapter import MAX_BATCH_BYTES, MAX_REQUEST_BYTES, Throttle
from gnd_worker.kafka.confluent.options import (
    ConfluentOptions,
    ErrorCallback,
    close_soon,
    in_background,
)
from gnd_worker.kafka.confluent.reader import ConfluentMember
from gnd_worker.kafka.failures import UNKNOWN_TOPIC, FirstFailure, from_code, timed_out, when_ready
from gnd_worker.kafka.interface import Member, Outgoing

_ANY_PARTITION = -1
# From 0.2 s up, the binding runs more callbacks after a fatal error, and they can wipe it.
_SLICE_SECONDS = 0.1


class ConfluentProducer:
    def __init__(self, options: ConfluentOptions, batch_bytes: int, more: dict[str, Any]) -> None:
        self._connection = options.connection
        self._timeout = options.connection.broker_timeout
        self._error_cb = ErrorCallback(options.connection)
        self._first_failure = FirstFailure()
        self._partition_counts: dict[str, int] = {}
        # The last message by its error, None for success. No Python code runs for each message.
        self._outcomes: dict[Any, Any] = {}
        self._throttle = throttle = Throttle(self._timeout)
        own = {
            "enable.idempotence": True,
            "partitioner": "murmur2_random",
            "batch.size": batch_bytes,
            "batch.num.messages": 100_000,
            "message.max.bytes": MAX_REQUEST_BYTES,
            "queue.buffering.max.kbytes": 65536,
            "retry.backoff.ms": 10,
            "error_cb": self._error_cb,
            "throttle_cb": lambda event: throttle.note(event.throttle_time),
            "on_delivery": self._outcomes.__setitem__,
        }
        config = options.of("producer", own | more)
        config["batch.size"] = min(batch_bytes, MAX_BATCH_BYTES, int(config["batch.size"]))
        with self._error_cb.translated("start a producer"):
            self._producer: Any = Producer(config)

    def send(self, messages: Outgoing) -> None:
        topic = messages.topic
        partition = _ANY_PARTITION if messages.partition is None else messages.partition
        doing = f"write to topic {topic!r}"
        if self._partition_counts.get(topic, 0) <= max(partition, 0):
            with self._first_failure:
                when_ready(self._connection, lambda: self._learn(topic, partition, doing))
        produce = self._producer.produce
        rows = zip(
            messages.keys,
            messages.values,
            messages.headers or repeat(None),
            messages.timestamps or repeat(None),
            strict=False,
        )
        with self._producing(doing):
            for key, value, headers, timestamp in rows:
                try:
                    if headers or timestamp:
                        self._produce(topic, value, key, partition, headers, timestamp)
                    else:
                        produce(topic, value, key, partition)
                except BufferError:
                    self.flush()
                    self._produce(topic, value, key, partition, headers, timestamp)

    def flush(self) -> None:
        started, time_left = time.monotonic(), self._throttle.time_left
        with self._first_failure, self._error_cb.translated("write"):
            while (waiting := self._producer.flush(_SLICE_SECONDS)) and time_left(started) > 0:
                self._raise_failure()
            self._raise_failure()
            if waiting:
                raise timed_out(self._connection, "write")

    def append(self, topic: str, partition: int, values: Sequence[bytes]) -> int:
        offsets: list[int] = []

        def delivered(error: Any, message: Any) -> None:
            self._outcomes[error] = message
            offsets.append(message.offset())

        doing = f"write to topic {topic!r}"
        self.send(Outgoing(topic, [], [], partition=partition))
        with self._producing(doing):
            try:
                self._producer.produce(topic, values[0], None, partition, on_delivery=delivered)
            except BufferError:
                self.flush()
                self._producer.produce(topic, values[0], None, partition, on_delivery=delivered)
        self.send(Outgoing(topic, [None] * (len(values) - 1), values[1:], partition=partition))
        self.flush()
        return offsets[0]

    def close(self) -> None:
        last_reference, self._producer = [self._producer], None
        if last_reference[0] is not None:
            with suppress(KafkaException):
                last_reference[0].purge(blocking=False)
            close_soon(last_reference.clear)

    @contextmanager
    def _producing(self, doing: str) -> Iterator[None]:
        with self._first_failure, self._error_cb.translated(doing):
            try:
                yield
            except KafkaException as error:
                if error.args[0].code() == KafkaError._FATAL:
                    # `produce` says only that there was a fatal error. A poll raises its cause.
                    self._producer.poll(_SLICE_SECONDS)
                raise

    def _produce(
        self, topic: str, value: Any, key: Any, partition: int, headers: Any, timestamp: int | None
    ) -> None:
        self._producer.produce(
            topic, value, key, partition, timestamp=timestamp or 0, headers=list(headers or ())
        )

    def _learn(self, topic: str, partition: int, doing: str) -> None:
        """Left to itself, librdkafka may take a second to look a topic up, and 30 to give up."""
        with self._error_cb.translated(doing):
            try:
                described = self._producer.list_topics(topic, self._timeout).topics[topic]
            finally:
                self._producer.poll(0)
            if described.error:
                raise KafkaException(described.error)
        if len(described.partitions) <= partition:
            raise from_code(self._connection, doing, UNKNOWN_TOPIC, "")
        self._partition_counts[topic] = len(described.partitions)

    def _raise_failure(self) -> None:
        self._error_cb.raise_refusal()
        # The first failure is the cause: it makes librdkafka purge the other messages.
        for error, message in self._outcomes.items():
            if error is not None:
                raise self._error_cb.translate(f"write to topic {message.topic()!r}", error)


class ConfluentTransactionalProducer(ConfluentProducer):
    """librdkafka takes a new epoch only in an abort, which is never asked for here."""

    def initialise(self, doing: str) -> None:
        with self._error_cb.translated(doing):
            try:
                self._producer.init_transactions(self._timeout)
            finally:
                self._producer.poll(0)

    def _raise_failure(self) -> None:
        errors = {error.code() for error in self._outcomes if error is not None}
        if errors == {KafkaError._PURGE_QUEUE}:
            # A topic refused to join the transaction. Any call on that now raises the cause.
            with self._error_cb.translated("write in a transaction"):
                self._producer.begin_transaction()
        super()._raise_failure()

    def throttled(self) -> float:
        return self._throttle.seconds

    def begin(self) -> None:
        with self._error_cb.translated("begin a transaction"):
            self._producer.begin_transaction()

    def send_offset(self, member: Member, partition: int, offset: int) -> None:
        assert isinstance(member, ConfluentMember)
        self.flush()
        offsets = [TopicPartition(member.topic, partition, offset)]
        with self._first_failure, self._error_cb.translated("commit an offset of the group"):
            # This call overruns its timeout while the coordinator is away.
            send = self._producer.send_offsets_to_transaction
            timeout = self._throttle.time_left(time.monotonic())
            in_background(lambda: send(offsets, member.identity, timeout)).result(timeout)

    def commit(self) -> None:
        self.flush()
        with self._first_failure, self._error_cb.translated("commit a transaction"):
            self._producer.commit_transaction(self._throttle.time_left(time.monotonic()))
