"""A store for one run, whose memory stays bounded however long the recording is."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice

import msgspec

from gnd_worker.engine.store import Entry
from gnd_worker.model.errors import GndError

# What a remembered entry costs in Python objects, beyond its text.
_ENTRY_OVERHEAD = 300
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Entry).decode


class ScratchStore:
    """Keeps recent entries in memory and the rest in a temporary file that no exit leaves."""

    def __init__(self, memory_bytes: int = 192 << 20) -> None:
        self._memory_bytes = memory_bytes
        self._recent: dict[int, Entry] = {}
        self._entry_bytes = 0.0
        self._values: dict[str, bytes] = {}
        self._file: sqlite3.Connection | None = None

    def get(self, slot: int) -> Entry | None:
        entry = self._recent.get(slot)
        if entry is not None or self._file is None:
            return entry
        with self._spill_file() as file:
            row = file.execute("SELECT entry FROM entries WHERE slot = ?", (slot,)).fetchone()
        return _decode(row[0]) if row else None

    def put(self, entries: Iterable[tuple[int, Entry]]) -> None:
        recent = self._recent
        before = len(recent)
        recent.update(entries)
        if (added := len(recent) - before) > 0:
            # Measuring every entry would cost more than storing it.
            sample = [
                len(a) + len(b) for _, a, b in islice(reversed(recent.values()), min(added, 16))
            ]
            mean = sum(sample) / len(sample) + _ENTRY_OVERHEAD
            self._entry_bytes += (mean - self._entry_bytes) * added / len(recent)
        if len(recent) * self._entry_bytes > self._memory_bytes:
            self._spill()

    def delete(self, slot: int) -> None:
        self._recent.pop(slot, None)
        if self._file is not None:
            with self._spill_file() as file:
                file.execute("DELETE FROM entries WHERE slot = ?", (slot,))

    def scan(self, after: int, limit: int) -> list[tuple[int, Entry]]:
        if self._file is None and not self._recent:
            return []
        self._spill()
        with self._spill_file() as file:
            query = "SELECT slot, entry FROM entries WHERE slot > ? ORDER BY slot LIMIT ?"
            return [(slot, _decode(entry)) for slot, entry in file.execute(query, (after, limit))]

    def read_values(self) -> dict[str, bytes]:
        return dict(self._values)

    def write_values(self, values: Mapping[str, bytes | None]) -> None:
        merged = {**self._values, **values}
        self._values = {name: value for name, value in merged.items() if value is not None}

    def close(self) -> None:
        """Give the memory and the file back."""
        self._recent.clear()
        if self._file is not None:
            self._file.close()
            self._file = None

    def _spill(self) -> None:
        rows = zip(self._recent, map(_encode, self._recent.values()), strict=True)
        with self._spill_file() as file:
            file.executemany("INSERT OR REPLACE INTO entries VALUES (?, ?)", rows)
        self._recent.clear()

    @contextmanager
    def _spill_file(self) -> Iterator[sqlite3.Connection]:
        try:
            if self._file is None:
                # SQLite unlinks a database without a name as soon as it has opened it.
                self._file = sqlite3.connect("", check_same_thread=False)
                self._file.execute("PRAGMA journal_mode = OFF")
                self._file.execute("CREATE TABLE entries (slot INTEGER PRIMARY KEY, entry BLOB)")
            yield self._file
        except sqlite3.Error as error:
            raise GndError(
                f"cannot keep the requests in a temporary file: {error}; "
                "free some space, or point TMPDIR at a larger disk"
            ) from error
