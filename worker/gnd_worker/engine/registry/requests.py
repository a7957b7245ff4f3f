"""Every request id that is remembered: the active ones, and the latest finished ones."""

from collections.abc import Collection, Iterator, Sequence
from operator import itemgetter
from typing import cast

import numpy as np

from gnd_worker.engine.reading.intake import content_digest
from gnd_worker.engine.reading.parsing import ParsedMessage, parse_message
from gnd_worker.engine.registry import id_index
from gnd_worker.engine.registry.id_index import NEXT, OLDEST, IdIndex
from gnd_worker.state.store import FIRST_FINISHED_SLOT, Entry, Store

_PAGE = 8192
# A finished request keeps a longer message only as a digest, marked so.
_LONGEST_KEPT, _DIGEST_MARK = 512, b"#"
_content = itemgetter(1)


class RequestRegistry:
    """An active request's slot is the sequence number of its first reply."""

    def __init__(self, store: Store, retry_window: int, custom_kinds: Collection[str]) -> None:
        self.index = IdIndex(retry_window)
        self.store, self._custom_kinds = store, custom_kinds
        self._oldest_stored = FIRST_FINISHED_SLOT

    def restore(self) -> Iterator[list[tuple[int, Entry]]]:
        """Index what the store holds, and yield the active requests a page at a time."""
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

    def says_the_same(self, entry: Entry, parsed: ParsedMessage) -> bool:
        content = entry[1]
        if content == parsed.body:
            return True
        if not content.startswith(_DIGEST_MARK):
            content = self._digest(parse_message(content))
        return content == self._digest(parsed)

    def finish(self, entries: list[Entry], slots: list[int], *, are_retired: bool) -> None:
        """Remember ids that hold no load, each of which leaves its slot, or has the slot 0.

        A run of messages retires its ids itself, as it must see them when they are repeated.
        """
        if not are_retired:
            self.index.reserve(len(entries))
            hashes = np.array([hash(entry[0]) for entry in entries], np.int64)
            id_index.retire_each(self.index.tables, hashes, np.array(slots, np.int64))
        if max(map(len, map(_content, entries))) > _LONGEST_KEPT:
            entries = [(name, self._in_brief(content), reply) for name, content, reply in entries]
        counters = self.index.tables.counters
        if ended := list(filter(None, slots)):
            self.store.delete_each(ended)
        self.store.put(counters.item(NEXT) - len(entries), entries)
        if forgotten := range(self._oldest_stored, counters.item(OLDEST)):
            self.store.delete_each(forgotten)
            self._oldest_stored = forgotten.stop

    def _in_brief(self, content: bytes) -> bytes:
        """Enough of a message to know it again."""
        return content if len(content) <= _LONGEST_KEPT else self._digest(parse_message(content))

    def _digest(self, parsed: ParsedMessage) -> bytes:
        return _DIGEST_MARK + content_digest(parsed, self._custom_kinds)
