"""A recording onto a topic, at once or at its own pace."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

from pydantic import SecretStr

from gnd_worker.formats.recordings.batches import MessageBatch, Record
from gnd_worker.kafka.connect import connect
from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.kafka.interface import Outgoing
from gnd_worker.model.errors import InputError
from gnd_worker.stream.topics.forwarding import without_mark

log = logging.getLogger(__name__)

_KAFKA_MESSAGE_BYTES = 1_048_588
_LARGEST_MESSAGE_BYTES = 2 * 2**20
# What Kafka adds to a message in a batch of its own, and to each header, at most.
_FRAMING_BYTES = 80
_HEADER_FRAMING_BYTES = 10


class Player:
    """Sends everything to one partition, which is the only place where Kafka keeps an order.

    Keys and headers are kept. Times are not: old ones would make retention delete the messages.
    """

    def __init__(self, connection: ConnectionSettings, topic: str, partition: int) -> None:
        self._topic, self._partition = topic, partition
        self.sent = 0
        self.too_large = 0
        with closing(connect(connection)) as cluster:
            found = cluster.topic(topic)
            if found is None:
                log.info("creating the topic %s with %d partition(s)", topic, partition + 1)
                cluster.create_topic(topic, partition + 1, {})
            elif partition >= found.partitions:
                last = found.partitions - 1
                raise InputError(f"{topic} has no partition {partition}; use 0 to {last}")
            limit = int(cluster.topic_config(topic).get("max.message.bytes", _KAFKA_MESSAGE_BYTES))
        self._room = min(limit, _LARGEST_MESSAGE_BYTES) - _FRAMING_BYTES
        # The broker holds a whole batch to the limit for a message.
        settings = {"batch.size": SecretStr(str(self._room))} | connection.client_settings
        self._cluster = connect(connection.model_copy(update={"client_settings": settings}))
        self._producer = self._cluster.producer()

    def play(self, batch: MessageBatch, name: str, pace: "Pace | None" = None) -> None:
        """Returns once the broker has the batch. A message over the limit is reported, not sent."""
        is_plain = pace is None and batch.full_records is None
        if is_plain and max(map(len, batch.values), default=0) <= self._room:
            self._send(Outgoing(self._topic, [None] * len(batch.values), batch.values))
            return
        records = list(self._fitting(batch, name))
        for run in pace.runs(records) if pace else [records]:
            keys, values = [r.key for r in run], [r.value for r in run]
            self._send(Outgoing(self._topic, keys, values, [without_mark(r.headers) for r in run]))

    def close(self) -> None:
        self._producer.close()
        self._cluster.close()

    def _send(self, messages: Outgoing) -> None:
        self._producer.send(messages._replace(partition=self._partition))
        self._producer.flush()
        self.sent += len(messages.values)

    def _fitting(self, batch: MessageBatch, name: str) -> Iterator[Record]:
        index = -1
        for record in batch.records():
            index += record.value is not None
            size = len(record.key or b"") + len(record.value or b"")
            for header, value in record.headers:
                size += len(header.encode(errors="replace")) + len(value or b"")
                size += _HEADER_FRAMING_BYTES
            if size <= self._room:
                yield record
                continue
            self.too_large += 1
            place = "a tombstone" if record.value is None else batch.place(index)
            cause = f"{size:,} bytes, and {self._topic} takes {self._room:,}"
            log.warning("%s, %s: not sent: it has %s", name, place, cause)


class Pace:
    """Spaces records as their times do, `speed` times faster."""

    def __init__(
        self,
        speed: float,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._speed, self._clock, self._sleep = speed, clock, sleep
        self._first: tuple[float, int] | None = None

    def runs(self, records: Sequence[Record]) -> Iterator[Sequence[Record]]:
        """Each run when it is due. A record with no time, or an earlier one, goes with the last."""
        start = 0
        for index, record in enumerate(records):
            if record.timestamp_ms is None:
                continue
            self._first = self._first or (self._clock(), record.timestamp_ms)
            due = self._first[0] + (record.timestamp_ms - self._first[1]) / 1000 / self._speed
            if due > self._clock():
                if index > start:
                    yield records[start:index]
                start = index
                while (remaining := due - self._clock()) > 0:
                    self._sleep(min(remaining, 60))
        if records and self._first is None:
            raise InputError(
                "--speed needs a recording with times, as `gnd record` writes; omit it"
            )
        yield records[start:]
