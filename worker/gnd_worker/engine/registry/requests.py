"""Every request id that is remembered: the active ones, and the latest finished ones."""

from collections.abc import Iterator, Sequence
from typing import cast

from gnd_worker.engine.registry import id_index
from gnd_worker.engine.registry.id_index import NEXT, OLDEST, IdIndex
from gnd_worker.loads.active import ActiveRequests, Placed
from gnd_worker.state.store import FIRST_FINISHED_SLOT, Entry, Store

_PAGE = 8192


class RequestRegistry:
    """An active request's slot is the sequence number of its first reply.

    The fast lane updates `index` and `active` in compiled code, and then the `store` to match.
    """

    def __init__(self, store: Store, retry_window: int) -> None:
        self.index = IdIndex(retry_window)
        self.active = ActiveRequests()
        self.store = store
        self._oldest_stored = FIRST_FINISHED_SLOT

    def restore(self) -> Iterator[list[tuple[int, Entry]]]:
        """Index what the store holds, yielding pages of active requests to be put in `active`."""
        after = 0
        while page := self.store.scan(after, _PAGE):
            self.index.restore([entry[0] for _, entry in page], [slot for slot, _ in page])
            after = page[-1][0]
            yield [item for item in page if item[0] < FIRST_FINISHED_SLOT]
        self._oldest_stored = self.index.tables.counters.item(OLDEST)

    def find(self, request_id: str) -> tuple[int, Entry] | None:
        """The id's slot and entry."""
        collisions = 0
        while slot := id_index.find(self.index.tables.table, hash(request_id), collisions):
            entry = self.store.get(slot)
            if entry is not None and entry[0] == request_id:
                return slot, entry
            collisions += 1
        return None

    def entry(self, slot: int) -> Entry:
        """Of an active request."""
        return self.entries((slot,))[0]

    def entries(self, slots: Sequence[int]) -> list[Entry]:
        """Of active requests."""
        entries = self.store.get_each(slots)
        assert all(entries)
        return cast(list[Entry], entries)

    def add_active(self, slot: int, entry: Entry, placed: Placed) -> None:
        self.index.reserve(1)
        id_index.insert(self.index.tables, hash(entry[0]), slot)
        self.replace(slot, entry, placed)

    def replace(self, slot: int, entry: Entry, placed: Placed) -> None:
        self.active.add(slot, placed)
        self.store.put_each((slot,), (entry,))

    def finish(self, slot: int, entry: Entry) -> None:
        """An active request has ended."""
        self.active.remove(slot)
        id_index.remove(self.index.tables, hash(entry[0]), slot)
        self.store.delete(slot)
        self.add_finished(entry)

    def add_finished(self, entry: Entry) -> None:
        """Remember an id that holds no load, and forget the oldest beyond the window."""
        self.index.reserve(1)
        id_index.add_finished(self.index.tables, hash(entry[0]))
        self.store_finished([entry])

    def store_finished(self, entries: list[Entry]) -> None:
        """Bring the store up to the index, whose newest finished ids these are."""
        counters = self.index.tables.counters
        self.store.put(counters.item(NEXT) - len(entries), entries)
        if forgotten := range(self._oldest_stored, counters.item(OLDEST)):
            self.store.delete_each(forgotten)
            self._oldest_stored = forgotten.stop
