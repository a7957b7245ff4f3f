"""Checkpoints: a partition's state as of one step of its journal, in a SQLite file of its own."""

import fcntl
import os
import re
import sqlite3
from collections.abc import Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from zlib import crc32

import msgspec

from gnd_worker.model.errors import GndError, InputError
from gnd_worker.state.entry_table import EntryTable
from gnd_worker.state.steps import Changes, PartitionProgress
from gnd_worker.state.store import Entry

# Each network has a table, and so statements, of its own.
_STATEMENTS = 1024
_DISK_CODES = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_PERM,
}

VERSION = 1
_SIDE_FILES = ("-wal", "-shm", "")
_VALUES_A_STATEMENT = 128


class DiskError(GndError):
    """The disk is full or failing. The last checkpoint stands."""


class DamageError(GndError):
    """The file does not hold what was written to it."""


@contextmanager
def diagnosed(path: Path) -> Iterator[None]:
    """Turns whatever a bad disk or a garbled file can raise into the two errors above."""
    try:
        yield
    except OSError as error:
        raise DiskError(f"{path}: {error.strerror}") from error
    except (sqlite3.Error, ValueError, TypeError, OverflowError) as error:
        on_disk = getattr(error, "sqlite_errorcode", 0) & 0xFF in _DISK_CODES
        raise (DiskError if on_disk else DamageError)(f"{path}: {error}") from error


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Creates the file if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        return _open(path, "NORMAL")
    except sqlite3.OperationalError:
        # Letting others read takes a small extra file, for which a full disk has no room.
        return _open(path, "EXCLUSIVE")


def open_for_reading(path: Path) -> sqlite3.Connection:
    """Sees one checkpoint, even while a worker writes later ones."""
    address = f"{path.resolve().as_uri()}?mode=ro"
    database = sqlite3.connect(address, uri=True, isolation_level=None, check_same_thread=False)
    database.execute("BEGIN")
    return database


def _open(path: Path, locking: str) -> sqlite3.Connection:
    database = sqlite3.connect(
        path, isolation_level=None, check_same_thread=False, cached_statements=_STATEMENTS
    )
    try:
        database.execute(f"PRAGMA locking_mode = {locking}")
        # No reply waits for the disk. If a power cut tears the file, its checksums show it, and
        # the journal rebuilds it.
        database.execute("PRAGMA synchronous = OFF")
        if path.stat().st_size == 0:
            # The file shrinks as requests are released.
            database.execute("PRAGMA auto_vacuum = FULL")
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA secure_delete = OFF")
        database.execute("PRAGMA cache_size = -8000")
        database.execute(f"PRAGMA journal_size_limit = {4 << 20}")
        database.execute("BEGIN IMMEDIATE")
        database.execute("ROLLBACK")
    except BaseException:
        database.close()
        raise
    return database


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

    def frozen(self) -> "Checkpoint":
        """As it is now, whatever is written later. Another thread may read it, and closes it."""
        copy = Checkpoint(self.path)
        if self._database is None or self.head is None:
            return copy
        try:
            with diagnosed(self.path):
                if self._database.execute("PRAGMA locking_mode").fetchone()[0] == "exclusive":
                    raise DiskError(f"{self.path}: it was opened on a full disk, so is not shared")
            copy.open(read_only=True)
            if copy.head != self.head:
                raise DiskError(f"{self.path}: it was removed or replaced while in use")
        except GndError:
            copy.close()
            raise
        return copy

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


class StateFolder:
    """Anyone may read it. A worker holds `lock` while it writes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock: int | None = None

    def lock(self) -> None:
        """The system lets go of the lock however the process ends."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.path / "lock", os.O_RDWR | os.O_CREAT, 0o644)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.unlock()
            raise InputError(
                f"the state folder {self.path} is in use by another worker; "
                "give each worker a --state-dir of its own"
            ) from None
        except OSError as error:
            self.unlock()
            raise InputError(
                f"cannot write in the state folder {self.path}: {error.strerror}; "
                "choose another with --state-dir"
            ) from None

    def unlock(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def partitions(self) -> list[int]:
        """Those that have a checkpoint here."""
        names = (file.name for file in self.path.glob("partition-*.sqlite"))
        matches = (re.fullmatch(r"partition-(\d+)\.sqlite", name) for name in names)
        return sorted(int(match[1]) for match in matches if match)

    def checkpoint(self, partition: int) -> Checkpoint:
        """Not opened yet."""
        return Checkpoint(self.path / f"partition-{partition}.sqlite")
