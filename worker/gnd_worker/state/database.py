"""Opening a checkpoint's SQLite file, and telling a failing disk from a damaged file."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gnd_worker.model.errors import GndError

# Each network has a table, and so statements, of its own.
_STATEMENTS = 1024
_DISK_CODES = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_PERM,
}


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
    database = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, isolation_level=None)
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
