"""Dual ascent: a proven floor under the price of reaching every terminal from a root."""

from typing import NamedTuple

import numpy as np

from gnd_worker.oracles.arcs import EPSILON, Arcs
from gnd_worker.oracles.compiled import Floats, Ints, compiled, inlined
from gnd_worker.oracles.heap import pop, push


class Ascent(NamedTuple):
    """Any arcs that reach the terminals cost at least `floor` plus their `reduced` costs."""

    floor: float
    reduced: Floats
    rounding: float
    """The relative error of that statement, at most."""
    work: int


def ascend(arcs: Arcs, cost: Floats, terminals: Ints, growth: float, budget: int) -> Ascent:
    """Charge the arcs into sets that hold a terminal but not the root, terminals[0].

    Every reply enters each such set, so the charges add up to a floor, which is infinite if a
    terminal is out of reach. The smallest set goes next, and swells by one run of Dijkstra's search
    until it is `growth` times as large: O(m log m) a run, with O(log m) runs a terminal. Cut short
    by `budget`, the floor still holds. Wong, Mathematical Programming 28, 1984.
    """
    reduced = cost.copy()
    floor, runs, work = _ascend(arcs, reduced, terminals, growth, budget)
    # A run overcharges an arc by at most an ulp of its cost and an ulp of the run's radius.
    return Ascent(floor, reduced, 2 * EPSILON * (runs + len(cost) + 4), work)


@compiled
def _ascend(
    arcs: Arcs, reduced: Floats, terminals: Ints, growth: float, budget: int
) -> tuple[float, int, int]:
    nodes = len(arcs.toll)
    distance = np.empty(nodes, np.float64)
    distance[:] = np.inf
    # A terminal, or the root, known to reach the node along fully charged arcs.
    reacher = np.empty(nodes, np.int32)
    reacher[:] = -1
    onward = np.empty(nodes, np.int32)
    inside = np.empty(nodes, np.int32)
    keys = np.empty(len(reduced) + 1, np.float64)
    items = np.empty(len(keys), np.int32)
    volumes = np.empty(len(terminals), np.float64)
    waiting = np.empty(len(terminals), np.int32)
    active = np.int64(0)
    for terminal in terminals:
        reacher[terminal] = terminal
        if terminal != terminals[0]:
            active = push(volumes, waiting, active, 0.0, terminal)

    floor, runs, work = 0.0, 0, 0
    while active and work < budget:
        terminal, enough = waiting[0], volumes[0] * growth
        active = pop(volumes, waiting, active)
        if not active:
            enough = np.inf
        distance[terminal], inside[0] = 0.0, terminal
        # inside[:scanned] have had their arcs looked at; inside[scanned:count] lie at the radius.
        radius, size, scanned, count, volume, met = 0.0, np.int64(0), 0, 1, 0, -1
        while True:
            if scanned == count:
                while size and keys[0] > distance[items[0]]:
                    size = pop(keys, items, size)
                if not size:
                    return np.inf, runs, work
                if radius > 0 and volume > enough:
                    radius = keys[0]
                    break
                radius, inside[count] = keys[0], items[0]
                size = pop(keys, items, size)
                count += 1
            v = inside[scanned]
            if reacher[v] >= 0 and _first_reacher(reacher, v) != terminal:
                met = v
                break
            scanned += 1
            volume += 1 + arcs.in_start[v + 1] - arcs.in_start[v]
            for i in range(arcs.in_start[v], arcs.in_start[v + 1]):
                arc = arcs.in_arc[i]
                u, there = arcs.tail[arc], radius + reduced[arc]
                if there < distance[u]:
                    distance[u], onward[u] = there, v
                    if there == radius:
                        inside[count] = u
                        count += 1
                    else:
                        size = push(keys, items, size, there, u)

        _charge(arcs, reduced, distance, inside[:scanned], radius)
        for i in range(count):
            distance[inside[i]] = np.inf
        for i in range(size):
            distance[items[i]] = np.inf
        floor, runs, work = floor + radius, runs + 1, work + volume
        if met < 0:
            active = push(volumes, waiting, active, float(volume), terminal)
        else:
            # Whatever reaches the other terminal now reaches this one for nothing.
            other = _first_reacher(reacher, met)
            while met != terminal:
                met = onward[met]
                reacher[met] = other
    return floor, runs, work


@inlined
def _first_reacher(reacher: Ints, v: int) -> int:
    while reacher[v] != v:
        reacher[v] = reacher[reacher[v]]
        v = reacher[v]
    return v


@inlined
def _charge(arcs: Arcs, reduced: Floats, distance: Floats, inside: Ints, radius: float) -> None:
    """An arc pays for as long as its head was in the swelling set and its tail was not."""
    for v in inside:
        entered = distance[v]
        for i in range(arcs.in_start[v], arcs.in_start[v + 1]):
            arc = arcs.in_arc[i]
            left = min(distance[arcs.tail[arc]], radius)
            if entered + reduced[arc] <= left:
                reduced[arc] = 0.0
            elif entered < left:
                reduced[arc] = max(reduced[arc] - (left - entered), 0.0)
