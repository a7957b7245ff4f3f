"""A store for one run, whose memory stays bounded however long the recording is."""

import sqlite3
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import repeat

import msgspec

from gnd_worker.model.errors import GndError
from gnd_worker.state.store import Entry, Store

# Neighbouring slots are written together, which costs a fraction of a row each.
_PAGE_BITS = 6
_PAGE_SLOTS = 1 << _PAGE_BITS
# What an entry costs in Python objects, beyond its text.
_ENTRY_OVERHEAD = 300
_Page = list[Entry | None]
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Page).decode


class ScratchStore(Store):
    """Keeps the entries in use in memory and the rest in a temporary file that no exit leaves.

    A page of slots is either in memory or in the file, never in both.
    """

    def __init__(self, memory_bytes: int = 96 << 20) -> None:
        self._memory_bytes = memory_bytes
        self._entries: dict[int, Entry] = {}
        self._bytes_at_most = 0
        self._filed_pages: set[int] = set()
        self._values: dict[str, bytes] = {}
        self._file: sqlite3.Connection | None = None

    def get_each(self, slots: Sequence[int]) -> list[Entry | None]:
        entries = list(map(self._entries.get, slots))
        if not all(entries):
            self._load(slots)
            entries = list(map(self._entries.get, slots))
            self._keep_within_memory()
        return entries

    def put_each(self, slots: Sequence[int], entries: Sequence[Entry]) -> None:
        pages, inner = _whole_pages(slots)
        if pages:
            self._forget(slots[inner])
            starts = range(inner.start, inner.stop, _PAGE_SLOTS)
            texts = [_encode(entries[start : start + _PAGE_SLOTS]) for start in starts]
            self._write(dict(zip(pages, texts, strict=True)))
            slots = [*slots[: inner.start], *slots[inner.stop :]]
            entries = [*entries[: inner.start], *entries[inner.stop :]]
        self._load(slots)
        self._entries.update(zip(slots, entries, strict=True))
        self._bytes_at_most += _size(entries)
        self._keep_within_memory()

    def delete_each(self, slots: Sequence[int]) -> None:
        pages, inner = _whole_pages(slots)
        if pages:
            filed = self._filed_pages.intersection(pages)
            self._erase(filed)
            for page in set(pages) - filed:
                self._forget(range(page << _PAGE_BITS, (page + 1) << _PAGE_BITS))
            slots = [*slots[: inner.start], *slots[inner.stop :]]
        self._load(slots)
        self._forget(slots)
        self._keep_within_memory()

    def scan(self, after: int, limit: int) -> list[tuple[int, Entry]]:
        self._spill()
        found: list[tuple[int, Entry]] = []
        with self._spill_file() as file:
            query = "SELECT number, page FROM pages WHERE number >= ? ORDER BY number"
            for number, page in file.execute(query, (after >> _PAGE_BITS,)):
                slots = enumerate(_decode(page), number << _PAGE_BITS)
                found += [(slot, entry) for slot, entry in slots if entry and slot > after]
                if len(found) >= limit:
                    break
        return found[:limit]

    def read_values(self) -> dict[str, bytes]:
        return dict(self._values)

    def write_values(self, values: Mapping[str, bytes | None]) -> None:
        merged = {**self._values, **values}
        self._values = {name: value for name, value in merged.items() if value is not None}

    def close(self) -> None:
        """Give the memory and the file back."""
        self._entries.clear()
        if self._file is not None:
            self._file.close()
            self._file = None

    def _forget(self, slots: Sequence[int]) -> None:
        deque(map(self._entries.pop, slots, repeat(None)), maxlen=0)

    def _load(self, slots: Sequence[int]) -> None:
        """Bring the pages of these slots into memory."""
        pages = self._filed_pages.intersection([slot >> _PAGE_BITS for slot in slots])
        if not pages:
            return
        with self._spill_file() as file:
            for number in pages:
                query = "SELECT page FROM pages WHERE number = ?"
                (text,) = file.execute(query, (number,)).fetchone()
                page = enumerate(_decode(text), number << _PAGE_BITS)
                self._entries.update({slot: entry for slot, entry in page if entry})
                self._bytes_at_most += len(text) + _PAGE_SLOTS * _ENTRY_OVERHEAD
        self._erase(pages)

    def _write(self, pages: dict[int, bytes]) -> None:
        with self._spill_file() as file:
            file.executemany("REPLACE INTO pages VALUES (?, ?)", pages.items())
        self._filed_pages.update(pages)

    def _erase(self, pages: set[int]) -> None:
        with self._spill_file() as file:
            file.executemany("DELETE FROM pages WHERE number = ?", zip(pages))
        self._filed_pages -= pages

    def _keep_within_memory(self) -> None:
        """What leaves is not counted out, which would cost as much again: count anew, seldom."""
        if self._bytes_at_most > self._memory_bytes:
            self._bytes_at_most = _size(list(self._entries.values()))
            if self._bytes_at_most > 0.75 * self._memory_bytes:
                self._spill()

    def _spill(self) -> None:
        pages: dict[int, _Page] = defaultdict(lambda: [None] * _PAGE_SLOTS)
        for slot, entry in self._entries.items():
            pages[slot >> _PAGE_BITS][slot % _PAGE_SLOTS] = entry
        self._write({number: _encode(page) for number, page in pages.items()})
        self._entries.clear()
        self._bytes_at_most = 0

    @contextmanager
    def _spill_file(self) -> Iterator[sqlite3.Connection]:
        try:
            if self._file is None:
                # SQLite unlinks a database without a name as soon as it has opened it.
                self._file = sqlite3.connect("", check_same_thread=False)
                self._file.execute("PRAGMA journal_mode = OFF")
                self._file.execute("PRAGMA page_size = 65536")
                self._file.execute("PRAGMA secure_delete = OFF")
                self._file.execute("CREATE TABLE pages (number INTEGER PRIMARY KEY, page BLOB)")
            yield self._file
        except sqlite3.Error as error:
            raise GndError(
                f"cannot keep the requests in a temporary file: {error}; "
                "free some space, or point TMPDIR at a larger disk"
            ) from error


def _size(entries: Sequence[Entry]) -> int:
    return sum([len(entry[1]) + len(entry[2]) for entry in entries]) + _ENTRY_OVERHEAD * len(
        entries
    )


def _whole_pages(slots: Sequence[int]) -> tuple[range, slice]:
    """The pages that a range of slots covers, and their place in it."""
    if not isinstance(slots, range):
        return range(0), slice(0, 0)
    pages = range(-(-slots.start // _PAGE_SLOTS), slots.stop // _PAGE_SLOTS)
    first = pages.start * _PAGE_SLOTS - slots.start
    return pages, slice(first, first + len(pages) * _PAGE_SLOTS)
