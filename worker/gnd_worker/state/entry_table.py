"""One network's entries in a checkpoint, a block of neighbouring slots to a row.

New requests fill slots in order, so blocks make them cheap to write and let them compress.
Each row has a checksum, as SQLite has none.
"""

import sqlite3
from bisect import bisect_left
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple
from zlib import crc32

import lz4.block
import msgspec

from gnd_worker.state.store import Entry

_SLOTS = 32
_encode = msgspec.msgpack.Encoder().encode
_decode_one = msgspec.msgpack.Decoder(Entry | None).decode
_decode_all = msgspec.msgpack.Decoder(list[Entry | None]).decode
_split = msgspec.msgpack.Decoder(list[msgspec.Raw]).decode
_EMPTY_BLOCK = _encode([None] * _SLOTS)


class Change(NamedTuple):
    """What a write added to the sums over all rows."""

    checksum: int
    plain_bytes: int


class EntryTable:
    """Reads raise ValueError for a row that fails its checksum. After a write, make a new one."""

    def __init__(self, database: sqlite3.Connection, number: int) -> None:
        self._database, self._name = database, f"entries_{number}"
        self._last_read: tuple[int, list[msgspec.Raw]] = -1, []

    def create(self) -> None:
        columns = "block INTEGER PRIMARY KEY, crc INTEGER, entries BLOB"
        self._database.execute(f"CREATE TABLE {self._name} ({columns})")

    def checksum(self) -> int:
        """The sum over all rows, which shows whether any is missing."""
        return int(self._database.execute(f"SELECT sum(crc) FROM {self._name}").fetchone()[0] or 0)

    def get_each(self, slots: Sequence[int]) -> dict[int, Entry | None]:
        """Each block is read once, and only the entries asked for are decoded."""
        slots_of, found = _by_block(sorted(set(slots))), {}
        if self._last_read[0] in slots_of:
            block, items = self._last_read
            found = {slot: _decode_one(items[slot % _SLOTS]) for slot in slots_of.pop(block)}
        for block, crc, packed in self._blocks(slots_of):
            items = _split(_unpack(block, crc, packed))
            self._last_read = block, items
            for slot in slots_of[block]:
                found[slot] = _decode_one(items[slot % _SLOTS])
        return found

    def scan(self, after: int, limit: int) -> list[tuple[int, Entry]]:
        """At most `limit` entries above a slot, in order, and none only at the end."""
        # The first block may hold nothing above the slot, but no block is empty.
        first, blocks = (after + 1) // _SLOTS, max(2, limit // _SLOTS)
        found: list[tuple[int, Entry]] = []
        for block, crc, packed in self._rows("block >= ? ORDER BY block LIMIT ?", first, blocks):
            entries = enumerate(_decode_all(_unpack(block, crc, packed)), block * _SLOTS)
            found += [(slot, entry) for slot, entry in entries if entry and slot > after]
        return found[:limit]

    def write(self, entries: Mapping[int, Entry | None]) -> Change:
        slots_of = _by_block(sorted(entries))
        old_rows = self._blocks(slots_of)
        old = {row[0]: row for row in old_rows}
        checksum, plain_bytes = -sum(crc for _, crc, _ in old_rows), 0
        rows, emptied = [], []
        for block, slots in slots_of.items():
            before = _unpack(*old[block]) if block in old else _EMPTY_BLOCK
            items: list[msgspec.Raw | Entry | None] = list(map(entries.__getitem__, slots))
            if len(slots) < _SLOTS:
                changed, items = items, list(_split(before))
                for slot, entry in zip(slots, changed, strict=True):
                    items[slot % _SLOTS] = entry
            plain = _encode(items)
            plain_bytes += len(plain) - len(before)
            if plain == _EMPTY_BLOCK:
                emptied += [(block,)] if block in old else []
            else:
                packed = lz4.block.compress(plain)
                rows.append((block, crc32(packed, block), packed))
        self._database.executemany(f"DELETE FROM {self._name} WHERE block = ?", emptied)
        self._database.executemany(f"REPLACE INTO {self._name} VALUES (?, ?, ?)", rows)
        return Change(checksum + sum(crc for _, crc, _ in rows), plain_bytes)

    def _blocks(self, blocks: Collection[int]) -> list[tuple[int, int, bytes]]:
        if len(blocks) <= 1:
            return self._rows("block = ?", *blocks) if blocks else []
        wanted = msgspec.json.encode(list(blocks)).decode()
        return self._rows("block IN (SELECT value FROM json_each(?))", wanted)

    def _rows(self, condition: str, *values: object) -> list[tuple[int, int, bytes]]:
        query = f"SELECT block, crc, entries FROM {self._name} WHERE {condition}"
        return self._database.execute(query, values).fetchall()


def _by_block(slots: list[int]) -> dict[int, list[int]]:
    blocks, start = {}, 0
    while start < len(slots):
        block = slots[start] // _SLOTS
        end = bisect_left(slots, (block + 1) * _SLOTS, start, min(start + _SLOTS, len(slots)))
        blocks[block], start = slots[start:end], end
    return blocks


def _unpack(block: int, crc: int, packed: bytes) -> bytes:
    if crc != crc32(packed, block):
        raise ValueError("a block of requests fails its checksum")
    plain: bytes = lz4.block.decompress(packed)
    return plain
