"""A broker's quota, as a producer sees it: replies that say how long the next one will take."""

import time

# Half of a transaction's time. A longer wait is given up, and the batch is made smaller.
LONGEST_THROTTLE = 30.0


class Throttle:
    """Time for which the broker announced that it would not answer is no sign of an outage."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._until = 0.0
        self.seconds = 0.0
        """How long the broker has held this producer back in all."""

    def note(self, seconds: float) -> None:
        now = time.monotonic()
        self.seconds += max(0.0, now + seconds - max(now, self._until))
        self._until = max(self._until, now + seconds)

    def time_left(self, started: float) -> float:
        """Of a wait that began at this time."""
        held_until = min(self._until, started + LONGEST_THROTTLE)
        return max(started, held_until) + self._timeout - time.monotonic()
