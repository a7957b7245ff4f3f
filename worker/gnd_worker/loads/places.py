"""Each distinct path, tree or option in use, stored once however many requests are on it.

A place is a record in one long array, and is known by its offset: a header, then its
resources. One that no request is on stays until the next `tidy`, ready to be used again.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Ints, as_long, in_place, inlined

# A record's header. FIRST_ROW starts the chain of its requests in `active`, or is NONE.
SOURCE, TARGET, FORM, LENGTH, FIRST_ROW, HEADER = range(6)
NONE = -1
# The array starts with two counters, so that no record has the offset 0.
_END, _RECORDS, FIRST_RECORD = range(3)
# Each block of the array has a bit for each resource, so that a search skips most blocks.
_BLOCK_BITS, _WORDS = 12, 128


class Places(NamedTuple):
    """What kernels read and update."""

    cells: Ints
    by_content: Ints
    """An open-addressing table of offsets."""
    blocks: Ints
    """For each block, its bits and then the offset of the first record that starts in it."""


def new_places() -> Places:
    """An empty table."""
    cells = np.zeros(256, np.int32)
    cells[_END] = FIRST_RECORD
    return Places(cells, np.zeros(64, np.int32), np.zeros((1, _WORDS + 1), np.int32))


def indexed(cells: Ints, resources: int, spare: int) -> Places:
    """The records in `cells`, with room for one of this many resources, and many more."""
    end, records = cells.item(_END), cells.item(_RECORDS) + spare
    size = 2 * (end + HEADER + resources) + 16 * spare + 256
    if not end + size // 2 <= len(cells) <= 4 * size:
        cells, old = np.empty(size, np.int32), cells
        cells[:end] = old[:end]
    table = Places(
        cells,
        np.zeros(64 << (records // 16).bit_length(), np.int32),
        np.zeros(((len(cells) >> _BLOCK_BITS) + 1, _WORDS + 1), np.int32),
    )
    _index_all(table)
    return table


@inlined
def can_hold(table: Places, resources: int) -> bool:
    """Whether there is room for one more record."""
    cells = table.cells
    has_cells = cells[_END] + HEADER + resources <= len(cells)
    return bool(has_cells and 2 * cells[_RECORDS] < len(table.by_content))


@inlined
def end_of(cells: Ints, place: int) -> int:
    """A record's resources are cells[place + HEADER:end]."""
    return as_long(place + HEADER + cells[place + LENGTH])


@inlined
def intern(table: Places, source: int, target: int, form: int, resources: Ints) -> int:
    """The offset of this place, which is added if new. The caller has checked `can_hold`."""
    cells = table.cells
    new = as_long(cells[_END])
    cells[new + SOURCE], cells[new + TARGET], cells[new + FORM] = source, target, form
    cells[new + LENGTH], cells[new + FIRST_ROW] = len(resources), NONE
    for index in range(len(resources)):
        cells[new + HEADER + index] = resources[index]
    found = _index(table, new)
    if found == new:
        cells[_END] += HEADER + len(resources)
        cells[_RECORDS] += 1
    return found


@in_place
def find_using(table: Places, resource: int, found: Ints) -> int:
    """Count the places in use that have the resource, and list as many as `found` holds."""
    cells, count = table.cells, 0
    for block in range(((cells[_END] - 1) >> _BLOCK_BITS) + 1):
        if table.blocks[block, (resource >> 5) % _WORDS] >> (resource & 31) & 1:
            place = as_long(table.blocks[block, _WORDS])
            while place < cells[_END] and place >> _BLOCK_BITS == block:
                uses = False
                for other in cells[place + HEADER : end_of(cells, place)]:
                    uses |= other == resource
                if uses and cells[place + FIRST_ROW] != NONE:
                    if count < len(found):
                        found[count] = place
                    count += 1
                place = end_of(cells, place)
    return count


@inlined
def forward_used(cells: Ints) -> None:
    """In each FIRST_ROW in use, put the offset that the record will have after `drop_unused`."""
    place = kept = FIRST_RECORD
    while place < cells[_END]:
        size = HEADER + cells[place + LENGTH]
        if cells[place + FIRST_ROW] != NONE:
            cells[place + FIRST_ROW] = kept
            kept += size
        place += size


@inlined
def drop_unused(cells: Ints) -> None:
    """Close the gaps, and leave every chain empty."""
    place = kept = FIRST_RECORD
    cells[_RECORDS] = 0
    while place < cells[_END]:
        size = HEADER + cells[place + LENGTH]
        if cells[place + FIRST_ROW] != NONE:
            for index in range(size):
                cells[kept + index] = cells[place + index]
            cells[kept + FIRST_ROW] = NONE
            cells[_RECORDS] += 1
            kept += size
        place += size
    cells[_END] = kept


@in_place
def _index_all(table: Places) -> None:
    place = as_long(FIRST_RECORD)
    while place < table.cells[_END]:
        _index(table, place)
        place = end_of(table.cells, place)


@in_place
def _index(table: Places, place: int) -> int:
    """The offset of an equal record, or else of this one, which can be found from now on."""
    cells, mask = table.cells, len(table.by_content) - 1
    hashed = (as_long(cells[place + SOURCE]) << 32) + cells[place + TARGET]
    for resource in cells[place + HEADER : end_of(cells, place)]:
        hashed = hashed * 1_000_003 + resource
    row = (((hashed ^ hashed >> 29) * 0x2545F4914F6CDD1D) >> 32) & mask
    while table.by_content[row]:
        if _are_equal(cells, place, as_long(table.by_content[row])):
            return as_long(table.by_content[row])
        row = (row + 1) & mask
    table.by_content[row] = place
    block = table.blocks[place >> _BLOCK_BITS]
    if not block[_WORDS]:
        block[_WORDS] = place
    for resource in cells[place + HEADER : end_of(cells, place)]:
        block[(resource >> 5) % _WORDS] |= 1 << (resource & 31)
    return place


@inlined
def _are_equal(cells: Ints, one: int, other: int) -> bool:
    for index in range(HEADER + cells[one + LENGTH]):
        if cells[one + index] != cells[other + index] and index != FIRST_ROW:
            return False
    return True
