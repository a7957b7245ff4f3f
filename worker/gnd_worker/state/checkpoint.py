"""One partition's state as of one step of its journal, in a SQLite file."""

import sqlite3
from collections.abc import Mapping, Sequence, Sized
from contextlib import suppress
from itertools import chain
from pathlib import Path
from zlib import crc32

import msgspec

from gnd_worker.model.errors import GndError
from gnd_worker.state.database import diagnosed, open_for_reading, open_for_writing
from gnd_worker.state.entry_table import EntryTable
from gnd_worker.state.steps import Changes, PartitionProgress
from gnd_worker.state.store import Entry

VERSION = 1
_SIDE_FILES = ("-wal", "-shm", "")
_VALUES_A_STATEMENT = 128


class Head(msgspec.Struct, frozen=True):
    """Where a state stands in its journal. `base` and `behind` are as in a step."""

    journal: str
    journal_id: str
    offset: int
    progress: PartitionProgress
    base: int | None
    behind: int
    since: int
    """The state holds every step above this offset."""
    whole: bool
    """False while a state that is rebuilt from nothing has not met a whole snapshot."""


class _Contents(msgspec.Struct):
    version: int
    head: Head
    tables: dict[str, int | None]
    """Every network, with the number of its table of entries if it has one."""
    checksum: int
    plain_bytes: int


class Checkpoint:
    """Reads as empty until first written. Raises `DiskError` and `DamageError`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.head: Head | None = None
        self.size_bytes = 0
        self.plain_bytes = 0
        """The size of what it holds, before compression."""
        self._open_tables: dict[str, EntryTable] = {}
        self._database: sqlite3.Connection | None = None
        self._tables: dict[str, int | None] = {}
        self._checksum = 0

    def open(self, *, read_only: bool = False) -> None:
        """Take up the file, if there is one. For writing, all of it is checked first."""
        with diagnosed(self.path):
            if not self.path.exists():
                return
            self._database = (open_for_reading if read_only else open_for_writing)(self.path)
            contents = self._read_contents(self._database)
            self._tables, self._checksum = contents.tables, contents.checksum
            if not read_only:
                self._verify(self._database)
            self.head, self.size_bytes = contents.head, _size(self._database)
            self.plain_bytes = contents.plain_bytes

    def networks(self) -> list[str]:
        return list(self._tables)

    def get_each(self, network: str, slots: Sequence[int]) -> dict[int, Entry | None]:
        with diagnosed(self.path):
            table = self._table(network)
            return table.get_each(slots) if table else {}

    def scan(self, network: str, after: int, limit: int) -> list[tuple[int, Entry]]:
        with diagnosed(self.path):
            table = self._table(network)
            return table.scan(after, limit) if table else []

    def values(self, network: str) -> dict[str, bytes]:
        if self._database is None or network not in self._tables:
            return {}
        with diagnosed(self.path):
            query = "SELECT name, crc, value FROM named WHERE network = ?"
            rows = self._database.execute(query, (network,)).fetchall()
            if any(crc != _value_crc(network, name, value) for name, crc, value in rows):
                raise ValueError("a value fails its checksum")
            return {name: value for name, _, value in rows}

    def write(self, changes: Mapping[str, Changes], head: Head) -> None:
        """All of it or nothing."""
        with diagnosed(self.path):
            if self._database is None:
                self._unlink()
                self._database = open_for_writing(self.path)
            database = self._database
            contents = _Contents(
                VERSION, head, dict(self._tables), self._checksum, self.plain_bytes
            )
            self._open_tables.clear()
            database.execute("BEGIN IMMEDIATE")
            with database:
                if self.head is None:
                    database.execute("CREATE TABLE contents (crc INTEGER, body BLOB)")
                    database.execute(
                        "CREATE TABLE named (network TEXT, name TEXT, crc INTEGER, value BLOB, "
                        "PRIMARY KEY (network, name))"
                    )
                for network, changed in changes.items():
                    _write_network(database, contents, network, changed)
                body = msgspec.msgpack.encode(contents)
                query = "REPLACE INTO contents (rowid, crc, body) VALUES (1, ?, ?)"
                database.execute(query, (crc32(body), body))
                size = _size(database)
        self.head, self.size_bytes, self.plain_bytes = head, size, contents.plain_bytes
        self._tables, self._checksum = contents.tables, contents.checksum

    def close(self) -> None:
        if self._database is not None:
            with suppress(sqlite3.Error):
                self._database.close()
        self._database, self.head, self.size_bytes = None, None, 0
        self._tables, self._open_tables, self._checksum, self.plain_bytes = {}, {}, 0, 0

    def delete(self) -> None:
        """Start again from nothing."""
        self.close()
        with diagnosed(self.path):
            self._unlink()

    def set_aside(self, suffix: str) -> Path:
        """As `delete`, but the file is kept under another name, in place of the last such."""
        self.close()
        aside = self.path.with_name(f"{self.path.name}.{suffix}")
        with diagnosed(self.path):
            for side in _SIDE_FILES:
                Path(f"{aside}{side}").unlink(missing_ok=True)
                with suppress(FileNotFoundError):
                    Path(f"{self.path}{side}").replace(f"{aside}{side}")
        return aside

    def _unlink(self) -> None:
        for side in _SIDE_FILES:
            Path(f"{self.path}{side}").unlink(missing_ok=True)

    def _table(self, network: str) -> EntryTable | None:
        number = self._tables.get(network)
        if self._database is None or number is None:
            return None
        if network not in self._open_tables:
            self._open_tables[network] = EntryTable(self._database, number)
        return self._open_tables[network]

    def _read_contents(self, database: sqlite3.Connection) -> _Contents:
        crc, body = database.execute("SELECT crc, body FROM contents").fetchone()
        if crc != crc32(body):
            raise ValueError("its table of contents fails its checksum")
        if (version := msgspec.msgpack.decode(body)["version"]) > VERSION:
            raise GndError(
                f"{self.path} has format {version}, and this release reads up to {VERSION}; "
                "upgrade gnd-worker"
            )
        return msgspec.msgpack.decode(body, type=_Contents)

    def _verify(self, database: sqlite3.Connection) -> None:
        """No row is missing or extra. Each row's own checksum is tested whenever it is read."""
        verdict = database.execute("PRAGMA quick_check(1)").fetchone()[0]
        if verdict != "ok":
            raise ValueError(" ".join(verdict.split()))
        total = 0
        for network in self._tables:
            query = "SELECT sum(crc) FROM named WHERE network = ?"
            total += database.execute(query, (network,)).fetchone()[0] or 0
            if table := self._table(network):
                total += table.checksum()
        if total != self._checksum:
            raise ValueError("its rows do not add up to its checksum")


