"""Label setting: the exact search for a cheapest path within a limit."""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Floats, Ints, compiled
from gnd_worker.oracles.arcs import Arcs


class Measure(NamedTuple):
    """Something that adds up along a path."""

    by_arc: Floats
    left: Floats
    """By node: the least that is still to come on the way to the target."""
    most: float


@compiled
def set_labels(
    arcs: Arcs,
    price: Measure,
    delay: Measure,
    blend: Measure,
    fastest_arc: Ints,
    source: int,
    room: int,
) -> tuple[Ints, int, float]:
    """The cheapest path under `price.most` that keeps to both other measures.

    `fastest_arc` is each node's first arc on its fastest way to the target. Returns the path's
    arcs up to the node from which it takes that way, that node or -1 if there is no path, and
    infinity or, if `room` ran out, the least price of a path not looked at.

    A label is a path from the source. Labels leave the heap by price with the cheapest way on, so
    one counts only if it is faster than all before it at its node, as in bi-objective A*.
    O(L log L) for L labels, of at most `room`.
    """
    fastest_price = _prices_along(arcs.head, fastest_arc, price.by_arc)
    fastest = np.empty(len(arcs.toll), np.float64)
    fastest[:] = np.inf
    # The system hands out only the pages that are written to.
    paid, taken = np.empty(room, np.float64), np.empty(room, np.float64)
    blended, keys = np.empty(room, np.float64), np.empty(room, np.float64)
    last_arc, before = np.empty(room, np.int32), np.empty(room, np.int32)
    items, way = np.empty(room, np.int32), np.empty(len(fastest), np.int32)
    paid[0] = taken[0] = blended[0] = 0.0
    size, count, work = push(keys, items, 0, price.left[source], 0), 1, 0
    best, best_label, best_node, unexplored = price.most, 0, -1, np.inf
    while size and keys[0] < best:
        key, label = keys[0], items[0]
        size = pop(keys, items, size)
        v = arcs.head[last_arc[label]] if label else source
        if taken[label] >= fastest[v]:
            continue
        fastest[v] = taken[label]
        if paid[label] + fastest_price[v] < best:
            best, best_label, best_node = paid[label] + fastest_price[v], label, v
        degree = arcs.out_start[v + 1] - arcs.out_start[v]
        work += degree
        if count + degree > room or work > 20 * room:
            unexplored = key
            break
        for i in range(arcs.out_start[v], arcs.out_start[v + 1]):
            arc = arcs.out_arc[i]
            w = arcs.head[arc]
            paid[count] = paid[label] + price.by_arc[arc]
            taken[count] = taken[label] + delay.by_arc[arc]
            blended[count] = blended[label] + blend.by_arc[arc]
            if (
                taken[count] < fastest[w]
                and paid[count] + price.left[w] < best
                and taken[count] + delay.left[w] <= delay.most
                and blended[count] + blend.left[w] <= blend.most
            ):
                last_arc[count], before[count] = arc, label
                size = push(keys, items, size, paid[count] + price.left[w], count)
                count += 1
    first = len(way)
    while best_label:
        first -= 1
        way[first], best_label = last_arc[best_label], before[best_label]
    return way[first:], best_node, unexplored


@compiled
def _prices_along(head: Ints, onward: Ints, cost: Floats) -> Floats:
    """By node: the cost of following `onward` to its end."""
    total = np.empty(len(onward), np.float64)
    for v in range(len(onward)):
        total[v] = 0.0 if onward[v] < 0 else -1.0
    unknown = np.empty(len(onward), np.int32)
    for first in range(len(onward)):
        v, count = first, 0
        while total[v] < 0:
            unknown[count], v, count = v, head[onward[v]], count + 1
        for i in range(count - 1, -1, -1):
            total[unknown[i]] = cost[onward[unknown[i]]] + total[v]
            v = unknown[i]
    return total
