"""Reading committed replies, in no consumer group, for the calls and followers that wait."""

import re
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from queue import Empty, SimpleQueue
from typing import Self
from weakref import WeakSet

from pydantic import ValidationError

from gnd_worker.client.calls import CALL_HEADER, Calls
from gnd_worker.kafka.interface import (
    BrokerError,
    Cluster,
    Fetched,
    Headers,
    OutOfRangeError,
    Reader,
)
from gnd_worker.model.errors import GndError
from gnd_worker.model.replies import Reply

_RECENT_MOVES = 10_000
_MAX_UNREAD_MOVES = 1_000_000

_POLL_SECONDS = 0.1
_BATCH = 5000
_RETRY_SECONDS = 0.2
_TOPIC_CHECK_SECONDS = 3
_MOVED = ("rerouted", "dropped", "expired")
# Most replies are other clients', and are not worth parsing.
_MAY_BE_MOVE = re.compile("|".join(f'"{status}"' for status in _MOVED).encode()).search


class Follower:
    """An iterator of moves. It ends with the client, or after `timeout` seconds without one."""

    def __init__(self, wanted: Callable[[Reply], bool], timeout: float | None) -> None:
        self._wanted, self._timeout = wanted, timeout
        self._unread: SimpleQueue[Reply | Exception] = SimpleQueue()
        self._has_ended = False

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Reply:
        try:
            item = self._unread.get(timeout=self._timeout)
        except Empty:
            raise StopIteration from None
        if isinstance(item, Exception):
            self._unread.put(item)
            raise item
        return item

    def offer(self, move: Reply) -> None:
        if self._unread.qsize() >= _MAX_UNREAD_MOVES:
            self.end(GndError(f"over {_MAX_UNREAD_MOVES:,} moves were left unread; follow anew"))
        if not self._has_ended and self._wanted(move):
            self._unread.put(move)

    def end(self, error: Exception) -> None:
        if not self._has_ended:
            self._has_ended = True
            self._unread.put(error)


class Moves:
    """Recent ones are kept, so that none is lost between a reply and the call to follow it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._recent: deque[Reply] = deque(maxlen=_RECENT_MOVES)
        self._followers: WeakSet[Follower] = WeakSet()

    def attach(self, follower: Follower, *, with_recent: bool) -> Follower:
        with self._lock:
            for move in self._recent if with_recent else ():
                follower.offer(move)
            self._followers.add(follower)
        return follower

    def publish(self, move: Reply) -> None:
        with self._lock:
            self._recent.append(move)
            for follower in self._followers:
                follower.offer(move)

    def end(self, error: Exception) -> None:
        with self._lock:
            for follower in self._followers:
                follower.end(error)


class Listener:
    def __init__(
        self, cluster: Cluster, topic: str, calls: Calls, moves: Moves, closed: threading.Event
    ) -> None:
        self._cluster, self._topic = cluster, topic
        self._calls, self._moves, self._closed = calls, moves, closed
        self._starting = threading.Lock()
        self._advanced = threading.Condition()
        self._positions: dict[int, int] = {}
        self._topic_id = ""
        self.thread: threading.Thread | None = None

    def start(self) -> bool:
        """From now on no reply is missed. False if there is no topic yet."""
        with self._starting:
            if self.thread is None and (topic := self._cluster.topic(self._topic)):
                spans = self._cluster.spans(self._topic, stable=True)
                self._positions = {partition: span.end for partition, span in spans.items()}
                self._topic_id = topic.id
                self.thread = threading.Thread(target=self._run, name="gnd-replies", daemon=True)
                self.thread.start()
            return self.thread is not None

    def catch_up(self, deadline: float) -> bool:
        """Wait until all that the topic holds now has been handed out. False if time ran out."""
        try:
            spans = self._cluster.spans(self._topic).items()
        except BrokerError:
            return False
        with self._advanced:
            return self._advanced.wait_for(
                lambda: all(self._positions.get(p, 0) >= span.end for p, span in spans),
                deadline - time.monotonic(),
            )

    def _run(self) -> None:
        while not self._closed.is_set():
            try:
                with closing(self._cluster.reader(self._topic)) as reader:
                    self._read(reader)
            except BrokerError:
                self._closed.wait(_RETRY_SECONDS)
            except Exception as error:
                self._moves.end(error)
                for call in self._calls.take_all():
                    self._calls.fail(call, error)
                self._closed.wait(_RETRY_SECONDS)

    def _read(self, reader: Reader) -> None:
        """Returns when the topic has changed, to be read with a new reader."""
        for partition, offset in self._positions.items():
            reader.resume(partition, offset)
        checked = time.monotonic()
        while not self._closed.is_set():
            try:
                fetched = reader.poll(_POLL_SECONDS, _BATCH)
            except OutOfRangeError as error:
                if not self._topic_has_changed():
                    self._skip_what_is_gone(error.partition)
                return
            for part in fetched:
                self._hand_out(part)
            with self._advanced:
                for partition, offset in self._positions.items():
                    self._positions[partition] = reader.position(partition) or offset
                self._advanced.notify_all()
            if time.monotonic() > checked + _TOPIC_CHECK_SECONDS:
                if self._topic_has_changed():
                    return
                checked = time.monotonic()

    def _topic_has_changed(self) -> bool:
        """Added partitions, and a topic made anew, are read from their start."""
        topic = self._cluster.topic(self._topic)
        if topic is None:
            return False
        kept = self._positions if topic.id == self._topic_id else {}
        if len(kept) >= topic.partitions:
            return False
        self._positions = dict.fromkeys(range(topic.partitions), 0) | kept
        self._topic_id = topic.id
        return True

    def _skip_what_is_gone(self, partition: int) -> None:
        self._positions[partition] = self._cluster.spans(self._topic)[partition].start
        self._moves.end(GndError(f"replies in {self._topic} were deleted before they were read"))

    def _hand_out(self, fetched: Fetched) -> None:
        for value, headers in zip(fetched.values, fetched.headers, strict=True):
            if value is None:
                continue
            if call := self._calls.take(token) if (token := _token(headers)) else None:
                try:
                    call.set_result(Reply.model_validate_json(value))
                except ValidationError:
                    cause = f"{self._topic} holds no reply that this release reads"
                    self._calls.fail(call, GndError(f"{cause}; check replies_topic, or upgrade"))
            elif _MAY_BE_MOVE(value) and (move := _move_in(value)):
                self._moves.publish(move)


def _token(headers: Headers | None) -> bytes | None:
    return next((value for name, value in headers or () if name == CALL_HEADER), None)


def _move_in(value: bytes) -> Reply | None:
    try:
        reply = Reply.model_validate_json(value)
    except ValidationError:
        return None
    return reply if reply.status in _MOVED and not reply.duplicate else None
