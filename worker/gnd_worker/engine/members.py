"""How many members of each link are on. A plain link has one. Arrays are by resource."""

import math
from collections.abc import Mapping

import numpy as np

from gnd_worker.compiled.kernels import Flags, Ints


class MembersOn:
    """A count rises at once, and falls only when `hold` seconds have passed since it last rose."""

    def __init__(self, links: int, hold: float) -> None:
        self.counts: Ints = np.zeros(links, np.int32)
        self._hold, self._rose_at = hold, np.zeros(links)
        self._now = math.inf
        """Infinite before the first tick, from which an earlier rise is then held."""

    def set_time(self, now: float) -> None:
        self._now = now
        np.minimum(self._rose_at, now, out=self._rose_at)

    def held(self) -> Flags:
        if not self._hold:
            return np.zeros(len(self.counts), np.bool_)
        is_recent = self._rose_at + self._hold > self._now
        held: Flags = (self.counts > 0) & (is_recent | (self._now == math.inf))
        return held

    def follow(self, needed: Ints, working: Ints) -> Ints:
        """Gives the change in each count."""
        counts = np.minimum(np.maximum(needed, self.counts * self.held()), working)
        change, self.counts = counts - self.counts, counts
        self._rose_at[change > 0] = self._now
        return change

    def raise_to(self, link: int, needed: int) -> bool:
        """Returns whether it rose."""
        if rises := needed > self.counts.item(link):
            self.counts[link], self._rose_at[link] = needed, self._now
        return rises

    def save(self, names: list[str]) -> dict[str, tuple[int, float | None]]:
        rows = zip(names, self.counts.tolist(), self._rose_at.tolist(), strict=False)
        return {name: (n, None if at == math.inf else at) for name, n, at in rows if n}

    def restore(self, saved: Mapping[int, tuple[int, float | None]]) -> None:
        for link, (count, rose_at) in saved.items():
            self.counts[link], self._rose_at[link] = count, math.inf if rose_at is None else rose_at
