"""A store for one run, whose memory stays bounded however long the recording is."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import msgspec

from gnd_worker.model.errors import GndError
from gnd_worker.state.store import Entry

# Neighbouring slots are written together, which costs a fraction of a row each.
_PAGE_BITS = 5
_PAGE_SLOTS = 1 << _PAGE_BITS
# What a page costs in Python objects, beyond its text.
_PAGE_OVERHEAD = 200 * _PAGE_SLOTS
_WRITE_PAGE = "REPLACE INTO pages VALUES (?, ?)"
_Page = list[Entry | None]
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Page).decode


class ScratchStore:
    """Keeps the pages in use in memory and the rest in a temporary file that no exit leaves."""

    def __init__(self, memory_bytes: int = 8 << 20) -> None:
        self._memory_bytes = memory_bytes
        self._open: dict[int, _Page] = {}
        self._open_bytes = 0
        self._values: dict[str, bytes] = {}
        self._file: sqlite3.Connection | None = None

    def get(self, slot: int) -> Entry | None:
        entry = self._page(slot >> _PAGE_BITS)[slot % _PAGE_SLOTS]
        self._keep_within_memory()
        return entry

    def put(self, first_slot: int, entries: Sequence[Entry]) -> None:
        whole_pages, done = [], 0
        while done < len(entries):
            number, place = divmod(first_slot + done, _PAGE_SLOTS)
            some = entries[done : done + _PAGE_SLOTS - place]
            done += len(some)
            if len(some) == _PAGE_SLOTS and number not in self._open:
                whole_pages.append((number, _encode(some)))
            else:
                self._page(number)[place : place + len(some)] = some
                self._open_bytes += sum(len(content) + len(reply) for _, content, reply in some)
        if whole_pages:
            with self._spill_file() as file:
                file.executemany(_WRITE_PAGE, whole_pages)
        self._keep_within_memory()

    def delete(self, slot: int) -> None:
        self._page(slot >> _PAGE_BITS)[slot % _PAGE_SLOTS] = None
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
        self._open.clear()
        if self._file is not None:
            self._file.close()
            self._file = None

    def _page(self, number: int) -> _Page:
        page = self._open.get(number)
        if page is None:
            row = None
            if self._file is not None:
                with self._spill_file() as file:
                    query = "SELECT page FROM pages WHERE number = ?"
                    row = file.execute(query, (number,)).fetchone()
            page = self._open[number] = _decode(row[0]) if row else [None] * _PAGE_SLOTS
            self._open_bytes += _PAGE_OVERHEAD + (len(row[0]) if row else 0)
        return page

    def _keep_within_memory(self) -> None:
        if self._open_bytes > self._memory_bytes:
            self._spill()

    def _spill(self) -> None:
        pages = self._open.items()
        with self._spill_file() as file:
            file.executemany(
                _WRITE_PAGE,
                ((number, _encode(page)) for number, page in pages if any(page)),
            )
            emptied = ((number,) for number, page in pages if not any(page))
            file.executemany("DELETE FROM pages WHERE number = ?", emptied)
        self._open.clear()
        self._open_bytes = 0

    @contextmanager
    def _spill_file(self) -> Iterator[sqlite3.Connection]:
        try:
            if self._file is None:
                # SQLite unlinks a database without a name as soon as it has opened it.
                self._file = sqlite3.connect("", check_same_thread=False)
                self._file.execute("PRAGMA journal_mode = OFF")
                self._file.execute("PRAGMA page_size = 65536")
                self._file.execute("CREATE TABLE pages (number INTEGER PRIMARY KEY, page BLOB)")
            yield self._file
        except sqlite3.Error as error:
            raise GndError(
                f"cannot keep the requests in a temporary file: {error}; "
                "free some space, or point TMPDIR at a larger disk"
            ) from error
