"""A bounded share of the loop's time, for work that must not slow the replies."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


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
