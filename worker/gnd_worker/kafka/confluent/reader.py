"""Reading with librdkafka, alone or as a member of a group."""

from itertools import groupby
from operator import itemgetter
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from gnd_worker.kafka.adapter import NEW_PARTITIONS_MS
from gnd_worker.kafka.confluent.options import ConfluentOptions, ErrorCallback, close_soon
from gnd_worker.kafka.failures import GROUP_NOT_AUTHORIZED
from gnd_worker.kafka.interface import AccessError, Fetched, GroupTerms, OutOfRangeError
from gnd_worker.model.errors import GndError

_READING = {
    # The binding insists on a name. A reader never joins this group, nor commits to it.
    "group.id": "gnd-reader",
    "isolation.level": "read_committed",
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "auto.offset.reset": "error",
    "check.crcs": True,
    # The end-of-partition event is what moves our position past markers, one fetch wait later.
    "enable.partition.eof": True,
    "fetch.wait.max.ms": 100,
    "fetch.queue.backoff.ms": 10,
    "fetch.error.backoff.ms": 100,
    "queued.max.messages.kbytes": 16384,
}
_OUT_OF_RANGE = {
    KafkaError._AUTO_OFFSET_RESET,
    KafkaError._LOG_TRUNCATION,
    KafkaError.OFFSET_OUT_OF_RANGE,
}
_DAMAGED = {KafkaError._BAD_MSG, KafkaError._BAD_COMPRESSION, KafkaError._NOT_IMPLEMENTED}


class ConfluentReader:
    """Only resumed partitions are assigned in librdkafka, whose seek fails after a range error."""

    def __init__(
        self, options: ConfluentOptions, topic: str, group: dict[str, Any] | None = None
    ) -> None:
        self.topic = topic
        self._doing = f"read topic {topic!r}"
        self._in_group = group is not None
        self._error_cb = ErrorCallback(options.connection)
        self._positions: dict[int, int] = {}
        self._resumed: set[int] = set()
        self._assignment_changed = False
        self._errors: list[GndError] = []
        config = options.of("consumer", _READING | (group or {}) | {"error_cb": self._error_cb})
        with self._error_cb.translated(self._doing):
            self._consumer = Consumer(config)

    def resume(self, partition: int, offset: int) -> None:
        self._positions[partition] = offset
        self._resumed.add(partition)
        self._assignment_changed = True

    def pause(self, partition: int) -> None:
        self._assignment_changed |= partition in self._resumed
        self._resumed.discard(partition)

    def poll(self, timeout: float, limit: int) -> list[Fetched]:
        fetched = [] if self._errors else self._read(timeout, limit)
        # Messages that came before an error are delivered first.
        if self._errors and not fetched:
            raise self._errors.pop(0)
        self._error_cb.raise_refusal()
        return fetched

    def position(self, partition: int) -> int | None:
        return self._positions.get(partition)

    def end(self, partition: int) -> int | None:
        try:
            place = TopicPartition(self.topic, partition)
            marks = self._consumer.get_watermark_offsets(place, cached=True)
        except KafkaException:
            return None
        return marks[1] if marks and marks[1] >= 0 else None

    def close(self) -> None:
        close_soon(self._consumer.close)

    def _read(self, timeout: float, limit: int) -> list[Fetched]:
        with self._error_cb.translated(self._doing):
            if self._assignment_changed:
                self._assignment_changed = False
                self._consumer.assign(
                    [TopicPartition(self.topic, p, self._positions[p]) for p in self._resumed]
                )
            messages = self._next_messages(timeout, limit)
        events = [m for m in messages if m.error()] if any(map(Message.error, messages)) else []
        if events:
            messages = [message for message in messages if not message.error()]
        messages.sort(key=Message.partition)  # type: ignore[arg-type]
        fetched = [
            _columns(partition, list(of_partition))
            for partition, of_partition in groupby(messages, Message.partition)
            if partition is not None and partition in self._resumed
        ]
        for part in fetched:
            self._positions[part.partition] = part.offsets[-1] + 1
        for event in events:
            self._note(event)
        return fetched

    def _next_messages(self, timeout: float, limit: int) -> list[Message]:
        # `consume` alone would wait for a full batch.
        first = self._consumer.poll(timeout)
        if first is None:
            return []
        return (
            [first, *self._consumer.consume(min(limit - 1, 1_000_000), 0)] if limit > 1 else [first]
        )

    def _note(self, event: Any) -> None:
        error, partition = event.error(), event.partition()
        code = error.code()
        if code == KafkaError._PARTITION_EOF:
            if partition in self._resumed:
                self._positions[partition] = max(self._positions[partition], event.offset())
        elif code in _OUT_OF_RANGE:
            if partition in self._resumed:
                self.pause(partition)
                self._errors.append(OutOfRangeError(self.topic, partition))
        elif self._in_group or code != GROUP_NOT_AUTHORIZED:
            translated = self._error_cb.translate(self._doing, error)
            # librdkafka gets over the others by itself.
            if isinstance(translated, AccessError) or error.fatal() or code in _DAMAGED:
                self._errors.append(translated)


class ConfluentMember(ConfluentReader):
    def __init__(self, options: ConfluentOptions, topic: str, terms: GroupTerms) -> None:
        session_ms = round(terms.session_timeout * 1000)
        group = {
            "group.id": terms.group,
            "group.protocol": "classic",
            "client.id": terms.client_id,
            "session.timeout.ms": session_ms,
            "heartbeat.interval.ms": session_ms // 6,
            "max.poll.interval.ms": max(session_ms, round(terms.max_poll_interval * 1000)),
            "partition.assignment.strategy": "roundrobin",
            "topic.metadata.refresh.interval.ms": NEW_PARTITIONS_MS,
        }
        super().__init__(options, topic, group)
        self._doing = f"read topic {topic!r} in group {terms.group!r}"
        self._held: frozenset[int] = frozenset()
        self._unreported: frozenset[int] | None = None
        self.identity = self._consumer.consumer_group_metadata()
        """Taken with the assignment, so that no offset is sent under a later generation."""
        with self._error_cb.translated(self._doing):
            self._consumer.subscribe([topic], on_assign=self._assigned, on_revoke=self._revoked)

    def rebalanced(self) -> frozenset[int] | None:
        held, self._unreported = self._unreported, None
        if held is not None:
            self._held = held
        return held

    def resume(self, partition: int, offset: int) -> None:
        if partition in self._held:
            super().resume(partition, offset)

    def _assigned(self, consumer: Consumer, places: list[TopicPartition]) -> None:
        self._revoked()
        consumer.assign([])
        self.identity = consumer.consumer_group_metadata()
        self._unreported = frozenset(place.partition for place in places)

    def _revoked(self, *_: object) -> None:
        self._held, self._unreported = frozenset(), None
        self._resumed.clear()
        self._positions.clear()
        self._assignment_changed = False


def _columns(partition: int, messages: list[Any]) -> Fetched:
    try:
        headers = list(map(Message.headers, messages))
    except (UnicodeDecodeError, SystemError):
        headers = list(map(_readable_headers, messages))
    columns: list[Any] = [
        list(map(Message.offset, messages)),
        list(map(Message.key, messages)),
        list(map(Message.value, messages)),
        headers,
        list(map(itemgetter(1), map(Message.timestamp, messages))),
    ]
    return Fetched(partition, *columns)


def _readable_headers(message: Message) -> Any:
    """The binding cannot give headers of which one has a name that is not UTF-8."""
    try:
        return message.headers()
    except (UnicodeDecodeError, SystemError):
        return None
