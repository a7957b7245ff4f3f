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

    def get(self, slot: int) -> Entry | None:
        """The entry in a slot."""

    def put(self, first_slot: int, entries: Sequence[Entry]) -> None:
        """Fill or overwrite a run of slots."""

    def delete(self, slot: int) -> None:
        """Empty a slot."""

    def scan(self, after: int, limit: int) -> list[tuple[int, Entry]]:
        """The next entries above a slot, in order: at most `limit`, and none only at the end."""

    def read_values(self) -> dict[str, bytes]:
        """Every named value."""

    def write_values(self, values: Mapping[str, bytes | None]) -> None:
        """Set named values; None removes one."""


class MemoryStore:
    """A store that lives and dies with the process."""

    def __init__(self) -> None:
        self._entries: dict[int, Entry] = {}
        self._values: dict[str, bytes] = {}

    def get(self, slot: int) -> Entry | None:
        return self._entries.get(slot)

    def put(self, first_slot: int, entries: Sequence[Entry]) -> None:
        self._entries.update(enumerate(entries, first_slot))

    def delete(self, slot: int) -> None:
        self._entries.pop(slot, None)

    def scan(self, after: int, limit: int) -> list[tuple[int, Entry]]:
        slots = sorted(self._entries)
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
