"""From the hash of a request id to its slot in the store: 16 bytes an entry, the rest on disk.

An open-addressing table. Hashes may collide, so callers check the id that a slot holds. It is
rebuilt at each start, so Python's salted string hash serves.
"""

import numpy as np

from gnd_worker.compiled.kernels import Longs, in_place, inlined

_HASH, _SLOT = range(2)
_SMALLEST = 1 << 12


class IdIndex:
    """Grows and shrinks with what it holds."""

    def __init__(self) -> None:
        self.table: Longs = np.zeros((_SMALLEST, 2), np.int64)
        self.size = 0

    def reserve(self, more: int) -> None:
        """Make room, before a kernel inserts."""
        rows = len(self.table)
        while 4 * (self.size + more) > 3 * rows:
            rows *= 2
        if rows != len(self.table):
            self._resize(rows)

    def add(self, request_id: str, slot: int) -> None:
        self.reserve(1)
        insert(self.table, hash(request_id), slot)
        self.size += 1

    def add_all(self, ids: list[str], slots: list[int]) -> None:
        self.reserve(len(ids))
        _insert_all(self.table, np.array([list(map(hash, ids)), slots], np.int64).T.copy())
        self.size += len(ids)

    def remove(self, request_id: str, slot: int) -> None:
        _remove(self.table, hash(request_id), slot)
        self.size -= 1
        if len(self.table) > 4 * _SMALLEST and 8 * self.size < len(self.table):
            self._resize(len(self.table) // 2)

    def candidate(self, request_id: str, skip: int) -> int:
        """The next slot that may hold the id, after `skip` that did not; 0 if none."""
        return find(self.table, hash(request_id), skip)

    def _resize(self, rows: int) -> None:
        old, self.table = self.table, np.zeros((rows, 2), np.int64)
        _insert_all(self.table, old)


@inlined
def find(table: Longs, hashed: int, skip: int) -> int:
    """See `IdIndex.candidate`."""
    mask = len(table) - 1
    row = hashed & mask
    while table[row, _SLOT]:
        if table[row, _HASH] == hashed:
            if skip == 0:
                return int(table[row, _SLOT])
            skip -= 1
        row = (row + 1) & mask
    return 0


@inlined
def insert(table: Longs, hashed: int, slot: int) -> None:
    """The caller has reserved room, and counts the entry."""
    mask = len(table) - 1
    row = hashed & mask
    while table[row, _SLOT]:
        row = (row + 1) & mask
    table[row, _HASH], table[row, _SLOT] = hashed, slot


@in_place
def _insert_all(table: Longs, entries: Longs) -> None:
    for row in range(len(entries)):
        if entries[row, _SLOT]:
            insert(table, entries[row, _HASH], entries[row, _SLOT])


@in_place
def _remove(table: Longs, hashed: int, slot: int) -> None:
    """Later entries move up into the hole, so that churn leaves no tombstones."""
    mask = len(table) - 1
    hole = hashed & mask
    while table[hole, _SLOT] and table[hole, _SLOT] != slot:
        hole = (hole + 1) & mask
    row = (hole + 1) & mask
    while table[row, _SLOT]:
        if (row - table[row, _HASH]) & mask >= (row - hole) & mask:
            table[hole, _HASH], table[hole, _SLOT] = table[row, _HASH], table[row, _SLOT]
            hole = row
        row = (row + 1) & mask
    table[hole, _SLOT] = 0
