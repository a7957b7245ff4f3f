"""From the hash of a request id to its slot in the store: 16 bytes an entry, the rest on disk.

An open-addressing table. Hashes may collide, so callers check the id that a slot holds. It is
rebuilt at each start, so Python's salted string hash serves.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Longs, in_place, inlined
from gnd_worker.state.store import FIRST_FINISHED_SLOT

_HASH, _SLOT = range(2)
_SMALLEST = 1 << 8
# The entries of IdTables.counters. The finished ids have the slots from OLDEST up to NEXT.
_SIZE, OLDEST, NEXT, _WINDOW = range(4)


class IdTables(NamedTuple):
    """What kernels read and update."""

    table: Longs
    finished: Longs
    """A ring of the finished ids' hashes, so that forgetting one needs no read of the store."""
    counters: Longs


class IdIndex:
    """Grows and shrinks with what it holds. Fetch `tables` anew after `reserve`."""

    def __init__(self, retry_window: int) -> None:
        counters = np.array([0, *[FIRST_FINISHED_SLOT] * 2, min(retry_window, 1 << 59)], np.int64)
        self.tables = IdTables(np.zeros((_SMALLEST, 2), np.int64), np.zeros(1, np.int64), counters)

    def reserve(self, more: int) -> None:
        """Make room, before a kernel inserts."""
        table, finished, counters = self.tables
        size, oldest, newest, _ = counters.tolist()
        rows = len(table)
        while 4 * (size + more) > 3 * rows:
            rows *= 2
        if rows > 64 * _SMALLEST and 8 * (size + more) < rows:
            rows //= 2
        if rows != len(table):
            self.tables = self.tables._replace(table=np.zeros((rows, 2), np.int64))
            counters[_SIZE] = 0
            _insert_all(self.tables, table)
        if newest - oldest + more > len(finished):
            slots = np.arange(oldest, newest)
            ring = np.zeros(1 << (newest - oldest + more).bit_length(), np.int64)
            ring[slots % len(ring)] = finished[slots % len(finished)]
            self.tables = self.tables._replace(finished=ring)

    def restore(self, ids: list[str], slots: list[int]) -> None:
        """Take in stored entries, in the order of their slots."""
        self.reserve(len(ids))
        entries = np.array([list(map(hash, ids)), slots], np.int64).T.copy()
        _insert_all(self.tables, entries)
        _, ring, counters = self.tables
        if len(finished := entries[entries[:, _SLOT] >= FIRST_FINISHED_SLOT]):
            if counters[OLDEST] == counters[NEXT]:
                counters[OLDEST] = finished[0, _SLOT]
            counters[NEXT] = finished[-1, _SLOT] + 1
            ring[finished[:, _SLOT] % len(ring)] = finished[:, _HASH]


@inlined
def find(table: Longs, hashed: int, skip: int) -> int:
    """The next slot that may hold the id, after `skip` that did not; 0 if none."""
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
def insert(ids: IdTables, hashed: int, slot: int) -> None:
    """The caller has reserved room."""
    table, mask = ids.table, len(ids.table) - 1
    row = hashed & mask
    while table[row, _SLOT]:
        row = (row + 1) & mask
    table[row, _HASH], table[row, _SLOT] = hashed, slot
    ids.counters[_SIZE] += 1


@in_place
def retire(ids: IdTables, hashed: int, slot: int) -> None:
    """Give an id the next finished slot in place of this one, which is 0 if it had none.

    The oldest beyond the window is forgotten.
    """
    counters, mask = ids.counters, len(ids.finished) - 1
    if slot:
        remove(ids, hashed, slot)
    insert(ids, hashed, counters[NEXT])
    ids.finished[counters[NEXT] & mask] = hashed
    counters[NEXT] += 1
    while counters[NEXT] - counters[OLDEST] > counters[_WINDOW]:
        remove(ids, ids.finished[counters[OLDEST] & mask], counters[OLDEST])
        counters[OLDEST] += 1


@in_place
def retire_each(ids: IdTables, hashes: Longs, slots: Longs) -> None:
    for index in range(len(slots)):
        retire(ids, hashes[index], slots[index])


@in_place
def remove(ids: IdTables, hashed: int, slot: int) -> None:
    """Later entries move up into the hole, so that churn leaves no tombstones."""
    table, mask = ids.table, len(ids.table) - 1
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
    ids.counters[_SIZE] -= 1


@in_place
def _insert_all(ids: IdTables, entries: Longs) -> None:
    for row in range(len(entries)):
        if entries[row, _SLOT]:
            insert(ids, entries[row, _HASH], entries[row, _SLOT])
