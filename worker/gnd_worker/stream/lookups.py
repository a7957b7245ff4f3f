"""Reading committed state from other threads: they queue questions, and the loop answers them."""

import math
import queue
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeVar

from gnd_worker.engine.responder import Responder
from gnd_worker.model.errors import GndError
from gnd_worker.model.explain import did_you_mean, quoted
from gnd_worker.state.checkpoint import DamageError, DiskError
from gnd_worker.stream.pacing import TimeShare
from gnd_worker.stream.partitions.frozen import FrozenNetwork

_T = TypeVar("_T")
_ResponderOf = Callable[[str], Responder]
_Freeze = Callable[[str], FrozenNetwork]

MAX_WAITING = 64
MAX_READERS = 4
_WAIT_SECONDS = 5.0
# Several times what a reader takes for a page, so that it has a small share of a busy worker.
_GIVE_WAY_SECONDS = 0.03
_SHARE = 0.05
_BURST_SECONDS = 0.02
_EXPECT_MORE_SECONDS = 10.0


class NotServedError(GndError):
    """No worker of this group has a network of that name."""


class ServedElsewhereError(GndError):
    """The group gave the network's partition to another worker."""

    def __init__(self, network: str, partition: int) -> None:
        super().__init__(
            f"network {quoted(network)} lives on partition {partition}, which another worker of "
            "the group serves; ask that worker"
        )
        self.partition = partition


class TryLaterError(GndError):
    """The worker is starting, restoring the network, or has too many questions waiting."""


class Lookups:
    """Any thread may `ask`, read what is `frozen`, and `give_way`. The rest is the loop's."""

    def __init__(self, networks: Collection[str], now: Callable[[], float]) -> None:
        self._networks, self._now = networks, now
        self._waiting: queue.Queue[tuple[Callable[[_ResponderOf, _Freeze], Any], Future[Any]]]
        self._waiting = queue.Queue(MAX_WAITING)
        self._time = TimeShare(_SHARE, _BURST_SECONDS, now)
        self._asked_at = -math.inf
        self._readers = threading.BoundedSemaphore(MAX_READERS)
        self._readers_may_go = threading.Event()
        self._readers_may_go.set()

    def ask(
        self, network: str, question: Callable[[Responder], _T], timeout: float = _WAIT_SECONDS
    ) -> _T:
        """What `question` returns or raises, or one of the three errors above.

        It runs on the loop's thread between batches, when the responder holds just what is
        committed. It must change nothing, do a bounded amount of work, and return a copy.
        """
        return self._on_the_loop(network, lambda find, _: question(find(network)), timeout)

    @contextmanager
    def frozen(self, network: str, timeout: float = _WAIT_SECONDS) -> Iterator[FrozenNetwork]:
        """For work that grows with the state. The reader calls `give_way` between its pages."""
        if not self._readers.acquire(timeout=timeout):
            raise TryLaterError(f"{MAX_READERS} lists or snapshots are being read; try again")
        try:
            view = self._on_the_loop(network, lambda _, freeze: freeze(network), timeout)
            with closing(view):
                yield view
        except (DiskError, DamageError) as error:
            raise TryLaterError(
                f"cannot read the checkpoint ({error}); mend the disk and restart the worker, or "
                "use `gnd export`, which reads the journal"
            ) from None
        finally:
            self._readers.release()

    def give_way(self) -> None:
        self._readers_may_go.wait(_GIVE_WAY_SECONDS)

    @contextmanager
    def ahead_of_readers(self) -> Iterator[None]:
        """SQLite frees the interpreter's lock at each row, and a busy reader would take it."""
        self._readers_may_go.clear()
        try:
            yield
        finally:
            self._readers_may_go.set()

    @property
    def in_use(self) -> bool:
        """Whether more questions are likely, so that an idle loop should look often."""
        return self._now() - self._asked_at < _EXPECT_MORE_SECONDS

    def answer(self, responder_of: _ResponderOf, freeze: _Freeze, *, idle: bool) -> None:
        """Those that fit into this turn's share of the time. The others wait."""
        if self._waiting.empty():
            return
        with self._time.turn(idle=idle) as has_time:
            while not self._waiting.empty() and has_time():
                question, answer = self._waiting.get_nowait()
                if answer.set_running_or_notify_cancel():
                    try:
                        answer.set_result(question(responder_of, freeze))
                    except Exception as error:  # It is the asker's, and must not end the loop.
                        answer.set_exception(error)

    def _on_the_loop(
        self, network: str, question: Callable[[_ResponderOf, _Freeze], _T], timeout: float
    ) -> _T:
        if network not in self._networks:
            mend = did_you_mean(network, self._networks, "")
            raise NotServedError(f"no network {quoted(network)}{mend}")
        answer: Future[_T] = Future()
        self._asked_at = self._now()
        with suppress(queue.Full, TimeoutError):
            self._waiting.put_nowait((question, answer))
            return answer.result(timeout)
        if answer.cancel():
            raise TryLaterError("the worker is busy, or waits for the broker; try again")
        # The loop has begun on it, and a frozen network that nobody takes would stay open.
        return answer.result()
