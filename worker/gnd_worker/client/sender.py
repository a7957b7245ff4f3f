"""Writing requests in order, each to the partition where its network lives."""

import threading
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from queue import SimpleQueue

from gnd_worker.client.calls import CALL_HEADER, Call, Calls, Cause
from gnd_worker.kafka.connect import connect
from gnd_worker.kafka.connection import TopicSettings, journal_of
from gnd_worker.kafka.interface import (
    BrokerError,
    Cluster,
    Headers,
    Outgoing,
    Producer,
    RecordRefusedError,
    TooLargeError,
    Topic,
)
from gnd_worker.model.errors import GndError, InputError
from gnd_worker.model.fields import id_text
from gnd_worker.model.replies import Reply
from gnd_worker.stream.topics.journal import partition_of_key, read_directory
from gnd_worker.stream.topics.limits import TopicLimits, message_size

# What Kafka adds to a message in a batch of its own, and to each header, at most.
_FRAMING_BYTES = 80

KeyValueHeaders = tuple[bytes | None, bytes | None, Headers]

_RETRY_SECONDS = 0.2
_REFUSALS = (RecordRefusedError, TooLargeError)


class RequestTopic:
    """A network keeps its partition for this object's life, which keeps its messages in order."""

    def __init__(self, cluster: Cluster, settings: TopicSettings, topic: Topic) -> None:
        self._settings = settings
        self.name, self.partitions = settings.requests_topic, topic.partitions
        self.room = TopicLimits.of(cluster.topic_config(self.name)).message_bytes - _FRAMING_BYTES
        """The largest `message_size`. The broker holds a whole batch to it too."""
        homes = _homes(cluster, settings, topic) if topic.partitions > 1 else {}
        self._chosen: dict[str | None, int] = dict(homes.items())
        if len(homes) == 1:
            self._chosen[None] = next(iter(homes.values()))

    def partition_of(self, network: str | None) -> int:
        """Its home, if that is known. From any other partition a worker forwards the request."""
        chosen = self._chosen
        if network not in chosen:
            # Requests that name no network are for the only one, and must not overtake its others.
            if len(chosen) == 1 and None in (network, *chosen):
                chosen[network] = next(iter(chosen.values()))
            else:
                key = network_key(network)
                chosen[network] = partition_of_key(key, self.partitions) if key else 0
        return chosen[network]

    def producer(self) -> Producer:
        with closing(connect(self._settings.with_batches_of(self.room))) as cluster:
            return cluster.producer()

    def write(self, producer: Producer, rows: Mapping[int, Sequence[KeyValueHeaders]]) -> None:
        """Messages by partition. Returns once the broker has them."""
        for partition, own in rows.items():
            keys, values, headers = zip(*own, strict=True)
            given = headers if any(headers) else None
            producer.send(Outgoing(self.name, keys, values, given, partition=partition))
        producer.flush()


def network_in(request: Mapping[str, object]) -> str | None:
    name = id_text(request.get("network"))
    return name if isinstance(name, str) else None


def network_key(network: str | None) -> bytes | None:
    return network.encode(errors="replace") if network else None


def _homes(cluster: Cluster, settings: TopicSettings, topic: Topic) -> dict[str, int]:
    """From the journal of the workers' group. They only save forwarding, so an error means none."""

    def in_journal_of(group: str) -> dict[str, int]:
        with suppress(GndError):
            if cluster.topic(journal_of(group)):
                directory = read_directory(cluster, journal_of(group))
                if directory.topic_id == topic.id:
                    return directory.homes
        return {}

    if (homes := in_journal_of(settings.group)) or settings.named_group:
        return homes
    with suppress(GndError):
        groups = cluster.groups_reading(settings.requests_topic)
        return next(filter(None, map(in_journal_of, groups)), {})
    return {}


class Sender:
    """A thread that writes as many calls at once as are waiting.

    `listening` says whether a reply would be seen. Nothing is sent before it would.
    """

    def __init__(
        self,
        cluster: Cluster,
        settings: TopicSettings,
        calls: Calls,
        listening: Callable[[], bool],
        closed: threading.Event,
    ) -> None:
        self._cluster, self._settings, self._calls = cluster, settings, calls
        self._listening, self._closed = listening, closed
        self._queue: SimpleQueue[Call | None] = SimpleQueue()
        self._open: tuple[RequestTopic, Producer] | None = None
        self._has_reached_broker = False

    def put(self, call: Call | None) -> None:
        """None wakes the thread, to see that the client is closed."""
        self._queue.put(call)

    def run(self) -> None:
        unsent: list[Call] = []
        while not self._closed.is_set():
            count = max(self._queue.qsize(), 0 if unsent else 1)
            unsent += filter(None, [self._queue.get() for _ in range(count)])
            unsent = list(filter(self._calls.is_waiting, unsent))
            if not unsent or self._settled(unsent):
                unsent = []
            else:
                self._closed.wait(_RETRY_SECONDS)
        self._disconnect()

    def _settled(self, calls: list[Call]) -> bool:
        """False to try again. What did arrive is then a repeated id, which adds no load."""
        try:
            self._open = self._open or self._connect()
            if self._open:
                self._write(calls, *self._open)
        except Exception as error:
            self._disconnect()
            return self._given_up(calls, error)
        for call in calls:
            call.write_error = None
        return self._open is not None

    def _given_up(self, calls: list[Call], error: Exception) -> bool:
        is_outage = isinstance(error, BrokerError) and not isinstance(error, _REFUSALS)
        # An address that has never answered is likely wrong, so that is said at once.
        if is_outage and self._has_reached_broker:
            for call in calls:
                call.write_error = str(error)
            return False
        for call in self._calls.take_each(calls):
            self._calls.fail(call, Cause("broker", str(error)).error(call) if is_outage else error)
        return True

    def _connect(self) -> tuple[RequestTopic, Producer] | None:
        """None until a worker has made the topics."""
        found = self._cluster.topic(self._settings.requests_topic)
        self._has_reached_broker = True
        if found is None or not self._listening():
            return None
        topic = RequestTopic(self._cluster, self._settings, found)
        return topic, topic.producer()

    def _write(self, calls: list[Call], topic: RequestTopic, producer: Producer) -> None:
        rows: dict[int, list[KeyValueHeaders]] = defaultdict(list)
        # A call may have run out of time while the connection was made.
        for call in filter(self._calls.is_waiting, calls):
            row = network_key(call.network), call.message, [(CALL_HEADER, call.token)]
            if (size := message_size(*row)) <= topic.room:
                rows[topic.partition_of(call.network)].append(row)
            elif self._calls.take(call.token):
                cause = f"the request has {size:,} bytes, and {topic.name} takes {topic.room:,}"
                call.set_exception(InputError(f"{cause}; split it"))
        topic.write(producer, rows)
        for tick in self._calls.take_each(call for call in calls if not call.id):
            tick.set_result(Reply(id="", status="applied"))

    def _disconnect(self) -> None:
        if self._open:
            self._open[1].close()
        self._open = None
