"""A four-way min-heap of (key, item) on two arrays. The caller keeps its size, and room for it."""

from gnd_worker.oracles.compiled import Floats, Ints, inlined


@inlined
def push(keys: Floats, items: Ints, size: int, key: float, item: int) -> int:
    """Add an item, and return the new size."""
    hole = size
    while hole > 0:
        parent = (hole - 1) >> 2
        if keys[parent] <= key:
            break
        keys[hole] = keys[parent]
        items[hole] = items[parent]
        hole = parent
    keys[hole] = key
    items[hole] = item
    return size + 1


@inlined
def pop(keys: Floats, items: Ints, size: int) -> int:
    """Remove the least item, keys[0] and items[0], and return the new size."""
    size -= 1
    key = keys[size]
    hole = 0
    while 4 * hole + 1 < size:
        least = 4 * hole + 1
        least_key = keys[least]
        for child in range(least + 1, min(least + 4, size)):
            if keys[child] < least_key:
                least = child
                least_key = keys[child]
        if key <= least_key:
            break
        keys[hole] = least_key
        items[hole] = items[least]
        hole = least
    keys[hole] = key
    items[hole] = items[size]
    return size
