"""The second use of moves: the single ones that save most, among a window of the requests."""

from functools import partial

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints, Longs, in_place
from gnd_worker.loads.active import PLAIN, PlacedColumns
from gnd_worker.loads.allocator import Allocator
from gnd_worker.oracles.graph import Graph
from gnd_worker.policies.adaptive.emptying import request_counts
from gnd_worker.policies.adaptive.memory import Memory
from gnd_worker.policies.contract import Move, Mover
from gnd_worker.relaxation.curves import Curves
from gnd_worker.relaxation.path_tree import Adjacency, TreeScratch, grow, new_scratch

_WINDOW = 512
_MOST_WORK = 1_000_000
# What a move must save, as a share of a typical request's cost, with all the credit that can be
# saved up and with none. Credit that is kept empties the next link that leaves the plan.
_LEAST_SAVING, _GREAT_SAVING = 0.005, 1.0
_MOST_FAILURES = 4


def improve(
    allocator: Allocator, memory: Memory, mover: Mover, most: int, credit: float, full: float
) -> int:
    """Returns how many requests moved. The less of the `full` credit is left, the more it asks."""
    counts, graph, window = memory.counts, allocator.layout.graph, _WINDOW
    searches = 1 + _MOST_WORK // (1 + len(graph.node_resource) + len(graph.out_node))
    if searches < len(graph.node_resource):
        window = min(window, searches)
    slots = mover.active.slots_after(counts.cursor, window)
    counts.cursor = slots.item(-1) if len(slots) == window else 0
    held = mover.active.columns(slots)
    with np.errstate(all="ignore"):
        savings = _estimate(allocator, memory.planned, held)
    typical = allocator.cost / max(allocator.active_requests, 1)
    moved = failures = 0
    for place in _best(savings, held.forms == PLAIN, _LEAST_SAVING * typical).tolist():
        share = _GREAT_SAVING * (_LEAST_SAVING / _GREAT_SAVING) ** ((credit - moved) / full)
        if savings[place] <= share * typical:
            continue
        requests = request_counts(allocator)
        accept = partial(_saves, allocator, memory.planned, requests, share * typical)
        if mover.try_move(slots.item(place), accept):
            moved += 1
        else:
            failures += 1
        if moved == most or failures >= _MOST_FAILURES:
            break
    return moved


def _best(savings: Floats, is_plain: Flags, least: float) -> Longs:
    """The figures of plain routes and of others do not compare, so the two take turns."""
    order = np.argsort(-savings, kind="stable")
    order = order[savings[order] > least]
    plain = is_plain[order]
    if plain.all():
        return order
    ranks = np.where(
        plain, plain.cumsum() / max(is_plain.sum(), 1), (~plain).cumsum() / (~is_plain).sum()
    )
    return order[np.argsort(ranks, kind="stable")]


def _saves(
    allocator: Allocator, planned: Flags, requests: Floats, least: float, move: Move
) -> bool:
    """Fixed costs are left out: the plan has decided which are worth paying."""
    sigma = allocator.layout.costs.sigma
    old, new = set(move.old.resources.tolist()), set(move.new.resources.tolist())
    fixed = sum(sigma.item(r) for r in sorted(new - old) if not requests[r])
    fixed -= sum(sigma.item(r) for r in sorted(old - new) if requests[r] == 1)
    return all(planned[r] for r in new - old) and move.marginal_cost - fixed < -least


def _estimate(allocator: Allocator, planned: Flags, held: PlacedColumns) -> Floats:
    """What each plain route would save on the plan, and the most that any other could."""
    layout, loads = allocator.layout, allocator.loads()
    curves, step = Curves(layout.costs), allocator.active_demand / max(allocator.active_requests, 1)
    prices = curves.slope(loads)
    curvature = (curves.slope(loads + step) - prices) / step
    is_open = planned & ~allocator.down_flags() & (allocator.welcome.by_resource >= step)
    savings, scratch = np.zeros(len(held.demands)), new_scratch(layout.graph, len(loads))
    order = np.argsort(held.sources, kind="stable").astype(np.int32)
    open_prices = np.where(is_open, prices, np.inf)
    _savings(layout.graph, held, order, prices, open_prices, curvature, savings, scratch)
    return savings


@in_place
def _savings(
    graph: Graph,
    held: PlacedColumns,
    order: Ints,
    prices: Floats,
    open_prices: Floats,
    curvature: Floats,
    savings: Floats,
    scratch: TreeScratch,
) -> None:
    """To the second order, with one search a source."""
    arcs, searched = Adjacency(graph.out_start, graph.out_node, graph.out_link), -1
    for place, request in enumerate(order):
        own = held.resources[held.starts[request] : held.starts[request + 1]]
        source, node, demand = held.sources[request], held.targets[request], held.demands[request]
        price = bend = 0.0
        for resource in own:
            price += prices[resource]
            bend += curvature[resource]
        if held.forms[request] != PLAIN:
            savings[request] = demand * price
            continue
        if source != searched:
            is_alone = place + 1 == len(order) or held.sources[order[place + 1]] != source
            targets = held.targets[request : request + 1] if is_alone else graph.out_node
            grow(arcs, graph.node_resource, open_prices, source, targets, False, scratch)
            searched = source
        price -= scratch.distance[node]
        if not price > 0:
            continue
        for resource in own:
            scratch.taken[resource] = True
        while node != source:
            link, node = scratch.via[node], scratch.parent[node]
            bend += -curvature[link] if scratch.taken[link] else curvature[link]
        for resource in own:
            scratch.taken[resource] = False
        savings[request] = demand * price - demand * demand * bend / 2
