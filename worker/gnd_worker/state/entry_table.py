"""One network's entries in a checkpoint. Each row has a checksum, as SQLite has none.

Rows go in and out by the hundred: SQLite gives up Python's global lock for each result row and each
statement, and a busy process takes milliseconds to hand it back.
"""

import sqlite3
from collections.abc import Mapping
from zlib import crc32

import msgspec

from gnd_worker.engine.store import Entry

_ROWS_A_STATEMENT = 256
_ROWS_A_SCAN = 4096
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Entry).decode
_decode_all = msgspec.msgpack.Decoder(list[Entry]).decode
_split = msgspec.msgpack.Decoder(list[msgspec.Raw]).decode


class EntryTable:
    """Reads raise ValueError for a row that fails its checksum."""

    def __init__(self, database: sqlite3.Connection, number: int) -> None:
        self._run = database.execute
        self._name = f"entries_{number}"

    def create(self) -> None:
        self._run(f"CREATE TABLE {self._name} (slot INTEGER PRIMARY KEY, crc INTEGER, entry BLOB)")

    def checksum(self) -> int:
        """The sum over all rows, which shows whether any is missing."""
        return int(self._run(f"SELECT sum(crc) FROM {self._name}").fetchone()[0] or 0)

    def get(self, slot: int) -> Entry | None:
        row = self._run(f"SELECT crc, entry FROM {self._name} WHERE slot = ?", (slot,)).fetchone()
        if row is None:
            return None
        if row[0] != crc32(row[1], slot):
            raise ValueError("a request fails its checksum")
        return _decode(row[1])

    def scan(self, after: int, limit: int) -> list[tuple[int, Entry]]:
        """At most `limit` entries above a slot, in order, and none only at the end."""
        try:
            slot_list, checksum, joined = self._run(
                "SELECT json_group_array(slot), sum(crc), CAST(group_concat(entry, '') AS BLOB) "
                f"FROM (SELECT * FROM {self._name} WHERE slot > ? ORDER BY slot LIMIT ?)",
                (after, min(limit, _ROWS_A_SCAN)),
            ).fetchone()
        except sqlite3.DataError:
            if limit <= _ROWS_A_STATEMENT:
                raise
            return self.scan(after, _ROWS_A_STATEMENT)  # Too many bytes for one result.
        slots = msgspec.json.decode(slot_list)
        if not slots:
            return []
        # A MessagePack array's header, and then its items one after another.
        array = b"\xdd" + len(slots).to_bytes(4) + joined
        if checksum != sum(map(crc32, _split(array), slots)):
            raise ValueError("a request fails its checksum")
        return list(zip(slots, _decode_all(array), strict=True))

    def write(self, entries: Mapping[int, Entry | None]) -> int:
        """Returns the change in `checksum`."""
        among = f"FROM {self._name} WHERE slot IN (SELECT value FROM json_each(?))"
        before = self._run(f"SELECT sum(crc) {among}", (_as_json(list(entries)),)).fetchone()[0]
        if None in entries.values():
            emptied = [slot for slot, entry in entries.items() if entry is None]
            self._run(f"DELETE {among}", (_as_json(emptied),))
            entries = {slot: entry for slot, entry in entries.items() if entry is not None}
        bodies = list(map(_encode, entries.values()))
        checksums = list(map(crc32, bodies, entries))
        cells: list[object] = [None] * (3 * len(bodies))
        cells[0::3], cells[1::3], cells[2::3] = entries, checksums, bodies
        start, rows = 0, _ROWS_A_STATEMENT
        while start < len(cells):
            # Few statement lengths, so that each is prepared once.
            while start + 3 * rows > len(cells):
                rows //= 4
            marks = ",".join(["(?,?,?)"] * rows)
            self._run(f"REPLACE INTO {self._name} VALUES {marks}", cells[start : start + 3 * rows])
            start += 3 * rows
        return sum(checksums) - int(before or 0)


def _as_json(slots: list[int]) -> str:
    return msgspec.json.encode(slots).decode()
