"""Label setting: the exact search for a cheapest path within a limit."""

from typing import NamedTuple

import numpy as np

from gnd_worker.oracles.arcs import Arcs
from gnd_worker.oracles.compiled import Floats, Ints, compiled
from gnd_worker.oracles.heap import pop, push


class Measure(NamedTuple):
    """Something that adds up along a path."""

    by_arc: Floats
    left: Floats
    """By node: the least that is still to come on the way to the target."""
    most: float


@compiled
def set_labels(
    arcs: Arcs, price: Measure, delay: Measure, blend: Measure, source: int, target: int, room: int
) -> tuple[Ints, float]:
    """The arcs of the cheapest path under `price.most` that keeps to both other measures, if any.

    With them comes infinity, or, if `room` ran out, the least price of a path not looked at. A label
    is a path from the source. They leave the heap by price with the cheapest way on, so one counts
    only if it is faster than all before it at its node. O(L log L) for L labels, of at most `room`.
    Hernández and others, Artificial Intelligence 314, 2023.
    """
    fastest = np.empty(len(arcs.toll), np.float64)
    fastest[:] = np.inf
    # The system hands out only the pages that are written to.
    paid, taken = np.empty(room, np.float64), np.empty(room, np.float64)
    blended, keys = np.empty(room, np.float64), np.empty(room, np.float64)
    last_arc, before = np.empty(room, np.int32), np.empty(room, np.int32)
    items, way = np.empty(room, np.int32), np.empty(len(fastest), np.int32)
    paid[0] = taken[0] = blended[0] = 0.0
    size, count, work = push(keys, items, np.int64(0), price.left[source], np.int32(0)), 1, 0
    while size:
        key, label = keys[0], items[0]
        size = pop(keys, items, size)
        v = arcs.head[last_arc[label]] if label else source
        if taken[label] >= fastest[v]:
            continue
        fastest[v] = taken[label]
        if v == target:
            first = len(way)
            while label:
                first -= 1
                way[first], label = last_arc[label], before[label]
            return way[first:], np.inf
        degree = arcs.out_start[v + 1] - arcs.out_start[v]
        work += degree
        if count + degree > room or work > 20 * room:
            return way[:0], key
        for i in range(arcs.out_start[v], arcs.out_start[v + 1]):
            arc = arcs.out_arc[i]
            w = arcs.head[arc]
            paid[count] = paid[label] + price.by_arc[arc]
            taken[count] = taken[label] + delay.by_arc[arc]
            blended[count] = blended[label] + blend.by_arc[arc]
            if (
                taken[count] < fastest[w]
                and paid[count] + price.left[w] < price.most
                and taken[count] + delay.left[w] <= delay.most
                and blended[count] + blend.left[w] <= blend.most
            ):
                last_arc[count], before[count] = arc, label
                size = push(keys, items, size, paid[count] + price.left[w], np.int32(count))
                count += 1
    return way[:0], np.inf
