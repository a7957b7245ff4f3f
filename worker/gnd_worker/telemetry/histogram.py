"""A histogram of durations that takes weighted samples, which prometheus-client's does not."""

from bisect import bisect_left
from itertools import accumulate

_BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


class Histogram:
    """Not safe to share between threads."""

    def __init__(self) -> None:
        self._counts = [0] * (len(_BOUNDS) + 1)
        self.total_seconds = 0.0

    def observe(self, seconds: float, times: int = 1) -> None:
        # A producer's clock may be ahead of ours.
        seconds = max(seconds, 0.0)
        self._counts[bisect_left(_BOUNDS, seconds)] += times
        self.total_seconds += seconds * times

    def buckets(self) -> list[tuple[str, float]]:
        """Each upper bound, with the number of samples up to it."""
        bounds = [*(str(float(bound)) for bound in _BOUNDS), "+Inf"]
        return list(zip(bounds, accumulate(self._counts), strict=True))
