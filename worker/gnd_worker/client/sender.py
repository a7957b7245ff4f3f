"""A thread that writes the calls' requests in order, as many at once as are waiting."""

import threading
from collections import defaultdict
from collections.abc import Callable
from queue import SimpleQueue

from gnd_worker.client.calls import CALL_HEADER, Call, Calls
from gnd_worker.client.request_topic import KeyValueHeaders, RequestTopic, network_key
from gnd_worker.client.silence import Cause
from gnd_worker.kafka.interface import (
    BrokerError,
    Cluster,
    Producer,
    RecordRefusedError,
    TooLargeError,
)
from gnd_worker.kafka.topic_settings import TopicSettings
from gnd_worker.model.errors import InputError
from gnd_worker.stream.topics.limits import message_size

_RETRY_SECONDS = 0.2
_REFUSALS = (RecordRefusedError, TooLargeError)


class Sender:
    """`listening` says whether a reply would be seen. Nothing is sent before it would."""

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

    def _disconnect(self) -> None:
        if self._open:
            self._open[1].close()
        self._open = None
