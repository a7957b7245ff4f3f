"""Label setting for a walk through several stops, within any number of limits.

`labels.py` is the same idea for one leg and one limit, where a node needs only its fastest label.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Flags, Floats, Ints, compiled, inlined
from gnd_worker.oracles.arcs import Arcs

# A label's row in `trail`. _RIVAL is the label that was settled before it at its leg and node.
_ARC, _LEG, _BEFORE, _RIVAL = range(4)


class Measures(NamedTuple):
    """What adds up along a walk: in column 0 what is to be least, and then each limit's length."""

    by_arc: Floats
    left: Floats
    """By leg and node: the least that is still to come. One more leg stands for having arrived."""
    most: Floats


@compiled
def set_walk_labels(
    arcs: Arcs, stops: Ints, measures: Measures, parts: Ints, closed: Flags, budget: int
) -> tuple[Ints, float, int]:
    """The best walk as rows of (arc, leg), a floor under its measure, and the work done.

    With no rows, an infinite floor proves that there is no walk, and another says that the budget
    ran out. `parts` holds, by arc, columns of `closed`. Row 0 of that bars them on all legs, and
    row 1 + leg on that leg.

    A label is a walk from the source. Labels leave the heap by their measure with the best way on,
    so one counts only if none before it at its leg and node is as short in every limit.
    """
    by_arc, left, most = measures
    room = len(by_arc) * len(stops) + 1 if len(most) == 1 else budget // 8 + 1
    sums, trail = np.empty((room, len(most)), np.float64), np.empty((room, 4), np.int32)
    keys, items = np.empty(room, np.float64), np.empty(room, np.int32)
    settled = np.empty((len(stops), len(arcs.toll)), np.int32)
    settled[:] = -1
    sums[0, :] = 0.0
    trail[0, _LEG] = 0
    size, count, work = push(keys, items, 0, left[0, stops[0], 0], 0), 1, settled.size // 8
    while size:
        key, label = keys[0], items[0]
        size = pop(keys, items, size)
        v, leg = arcs.head[trail[label, _ARC]] if label else stops[0], trail[label, _LEG]
        if v == stops[leg + 1]:
            leg += 1
            # Without limits the first walk to a stop is the best, so the rest are of no more use.
            size = size if len(most) > 1 else 0
        if leg == len(stops) - 1:
            return _steps_to(trail, label), key, work
        beaten, compared = _is_beaten(sums, trail, label, settled[leg, v])
        work += 8 + compared
        if beaten:
            continue
        trail[label, _RIVAL], settled[leg, v] = settled[leg, v], label
        degree = arcs.out_start[v + 1] - arcs.out_start[v]
        work += 2 * degree
        if count + degree > room or (work > budget and len(most) > 1):
            return trail[:0, :2].copy(), key, work
        for i in range(arcs.out_start[v], arcs.out_start[v + 1]):
            arc = arcs.out_arc[i]
            w, is_open = arcs.head[arc], True
            for j in range(parts.shape[1]):
                is_open &= not (closed[0, parts[arc, j]] or closed[1 + leg, parts[arc, j]])
            for j in range(len(most)):
                sums[count, j] = sums[label, j] + by_arc[arc, j]
                is_open &= sums[count, j] + left[leg, w, j] <= most[j]
            if is_open:
                trail[count, _ARC], trail[count, _LEG], trail[count, _BEFORE] = arc, leg, label
                size = push(keys, items, size, sums[count, 0] + left[leg, w, 0], count)
                count += 1
    return trail[:0, :2].copy(), np.inf, work


@inlined
def _is_beaten(sums: Floats, trail: Ints, label: int, rival: int) -> tuple[bool, int]:
    compared = 0
    while rival >= 0:
        beaten = True
        for j in range(1, sums.shape[1]):
            beaten &= sums[rival, j] <= sums[label, j]
        if beaten:
            return True, compared
        rival, compared = trail[rival, _RIVAL], compared + 1
    return False, compared


@compiled
def _steps_to(trail: Ints, last: int) -> Ints:
    count, label = 0, last
    while label:
        count, label = count + 1, trail[label, _BEFORE]
    steps = np.empty((count, 2), np.int32)
    for step in range(count - 1, -1, -1):
        steps[step, 0], steps[step, 1] = trail[last, _ARC], trail[last, _LEG]
        last = trail[last, _BEFORE]
    return steps
