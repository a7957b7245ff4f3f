"""What the engine needs of storage. A store may keep it anywhere; the engine only reads and writes.

Everything that a restart needs is in the store once `Responder.save` has run, as plain values. So
recovery copies values back and never decides again.
"""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import Protocol

Entry = tuple[str, bytes, bytes]
"""A remembered request: its id, its content and its current reply."""

FIRST_FINISHED_SLOT = 1 << 60
"""Active requests take slots counting up from 1; finished ones count up from here."""


class Store(Protocol):
    """One network's entries by slot, and a few named values. Reads see earlier writes."""

    def get_each(self, slots: Sequence[int]) -> list[Entry | None]:
        """The entry in each slot."""

    def put_each(self, slots: Sequence[int], entries: Sequence[Entry]) -> None:
        """Fill or overwrite slots. A `range` of them may be quicker."""

    def delete_each(self, slots: Sequence[int]) -> None:
        """Empty slots. A `range` of them may be quicker."""

    def scan(self, after: int, limit: int) -> list[tuple[int, Entry]]:
        """The next entries above a slot, in order: at most `limit`, and none only at the end."""

    def read_values(self) -> dict[str, bytes]:
        """Every named value."""

    def write_values(self, values: Mapping[str, bytes | None]) -> None:
        """Set named values; None removes one."""

    def get(self, slot: int) -> Entry | None:
        """The entry in a slot."""
        return self.get_each((slot,))[0]

    def put(self, first_slot: int, entries: Sequence[Entry]) -> None:
        """Fill or overwrite a run of slots."""
        self.put_each(range(first_slot, first_slot + len(entries)), entries)

    def delete(self, slot: int) -> None:
        """Empty a slot."""
        self.delete_each((slot,))


class MemoryStore(Store):
    """A store that lives and dies with the process."""

    def __init__(self) -> None:
        self._entries: dict[int, Entry] = {}
        self._values: dict[str, bytes] = {}
        self._sorted_slots: list[int] | None = None

    def get_each(self, slots: Sequence[int]) -> list[Entry | None]:
        return list(map(self._entries.get, slots))

    def put_each(self, slots: Sequence[int], entries: Sequence[Entry]) -> None:
        self._entries.update(zip(slots, entries, strict=True))
        self._sorted_slots = None

    def delete_each(self, slots: Sequence[int]) -> None:
        forget, self._sorted_slots = self._entries.pop, None
        for slot in slots:
            forget(slot, None)

    def scan(self, after: int, limit: int) -> list[tuple[int, Entry]]:
        slots = self._sorted_slots = self._sorted_slots or sorted(self._entries)
        first = bisect_right(slots, after)
        return [(slot, self._entries[slot]) for slot in slots[first : first + limit]]

    def read_values(self) -> dict[str, bytes]:
        return dict(self._values)

    def write_values(self, values: Mapping[str, bytes | None]) -> None:
        for name, value in values.items():
            if value is None:
                self._values.pop(name, None)
            else:
                self._values[name] = value
