"""A four-way min-heap of (key, item) on two arrays. The caller keeps its size, and room for it."""

from gnd_worker.compiled.kernels import Floats, Ints, as_index, inlined


@inlined
def push(keys: Floats, items: Ints, size: int, key: float, item: int) -> int:
    """Add an item, and return the new size."""
    hole = size
    while hole > 0:
        parent = (hole - 1) >> 2
        if keys[as_index(parent)] <= key:
            break
        _move(keys, items, parent, hole)
        hole = parent
    keys[as_index(hole)] = key
    items[as_index(hole)] = item
    return size + 1


@inlined
def pop(keys: Floats, items: Ints, size: int) -> int:
    """Remove the least item, keys[0] and items[0], and return the new size."""
    size -= 1
    key = keys[as_index(size)]
    hole = 0
    while 4 * hole + 1 < size:
        least = _least_child(keys, 4 * hole + 1, size - 1)
        if key <= keys[as_index(least)]:
            break
        _move(keys, items, least, hole)
        hole = least
    _move(keys, items, size, hole)
    return size


@inlined
def drop_stale(keys: Floats, items: Ints, size: int, distance: Floats) -> int:
    """Keep the nodes whose key is still their distance, and return the new size."""
    kept = 0
    for place in range(size):
        if keys[place] <= distance[items[place]]:
            kept = push(keys, items, kept, keys[place], items[place])
    return kept


@inlined
def _least_child(keys: Floats, first: int, last: int) -> int:
    """By arithmetic, since a processor cannot guess these comparisons. The first of equals wins."""
    second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
    left = first + int(keys[as_index(second)] < keys[as_index(first)])
    right = third + int(keys[as_index(fourth)] < keys[as_index(third)])
    return left + (right - left) * int(keys[as_index(right)] < keys[as_index(left)])


@inlined
def _move(keys: Floats, items: Ints, origin: int, place: int) -> None:
    keys[as_index(place)] = keys[as_index(origin)]
    items[as_index(place)] = items[as_index(origin)]
