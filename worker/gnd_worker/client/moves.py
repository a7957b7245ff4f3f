"""Later replies about a request: it was moved, or dropped."""

import threading
from collections import deque
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Self
from weakref import WeakSet

from gnd_worker.model.errors import GndError
from gnd_worker.model.replies import Reply

_RECENT = 10_000
_MAX_UNREAD = 1_000_000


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
        if self._unread.qsize() >= _MAX_UNREAD:
            self.end(GndError(f"over {_MAX_UNREAD:,} moves were left unread; follow anew"))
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
        self._recent: deque[Reply] = deque(maxlen=_RECENT)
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
