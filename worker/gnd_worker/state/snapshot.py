"""A snapshot, taken a slice at a time between batches so that it never holds up replies.

The stores change while it is taken. That is harmless: each change is in the journal too, after the
snapshot's start, and the later write to a slot wins.
"""

from collections import deque
from collections.abc import Mapping

from gnd_worker.state.steps import Changes
from gnd_worker.state.store import Store

_PAGE = 256
_SLICE_BYTES = 1 << 20


class Snapshot:
    """Walks once over stores that may be written to between slices."""

    def __init__(self, stores: Mapping[str, Store], base: int, behind: int) -> None:
        self.base = base
        self.behind_at_start = behind
        self._left = deque(stores.items())
        self._after: int | None = None

    @property
    def done(self) -> bool:
        return not self._left

    def next_slice(self, new_entries: int, share: float = 1.0) -> dict[str, Changes]:
        """It covers more entries than the batch wrote, so that it ends however fast they come."""
        copies: dict[str, Changes] = {}
        entries = size = 0
        while self._left and (size < share * _SLICE_BYTES or entries < 2 * new_entries):
            network, store = self._left[0]
            copy = copies.setdefault(network, Changes())
            if self._after is None:
                values = store.read_values()
                copy.values.update(values)
                size += sum(map(len, values.values()))
                self._after = -1
            if page := store.scan(self._after, _PAGE):
                copy.entries.update(page)
                entries += len(page)
                size += sum(len(content) + len(reply) for _, (_, content, reply) in page)
                self._after = page[-1][0]
            else:
                self._left.popleft()
                self._after = None
        return copies
