"""Every request id that is remembered: the active ones, and the latest finished ones."""

from collections.abc import Iterator

from gnd_worker.engine.registry.id_index import IdIndex
from gnd_worker.loads.active import ActiveRequests, Placed
from gnd_worker.state.store import FIRST_FINISHED_SLOT, Entry, Store

_PAGE = 8192


class RequestRegistry:
    """An active request's slot is the sequence number of its first reply."""

    def __init__(self, store: Store, retry_window: int) -> None:
        self.index = IdIndex()
        self.active = ActiveRequests()
        self._store = store
        self._retry_window = retry_window
        self._oldest_finished = self._next_finished = FIRST_FINISHED_SLOT

    def restore(self) -> Iterator[list[tuple[int, Entry]]]:
        """Index what the store holds, yielding pages of active requests to be put in `active`."""
        after = 0
        while page := self._store.scan(after, _PAGE):
            slots = [slot for slot, _ in page]
            self.index.add_all([entry[0] for _, entry in page], slots)
            if slots[-1] >= FIRST_FINISHED_SLOT:
                if after < FIRST_FINISHED_SLOT:
                    self._oldest_finished = min(s for s in slots if s >= FIRST_FINISHED_SLOT)
                self._next_finished = slots[-1] + 1
            after = slots[-1]
            yield [(slot, entry) for slot, entry in page if slot < FIRST_FINISHED_SLOT]

    def find(self, request_id: str) -> tuple[int, Entry] | None:
        """The id's slot and entry."""
        collisions = 0
        while slot := self.index.candidate(request_id, collisions):
            entry = self._store.get(slot)
            if entry is not None and entry[0] == request_id:
                return slot, entry
            collisions += 1
        return None

    def entry(self, slot: int) -> Entry:
        """Of an active request."""
        entry = self._store.get(slot)
        assert entry is not None
        return entry

    def add_active(self, slot: int, entry: Entry, placed: Placed) -> None:
        self.index.add(entry[0], slot)
        self.replace(slot, entry, placed)

    def add_indexed(self, first_slot: int, entries: list[Entry]) -> None:
        """Store active requests that a kernel has put in the index already."""
        self.index.size += len(entries)
        self._store.put(first_slot, entries)

    def replace(self, slot: int, entry: Entry, placed: Placed) -> None:
        self.active.add(slot, placed)
        self._store.put(slot, [entry])

    def finish(self, slot: int, entry: Entry) -> None:
        """An active request has ended."""
        self.active.remove(slot)
        self._forget(slot, entry[0])
        self.add_finished(entry)

    def add_finished(self, entry: Entry) -> None:
        """Remember an id that holds no load, and forget the oldest beyond the window."""
        self.index.add(entry[0], self._next_finished)
        self._store.put(self._next_finished, [entry])
        self._next_finished += 1
        while self._next_finished - self._oldest_finished > self._retry_window:
            if oldest := self._store.get(self._oldest_finished):
                self._forget(self._oldest_finished, oldest[0])
            self._oldest_finished += 1

    def _forget(self, slot: int, request_id: str) -> None:
        self.index.remove(request_id, slot)
        self._store.delete(slot)
