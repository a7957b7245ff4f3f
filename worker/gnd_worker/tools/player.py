"""A recording onto a topic, at once or at its own pace."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

from gnd_worker.client.sender import RequestTopic, network_in, network_key
from gnd_worker.formats.messages.wrappers import request_fields, unwrapped
from gnd_worker.formats.recordings.batches import MessageBatch, Record
from gnd_worker.kafka.connect import connect
from gnd_worker.kafka.connection import TopicSettings
from gnd_worker.kafka.interface import BrokerError
from gnd_worker.model.errors import InputError
from gnd_worker.stream.topics.forwarding import without_mark
from gnd_worker.stream.topics.limits import message_size

log = logging.getLogger(__name__)


class Player:
    """Sends all of a network's messages to one partition, as only there does Kafka keep an order.

    Keys and headers are kept, and a message with no key gets its network's name. Times are not
    kept: old ones would make retention delete the messages.
    """

    def __init__(self, settings: TopicSettings, partition: int | None = None) -> None:
        name, self._partition = settings.requests_topic, partition
        self.sent = 0
        self.too_large = 0
        with closing(connect(settings)) as cluster:
            needed = (partition or 0) + 1
            if cluster.topic(name) is None:
                log.info("creating the topic %s with %d partition(s)", name, needed)
                cluster.create_topic(name, needed, {})
            if (found := cluster.topic(name)) is None:
                raise BrokerError(f"the topic {name} is not there yet; try again")
            if needed > found.partitions:
                last = found.partitions - 1
                raise InputError(f"{name} has no partition {partition}; use 0 to {last}")
            self._topic = RequestTopic(cluster, settings, found)
        self._producer = self._topic.producer()

    def play(self, batch: MessageBatch, name: str, pace: "Pace | None" = None) -> None:
        """Returns once the broker has the batch. A message over the limit is reported, not sent."""
        records = list(self._fitting(batch, name))
        for run in pace.runs(records) if pace else [records]:
            self._send(run)

    def close(self) -> None:
        self._producer.close()

    def _send(self, records: Sequence[Record]) -> None:
        topic, rows = self._topic, defaultdict(list)
        for value, key, headers, *_ in records:
            network = _network_of(value)
            own = without_mark(headers) if headers else ()
            if key is None and network is not None:
                key = network_key(network)
                key = key if message_size(key, value, own) <= topic.room else None
            place = topic.partition_of(network) if self._partition is None else self._partition
            rows[place].append((key, value, own))
        topic.write(self._producer, rows)
        self.sent += len(records)

    def _fitting(self, batch: MessageBatch, name: str) -> Iterator[Record]:
        index, topic = -1, self._topic
        for record in batch.records():
            index += record.value is not None
            if (size := message_size(record.key, record.value, record.headers)) <= topic.room:
                yield record
                continue
            self.too_large += 1
            place = "a tombstone" if record.value is None else batch.place(index)
            cause = f"{size:,} bytes, and {topic.name} takes {topic.room:,}"
            log.warning("%s, %s: not sent: it has %s", name, place, cause)


def _network_of(value: bytes | None) -> str | None:
    body = unwrapped(value or b"")
    return network_in(request_fields(body) or {}) if b"network" in body else None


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