def _write_network(
    database: sqlite3.Connection, contents: _Contents, network: str, changes: Changes
) -> None:
    number = contents.tables.setdefault(network, None)
    if changes.entries:
        if number is None:
            number = contents.tables[network] = list(contents.tables).index(network)
            EntryTable(database, number).create()
        change = EntryTable(database, number).write(changes.entries)
        contents.checksum += change.checksum
        contents.plain_bytes += change.plain_bytes
    values = list(changes.values.items())
    for start in range(0, len(values), _VALUES_A_STATEMENT):
        _write_values(
            database, contents, network, dict(values[start : start + _VALUES_A_STATEMENT])
        )


def _write_values(
    database: sqlite3.Connection, contents: _Contents, network: str, values: dict[str, bytes | None]
) -> None:
    """Few statements, as each hands the interpreter's lock to another thread and waits for it."""
    query = f"SELECT sum(crc), sum(length(name) + length(value)) {_among(values)}"
    old_checksum, old_bytes = database.execute(query, (network, *values)).fetchone()
    rows = [(network, n, _value_crc(network, n, v), v) for n, v in values.items() if v is not None]
    if len(rows) < len(values):
        removed = [name for name, value in values.items() if value is None]
        database.execute(f"DELETE {_among(removed)}", (network, *removed))
    if rows:
        marks = ",".join(["(?, ?, ?, ?)"] * len(rows))
        database.execute(
            f"INSERT INTO named VALUES {marks} ON CONFLICT (network, name) "
            "DO UPDATE SET crc = excluded.crc, value = excluded.value",
            list(chain.from_iterable(rows)),
        )
    contents.checksum += sum(row[2] for row in rows) - (old_checksum or 0)
    contents.plain_bytes += sum(len(row[1]) + len(row[3]) for row in rows) - (old_bytes or 0)


def _among(names: Sized) -> str:
    return f"FROM named WHERE network = ? AND name IN ({','.join('?' * len(names))})"


def _value_crc(network: str, name: str, value: bytes) -> int:
    return crc32(value, crc32(f"{network}\0{name}".encode()))


def _size(database: sqlite3.Connection) -> int:
    query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    return int(database.execute(query).fetchone()[0])
