"""Reading committed state from other threads: they queue questions, and the loop answers them."""

import math
import queue
from collections.abc import Callable, Collection
from concurrent.futures import Future
from typing import Any, TypeVar

from gnd_worker.engine.responder import Responder
from gnd_worker.model.errors import GndError
from gnd_worker.model.explain import did_you_mean, quoted
from gnd_worker.stream.pacing import TimeShare

_T = TypeVar("_T")

MAX_WAITING = 64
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
    """Any thread may `ask`. The rest is the loop's."""

    def __init__(self, networks: Collection[str], now: Callable[[], float]) -> None:
        self._networks, self._now = networks, now
        self._waiting: queue.Queue[tuple[str, Callable[[Responder], Any], Future[Any]]]
        self._waiting = queue.Queue(MAX_WAITING)
        self._time = TimeShare(_SHARE, _BURST_SECONDS, now)
        self._asked_at = -math.inf

    def ask(self, network: str, question: Callable[[Responder], _T], timeout: float = 5.0) -> _T:
        """What `question` returns or raises, or one of the three errors above.

        It runs on the loop's thread between batches, when the responder holds just what is
        committed. It must change nothing, do a bounded amount of work, and return a copy.
        """
        if network not in self._networks:
            mend = did_you_mean(network, self._networks, "")
            raise NotServedError(f"no network {quoted(network)}{mend}")
        answer: Future[_T] = Future()
        self._asked_at = self._now()
        try:
            self._waiting.put_nowait((network, question, answer))
            return answer.result(timeout)
        except (queue.Full, TimeoutError):
            answer.cancel()
            raise TryLaterError("the worker is busy, or waits for the broker; try again") from None

    @property
    def in_use(self) -> bool:
        """Whether more questions are likely, so that an idle loop should look often."""
        return self._now() - self._asked_at < _EXPECT_MORE_SECONDS

    def answer(self, responder_of: Callable[[str], Responder], *, idle: bool) -> None:
        """Those that fit into this turn's share of the time. The others wait."""
        if self._waiting.empty():
            return
        with self._time.turn(idle=idle) as has_time:
            while not self._waiting.empty() and has_time():
                network, question, answer = self._waiting.get_nowait()
                if answer.set_running_or_notify_cancel():
                    try:
                        answer.set_result(question(responder_of(network)))
                    except Exception as error:  # It is the asker's, and must not end the loop.
                        answer.set_exception(error)
