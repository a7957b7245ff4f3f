"""The store that a worker gives the engine: recent writes in memory, over the checkpoint."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence

from gnd_worker.state.checkpoint import Checkpoint
from gnd_worker.state.steps import Changes
from gnd_worker.state.store import Entry, Store


class LayeredStore(Store):
    """A write is `fresh` until it is committed, then `unsaved` until it is in the checkpoint."""

    def __init__(self, network: str, checkpoint: Checkpoint, written_to: set[str]) -> None:
        self._network = network
        self._checkpoint = checkpoint
        self._written_to = written_to
        self._fresh = Changes()
        self._unsaved = Changes()
        self._sorted_slots: list[int] | None = None

    def get_each(self, slots: Sequence[int]) -> list[Entry | None]:
        fresh, unsaved = self._fresh.entries, self._unsaved.entries
        older = [slot for slot in slots if slot not in fresh and slot not in unsaved]
        saved = self._checkpoint.get_each(self._network, older) if older else {}
        return [
            fresh[slot] if slot in fresh else unsaved[slot] if slot in unsaved else saved.get(slot)
            for slot in slots
        ]

    def put_each(self, slots: Sequence[int], entries: Sequence[Entry]) -> None:
        self._fresh.entries.update(zip(slots, entries, strict=True))
        self._note_write()

    def delete_each(self, slots: Sequence[int]) -> None:
        self._fresh.entries.update(dict.fromkeys(slots))
        self._note_write()

    def scan(self, after: int, limit: int) -> list[tuple[int, Entry]]:
        if self._sorted_slots is None:
            self._sorted_slots = sorted(self._unsaved.entries | self._fresh.entries)
        while True:
            saved = self._checkpoint.scan(self._network, after, limit)
            start = bisect_right(self._sorted_slots, after)
            recent = self._sorted_slots[start : start + limit]
            # Each list is complete only as far as its last slot.
            if saved:
                del recent[bisect_right(recent, saved[-1][0]) :]
            if not recent:
                return saved
            last = recent[-1] if len(recent) == limit or not saved else saved[-1][0]
            merged = dict(saved) | dict(zip(recent, self.get_each(recent), strict=True))
            found = [(slot, entry) for slot, entry in merged.items() if entry and slot <= last]
            if found:
                return sorted(found)[:limit]
            after = last

    def read_values(self) -> dict[str, bytes]:
        merged = self._checkpoint.values(self._network) | self._unsaved.values | self._fresh.values
        return {name: value for name, value in merged.items() if value is not None}

    def write_values(self, values: Mapping[str, bytes | None]) -> None:
        self._fresh.values.update(values)
        self._written_to.add(self._network)

    def take_fresh(self) -> Changes:
        """The writes since the last call. They come back through `apply` once committed."""
        fresh, self._fresh = self._fresh, Changes()
        self._sorted_slots = None
        return fresh

    def apply(self, committed: Changes) -> None:
        self._unsaved.entries.update(committed.entries)
        self._unsaved.values.update(committed.values)
        self._sorted_slots = None

    @property
    def unsaved(self) -> Changes:
        return self._unsaved

    def mark_saved(self) -> None:
        self._unsaved = Changes()
        self._sorted_slots = None

    def _note_write(self) -> None:
        self._written_to.add(self._network)
        self._sorted_slots = None
