"""The second use of moves: the single ones that save most, among a window of the requests."""

from functools import partial

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints, Longs, in_place
from gnd_worker.loads.active import PLAIN, ActiveRequests, PlacedColumns
from gnd_worker.loads.allocator import Allocator
from gnd_worker.oracles.graph import Graph
from gnd_worker.policies.adaptive.emptying import request_counts
from gnd_worker.policies.adaptive.memory import Memory
from gnd_worker.policies.adaptive.purse import MOVES, MoveBudget
from gnd_worker.policies.contract import Move
from gnd_worker.relaxation.path_tree import Adjacency, TreeScratch, grow, new_scratch


class Improver:
    """Estimates what each request in the window would save, and tries the best."""

    def __init__(self, allocator: Allocator, memory: Memory) -> None:
        self._allocator, self._memory = allocator, memory
        graph, self._bill = allocator.layout.graph, allocator.layout.bill
        self._scratch = new_scratch(graph, self._bill.size)
        searches = 1 + MOVES.window_work // (1 + len(graph.node_resource) + len(graph.out_node))
        self._window = (
            min(MOVES.window, searches) if searches < len(graph.node_resource) else MOVES.window
        )

    def improve(self, active: ActiveRequests, budget: MoveBudget) -> None:
        counts = self._memory.counts
        slots = active.slots_after(counts.cursor, self._window)
        counts.cursor = slots.item(-1) if len(slots) == self._window else 0
        window, failures = active.columns(slots), 0
        savings = self._estimate(window)
        for place in _best(savings, window.forms == PLAIN, budget.price).tolist():
            if not budget.moves_left or failures == MOVES.failed_moves:
                return
            if savings[place] > budget.price:
                accept = partial(self._saves, request_counts(self._allocator), budget.price)
                failures += not budget.try_move(slots.item(place), accept)

    def warm_up(self) -> None:
        self._estimate(ActiveRequests().columns(np.zeros(0, np.int64)))

    def _saves(self, requests: Floats, least: float, move: Move) -> bool:
        """Fixed costs are left out: the plan has decided which are worth paying."""
        planned = self._memory.planned
        old, new = set(move.old.resources.tolist()), set(move.new.resources.tolist())
        woken = (r for r in sorted(new - old) if not requests[r])
        fixed = self._bill.switching_cost(woken, (r for r in sorted(old - new) if requests[r] == 1))
        return all(planned[r] for r in new - old) and move.marginal_cost - fixed < -least

    @np.errstate(all="ignore")
    def _estimate(self, window: PlacedColumns) -> Floats:
        """What each plain route would save on the plan, and the most that any other could."""
        allocator, loads = self._allocator, self._allocator.loads()
        step = allocator.active_demand / max(allocator.active_requests, 1)
        prices = self._bill.slope(loads)
        curvature = (self._bill.slope(loads + step) - prices) / step
        has_room = ~allocator.down_flags() & (allocator.welcome.by_resource >= step)
        open_prices = np.where(self._memory.planned & has_room, prices, np.inf)
        order = np.argsort(window.sources, kind="stable").astype(np.int32)
        graph, savings = allocator.layout.graph, np.zeros(len(order))
        _savings(graph, window, order, prices, open_prices, curvature, savings, self._scratch)
        return savings


def _best(savings: Floats, is_plain: Flags, least: float) -> Longs:
    """The figures of plain routes and of others do not compare, so the two take turns."""
    order = np.argsort(-savings, kind="stable")
    order = order[savings[order] > least]
    plain, count = is_plain[order], is_plain.sum()
    ranks = np.where(plain, plain.cumsum() * (len(is_plain) - count), (~plain).cumsum() * count)
    return order[np.argsort(ranks, kind="stable")]


@in_place
def _savings(
    graph: Graph,
    window: PlacedColumns,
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
        own = window.resources[window.starts[request] : window.starts[request + 1]]
        source, node, demand = (
            window.sources[request],
            window.targets[request],
            window.demands[request],
        )
        price = bend = 0.0
        for resource in own:
            price += prices[resource]
            bend += curvature[resource]
        if window.forms[request] != PLAIN:
            savings[request] = demand * price
            continue
        if source != searched:
            is_alone = place + 1 == len(order) or window.sources[order[place + 1]] != source
            targets = window.targets[request : request + 1] if is_alone else graph.out_node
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
