"""A store for one run, whose memory stays bounded however long the recording is."""

import sqlite3
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, compress, count, repeat, starmap
from operator import not_

import msgspec

from gnd_worker.model.errors import GndError
from gnd_worker.state.store import FIRST_FINISHED_SLOT, Entry, MemoryStore, Store

# Neighbouring slots are written together, which costs a fraction of a row each.
_PAGE_BITS = 5
_PAGE_SLOTS = 1 << _PAGE_BITS
# What an entry costs in Python objects, beyond its text.
_ENTRY_OVERHEAD = 300
_Page = list[Entry | None]
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Page).decode
_decode_one = msgspec.msgpack.Decoder(Entry | None).decode
_split = msgspec.msgpack.Decoder(list[msgspec.Raw]).decode


class ScratchStore(MemoryStore):
    """Keeps the entries in use in memory and the rest in a temporary file that no exit leaves.

    An entry in memory hides the one in the file. To empty a slot, its page leaves the file.
    """

    def __init__(self, memory_bytes: int = 96 << 20) -> None:
        super().__init__()
        self._memory_bytes = memory_bytes
        self._bytes_at_most = 0
        self._highest = [0, 0]
        """Of the active slots that were ever filled, and of the finished ones."""
        self._filed_pages: set[int] = set()
        self._file: sqlite3.Connection | None = None

    def get_each(self, slots: Sequence[int]) -> list[Entry | None]:
        entries = list(map(self._entries.get, slots))
        if not all(entries):
            places: dict[int, list[int]] = defaultdict(list)
            for place in compress(count(), map(not_, entries)):
                places[slots[place] >> _PAGE_BITS].append(place)
            # A page of which much is read is about to be changed or emptied.
            busy = [n for n, wanted in places.items() if len(wanted) > _PAGE_SLOTS // 4]
            self._load(number << _PAGE_BITS for number in busy)
            for place in chain.from_iterable(map(places.pop, busy)):
                entries[place] = self._entries.get(slots[place])
            for number, text in self._read(self._filed_pages.intersection(places)):
                items = _split(text)
                for place in places[number]:
                    entries[place] = _decode_one(items[slots[place] % _PAGE_SLOTS])
            self._keep_within_memory()
        return entries

    def put_each(self, slots: Sequence[int], entries: Sequence[Entry]) -> None:
        pages, inner = _whole_pages(slots)
        highest = slots[-1] if pages else max(slots, default=0)
        if pages:
            # Most runs of slots are new ones, which hide nothing.
            if slots[0] <= self._highest[slots[0] >= FIRST_FINISHED_SLOT]:
                self._forget(slots[inner])
            starts = range(inner.start, inner.stop, _PAGE_SLOTS)
            texts = [_encode(entries[start : start + _PAGE_SLOTS]) for start in starts]
            self._write(dict(zip(pages, texts, strict=True)))
            slots = [*slots[: inner.start], *slots[inner.stop :]]
            entries = [*entries[: inner.start], *entries[inner.stop :]]
        self._entries.update(zip(slots, entries, strict=True))
        is_finished = highest >= FIRST_FINISHED_SLOT
        self._highest[is_finished] = max(self._highest[is_finished], highest)
        self._bytes_at_most += _size(entries)
        self._keep_within_memory()

    def delete_each(self, slots: Sequence[int]) -> None:
        pages, inner = _whole_pages(slots)
        if pages:
            self._erase(self._filed_pages.intersection(pages))
        self._load([*slots[: inner.start], *slots[inner.stop :]])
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

    def close(self) -> None:
        """Give the memory and the file back."""
        self._entries.clear()
        if self._file is not None:
            self._file.close()
            self._file = None

    def _forget(self, slots: Sequence[int]) -> None:
        deque(map(self._entries.pop, slots, repeat(None)), maxlen=0)

    def _load(self, slots: Iterable[int]) -> None:
        """Move the pages of these slots from the file into memory."""
        pages = self._filed_pages.intersection([slot >> _PAGE_BITS for slot in slots])
        for number, text in self._read(pages):
            page = _decode(text)
            filed = compress(enumerate(page, number << _PAGE_BITS), page)
            deque(starmap(self._entries.setdefault, filed), maxlen=0)
            self._bytes_at_most += len(text) + _PAGE_SLOTS * _ENTRY_OVERHEAD
        self._erase(pages)

    def _read(self, pages: set[int]) -> Iterator[tuple[int, bytes]]:
        if pages:
            with self._spill_file() as file:
                query = "SELECT * FROM pages WHERE number IN (SELECT value FROM json_each(?))"
                yield from file.execute(query, (msgspec.json.encode(pages).decode(),))

    def _write(self, pages: dict[int, bytes]) -> None:
        with self._spill_file() as file:
            file.executemany("REPLACE INTO pages VALUES (?, ?)", pages.items())
        self._filed_pages.update(pages)

    def _erase(self, pages: set[int]) -> None:
        if pages:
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
        by_page: dict[int, list[int]] = defaultdict(list)
        for slot in self._entries:
            by_page[slot >> _PAGE_BITS].append(slot)
        for number, slots in by_page.items():
            page: list[msgspec.Raw | Entry | None] = [None] * _PAGE_SLOTS
            for _, text in self._read({number} & self._filed_pages):
                page = list(_split(text))
            for slot in slots:
                page[slot % _PAGE_SLOTS] = self._entries[slot]
            self._write({number: _encode(page)})
        self._entries.clear()
        self._bytes_at_most = 0

    @contextmanager
    def _spill_file(self) -> Iterator[sqlite3.Connection]:
        try:
            if self._file is None:
                # SQLite unlinks a database without a name as soon as it has opened it.
                self._file = sqlite3.connect("", check_same_thread=False)
                self._file.execute("PRAGMA journal_mode = OFF")
                self._file.execute("PRAGMA page_size = 32768")
                self._file.execute("PRAGMA secure_delete = OFF")
                self._file.execute("CREATE TABLE pages (number INTEGER PRIMARY KEY, page BLOB)")
            yield self._file
        except sqlite3.Error as error:
            raise GndError(
                f"cannot keep the requests in a temporary file: {error}; "
                "free some space, or point TMPDIR at a larger disk"
            ) from error


def _size(entries: Sequence[Entry]) -> int:
    text = sum([len(entry[1]) + len(entry[2]) for entry in entries])
    return text + _ENTRY_OVERHEAD * len(entries)


def _whole_pages(slots: Sequence[int]) -> tuple[range, slice]:
    """The pages that a range of slots covers, and their place in it."""
    if not isinstance(slots, range):
        return range(0), slice(0, 0)
    pages = range(-(-slots.start // _PAGE_SLOTS), slots.stop // _PAGE_SLOTS)
    first = pages.start * _PAGE_SLOTS - slots.start
    return pages, slice(first, first + len(pages) * _PAGE_SLOTS)


def scratch_copy(store: Store | None) -> ScratchStore:
    """For an engine that must leave the original as it is. The caller closes it."""
    copy, after = ScratchStore(), 0
    if store:
        copy.write_values(store.read_values())
        while page := store.scan(after, 10_000):
            copy.put_each([slot for slot, _ in page], [entry for _, entry in page])
            after = page[-1][0]
    return copy
