"""Dual ascent: a proven floor under the price of reaching every terminal from a root."""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Floats, Ints, compiled, inlined
from gnd_worker.oracles.arcs import EPSILON, Arcs
from gnd_worker.oracles.effort import TREES


class Ascent(NamedTuple):
    """Any arcs that reach the terminals cost at least `floor` plus their `reduced` costs."""

    floor: float
    reduced: Floats
    rounding: float
    """The relative error of that statement, at most."""
    work: int


class Entries(NamedTuple):
    """The arcs into node v, and their tails, are at start[v]:start[v + 1]."""

    start: Ints
    arc: Ints
    tail: Ints


def ascend(arcs: Arcs, cost: Floats, terminals: Ints, growth: float, budget: int) -> Ascent:
    """Charge the arcs into sets that hold a terminal but not the root, terminals[0].

    Every tree enters each such set, so the charges add up to a floor, which is infinite if a
    terminal is out of reach. A small set with few arcs into it goes next, and grows by one run of
    Dijkstra's search until it is `growth` times as large: O(m log m) a run, with O(log m) runs a
    terminal. Cut short by `budget`, the floor still holds. Wong, Mathematical Programming 28, 1984.
    """
    entries = Entries(arcs.in_start, arcs.in_arc, arcs.tail.take(arcs.in_arc))
    return _measured(entries, cost, terminals[:1], terminals[1:], growth, budget)


def ascend_both_ways(
    arcs: Arcs, cost: Floats, terminals: Ints, growth: float, budget: int
) -> Ascent:
    """Like `ascend`, for a strongly connected subgraph, which also leaves each of those sets.

    The sets to leave grow in a reversed copy of the graph, and charge the same arcs.
    """
    entries = Entries(
        np.concatenate((arcs.in_start[:-1], arcs.out_start + len(cost))),
        np.concatenate((arcs.in_arc, arcs.out_arc)),
        np.concatenate((arcs.tail[arcs.in_arc], arcs.head[arcs.out_arc] + len(arcs.toll))),
    )
    pairs = np.column_stack((terminals, terminals + len(arcs.toll))).ravel()
    return _measured(entries, cost, pairs[:2], pairs[2:], growth, budget)


def _measured(
    entries: Entries, cost: Floats, roots: Ints, targets: Ints, growth: float, budget: int
) -> Ascent:
    reduced = cost.copy()
    floor, runs, work = charge_sets(entries, reduced, roots, targets, growth, budget)
    # A run overcharges an arc by at most an ulp of its cost and an ulp of the run's radius.
    return Ascent(floor, reduced, 2 * EPSILON * (runs + len(cost) + 4), work)


@compiled
def charge_sets(
    entries: Entries, reduced: Floats, roots: Ints, targets: Ints, growth: float, budget: int
) -> tuple[float, int, int]:
    """`ascend`, for a kernel: lowers `reduced`, and returns the floor, the runs and the work.

    No node may be twice among the roots and targets.
    """
    start, entry_arc, entry_tail = entries
    nodes = len(start) - 1
    distance = np.empty(nodes, np.float64)
    distance[:] = np.inf
    # A terminal, or the root, known to reach the node along fully charged arcs.
    reacher = np.empty(nodes, np.int32)
    reacher[:] = -1
    onward = np.empty(nodes, np.int32)
    inside = np.empty(nodes, np.int32)
    keys = np.empty(len(entry_arc) + 1, np.float64)
    items = np.empty(len(keys), np.int32)
    ranks = np.empty(len(targets), np.float64)
    waiting = np.empty(len(targets), np.int32)
    last_volume = np.empty(nodes, np.int32)
    put_off = np.empty(nodes, np.float64)
    active = 0
    for root in roots:
        reacher[root], put_off[root] = root, 0.0
    for terminal in targets:
        reacher[terminal], last_volume[terminal], put_off[terminal] = terminal, 0, 0.0
        active = push(ranks, waiting, active, 0.0, terminal)

    floor, runs, work = 0.0, 0, 0
    while active and work < budget:
        rank, terminal = ranks[0], waiting[0]
        active = pop(ranks, waiting, active)
        if rank < put_off[terminal]:
            active = push(ranks, waiting, active, put_off[terminal], terminal)
            continue
        enough = last_volume[terminal] * growth if active else np.inf
        distance[terminal], inside[0] = 0.0, terminal
        # inside[:scanned] have had their arcs looked at; inside[scanned:count] lie at the radius.
        radius, size, scanned, count, volume, met = 0.0, 0, 0, 1, 0, -1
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
            degree = start[v + 1] - start[v]
            volume += 1 + degree
            # Stop before a hub: once one set has charged its arcs, the others pass it for free.
            if degree > max(enough, TREES.hub_degree):
                break
            scanned, work = scanned + 1, work + 1 + degree
            for i in range(start[v], start[v + 1]):
                u, there = entry_tail[i], radius + reduced[entry_arc[i]]
                if there < distance[u]:
                    distance[u], onward[u] = there, v
                    if there == radius:
                        inside[count] = u
                        count += 1
                    else:
                        size = push(keys, items, size, there, u)

        cut = _charge(entries, reduced, distance, inside[:scanned], radius)
        for i in range(count):
            distance[inside[i]] = np.inf
        for i in range(size):
            distance[items[i]] = np.inf
        floor, runs = floor + radius, runs + 1
        rank = (cut + 1) * volume**0.25
        if met < 0:
            last_volume[terminal] = volume
            active = push(ranks, waiting, active, rank, terminal)
        else:
            # Whatever reaches the other terminal now reaches this one for nothing.
            other = _first_reacher(reacher, met)
            if volume > TREES.large_set:
                # Or a large set could pass from terminal to terminal, and be scanned by each.
                put_off[other] = max(put_off[other], rank)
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
def _charge(
    entries: Entries, reduced: Floats, distance: Floats, inside: Ints, radius: float
) -> int:
    """Make each arc pay for as long as it led into the set, and count those that still do."""
    cut = 0
    for v in inside:
        entered = distance[v]
        for i in range(entries.start[v], entries.start[v + 1]):
            arc, left = entries.arc[i], min(distance[entries.tail[i]], radius)
            cut += left == radius
            rest = max(reduced[arc] - max(left - entered, 0.0), 0.0)
            # The arcs of the search's own paths must come to a true 0, however the sums round.
            reduced[arc] = 0.0 if entered + reduced[arc] <= left else rest
    return cut
