"""How the loop divides its time: the size of a transaction, and a share for other work."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_log = logging.getLogger(__name__)

_LEAST_SHARE = 1e-4
_SECONDS_BETWEEN_WARNINGS = 60.0


class BatchSizer:
    """One for all partitions, as a quota is. Replies do not depend on it."""

    def __init__(self, batch_size: int, broker_timeout: float, now: Callable[[], float]) -> None:
        self.share = 1.0
        """Of a full batch's requests, deciding time and snapshot slice."""
        self._batch_size, self._now = batch_size, now
        self._target = min(2.0, broker_timeout / 4)
        self._warned_at = -math.inf

    @property
    def batch_size(self) -> int:
        return math.ceil(self.share * self._batch_size)

    def committed(self, requests: int, seconds: float, throttled: float) -> None:
        """The broker announces a throttle at once, but may make the next commit serve it."""
        delay = max(seconds, throttled)
        if delay > self._target:
            self._shrink(requests, self._target / delay)
        elif delay < self._target / 2:
            self.share = min(1.0, self.share * (1.25 if throttled else 2))
        self._warn_of_throttle(throttled)

    def timed_out(self, requests: int, throttled: float) -> None:
        """Else a batch that is too much for the broker would be tried again for ever."""
        self._shrink(requests, 1 / 4)
        self._warn_of_throttle(throttled)

    def _shrink(self, requests: int, factor: float) -> None:
        used = min(self.share, requests / self._batch_size) if requests else self.share
        self.share = max(_LEAST_SHARE, used * factor)

    def _warn_of_throttle(self, throttled: float) -> None:
        if throttled and self._now() - self._warned_at >= _SECONDS_BETWEEN_WARNINGS:
            self._warned_at = self._now()
            _log.warning(
                "the broker throttled this worker for %.1f s, so replies are slow; batches now "
                "hold up to %d requests. To go faster, raise its quota, such as producer_byte_rate",
                throttled,
                self.batch_size,
            )


class TimeShare:
    """Time is earned as it passes, and saved up to `burst` seconds. An overrun is paid back."""

    def __init__(self, share: float, burst: float, now: Callable[[], float]) -> None:
        self._share, self._burst, self._now = share, burst, now
        self._credit = burst
        self.used_at = now()

    @contextmanager
    def turn(self, *, idle: bool) -> Iterator[Callable[[], bool]]:
        """Gives the test of whether time is left. An `idle` loop has a whole burst each turn."""
        started = self._now()
        earned = self._burst if idle else self._credit + self._share * (started - self.used_at)
        credit = min(self._burst, earned)
        yield lambda: self._now() - started < credit
        self.used_at = self._now()
        self._credit = credit - (self.used_at - started)
