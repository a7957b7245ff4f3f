"""Moves: first to empty what has left the plan, then the single ones that save most."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.exact_sum import MEMBERS
from gnd_worker.compiled.kernels import Flags, Floats, Ints, Longs, in_place
from gnd_worker.loads.active import PLAIN, ActiveRequests, PlacedColumns
from gnd_worker.loads.occupancy import Occupancy
from gnd_worker.oracles.graph import Graph
from gnd_worker.policies.adaptive.memory import Counts, Memory, Stuck
from gnd_worker.policies.contract import Move, Mover
from gnd_worker.problem.layout import Layout
from gnd_worker.relaxation.members import with_further_members
from gnd_worker.relaxation.path_tree import Adjacency, TreeScratch, grow, new_scratch

_ROUNDING = 1e-6


class MoveTuning(NamedTuple):
    """When requests move, and how many. Not tuned."""

    turns: int = 12  # While as many messages arrive as there are active requests.
    shortest_gap: int = 32  # Messages between two turns, at least.
    longest_gap: int = 1_000  # And at most.
    saved_arrivals: int = 1_500  # Credit is kept for so many, or for all active requests if more.
    most_a_turn: int = 200  # Moves that follow one message.
    # With full credit, a move must save this share of a request's cost.
    least_saving: float = 0.005
    great_saving: float = 1.0  # With no credit, this share.
    emptying_weight: int = 5  # A link's saving outlasts a single move's, so it counts this often.
    failures_to_give_up: int = 2  # Then the planner keeps a resource, until the next try.
    most_doublings: int = 6  # Of the wait before that try.
    failed_emptyings: int = 8  # After so many, a turn stops emptying resources.
    failed_moves: int = 4  # After so many, a turn stops trying single moves.
    window: int = 512  # Requests whose savings one turn estimates.
    window_work: int = 3_000_000  # Nodes and arcs that those estimates may visit.


MOVES = MoveTuning()


class MoveBudget:
    """Every move goes through here, and needs a whole credit, so the budget is never overdrawn."""

    def __init__(self, occupancy: Occupancy, counts: Counts, mover: Mover, arrived: int) -> None:
        """Each of the requests and resizes that have `arrived` earns a share of a move."""
        share, active = occupancy.rules.move_budget, occupancy.active_requests
        self._counts, self._mover = counts, mover
        self._full = 1 + share * max(active, MOVES.saved_arrivals)
        self._typical = occupancy.cost / max(active, 1)
        self._moved = 0
        counts.credit = min(counts.credit + share * arrived, self._full)

    @property
    def moves_left(self) -> int:
        return min(int(self._counts.credit - _ROUNDING), MOVES.most_a_turn - self._moved)

    @property
    def price(self) -> float:
        """It rises as credit runs out, so some is kept for the moves that save most."""
        fill = self._counts.credit / self._full
        share = MOVES.great_saving * (MOVES.least_saving / MOVES.great_saving) ** fill
        return float(share * self._typical)

    def try_move(self, slot: int, accept: Callable[[Move], bool]) -> bool:
        """Returns whether the request moved."""
        if self.moves_left < 1 or not self._mover.try_move(slot, accept):
            return False
        self._counts.credit -= 1
        self._moved += 1
        return True


def request_counts(occupancy: Occupancy) -> Floats:
    """By resource, how many requests it carries."""
    return occupancy.state.load_sums[:, MEMBERS].copy()


def given_up(layout: Layout, counts: Counts) -> list[int]:
    """The resources that will stay lit, whatever the plan."""
    return [
        layout.resource_index[name]
        for name, stuck in counts.stuck.items()
        if stuck.failures >= MOVES.failures_to_give_up
        and stuck.retry_round > counts.last.number + 1
        and name in layout.resource_index
    ]


def empty_strays(
    occupancy: Occupancy, memory: Memory, active: ActiveRequests, budget: MoveBudget
) -> None:
    """Empty the resources that are lit but not in the plan, the best saving for each move first.

    One request that stays keeps a resource lit. So when one cannot leave, the others stay too, and
    the next try starts with that one, after a wait that doubles each time.
    """
    layout, counts, requests = occupancy.layout, memory.counts, request_counts(occupancy)
    for name in list(counts.stuck):
        if name not in layout.resource_index or not requests[layout.resource_index[name]]:
            del counts.stuck[name]
    bill, failures = layout.bill.avoidable, 0
    strays = np.flatnonzero((requests > 0) & ~memory.planned & ~bill.free)
    for resource in bill.least_used_first(strays, requests).tolist():
        if not budget.moves_left or failures == MOVES.failed_emptyings:
            return
        if MOVES.emptying_weight * bill.fixed_cost([resource]) < budget.price * requests[resource]:
            return
        name = layout.resource_ids[resource]
        stuck = counts.stuck.get(name)
        if stuck and stuck.retry_round > counts.last.number:
            continue
        # The oldest first: young requests are the likeliest to end by themselves.
        slots = active.slots_on(resource)
        if stuck:
            slots = slots[np.argsort(slots != stuck.slot, kind="stable")]
        for slot in slots[: budget.moves_left].tolist():
            if not budget.try_move(slot, partial(_leaves, resource, memory.planned)):
                times = min(1 + (stuck.failures if stuck else 0), MOVES.most_doublings)
                counts.stuck[name] = Stuck(slot, times, counts.last.number + 2**times)
                counts.last.next_search = 0
                failures += 1
                break


def _leaves(resource: int, planned: Flags, move: Move) -> bool:
    """Whether it leaves this resource, and moves to no other that is off the plan."""
    old, new = move.old.resources, move.new.resources
    strays = set(new[~planned[new]].tolist())
    return resource not in strays and strays <= set(old.tolist())


class Improver:
    """Estimates what each request in the window would save, and tries the best."""

    def __init__(self, occupancy: Occupancy, memory: Memory) -> None:
        self._occupancy, self._memory = occupancy, memory
        graph = occupancy.layout.graph
        self._bill = with_further_members(occupancy.layout.bill, occupancy.rules.max_utilisation)
        self._scratch = new_scratch(graph, self._bill.size)
        searches = 1 + MOVES.window_work // (1 + len(graph.node_resource) + len(graph.out_node))
        is_large = searches < len(graph.node_resource)
        self._window = min(MOVES.window, searches) if is_large else MOVES.window

    def improve(self, active: ActiveRequests, budget: MoveBudget) -> None:
        counts = self._memory.counts
        slots = active.slots_after(counts.cursor, self._window)
        counts.cursor = slots.item(-1) if len(slots) == self._window else 0
        window, failures = active.columns(slots), 0
        savings = self._estimate(window)
        if counts.has_few:
            # Nothing else empties strays then, so a request that is alone on one may save its σ.
            alone = (request_counts(self._occupancy) == 1) & ~self._memory.planned
            fixed = (self._bill.avoidable.costs.sigma * alone)[window.resources]
            owners = np.repeat(np.arange(len(slots)), np.diff(window.starts))
            savings += np.bincount(owners, fixed, len(slots))
        for place in _best(savings, window.forms == PLAIN, budget.price).tolist():
            if not budget.moves_left or failures == MOVES.failed_moves:
                return
            if savings[place] > budget.price:
                accept = partial(self._saves, request_counts(self._occupancy), budget.price)
                failures += not budget.try_move(slots.item(place), accept)

    def warm_up(self) -> None:
        self._estimate(ActiveRequests().columns(np.zeros(0, np.int64)))

    def _saves(self, requests: Floats, least: float, move: Move) -> bool:
        """On the plan, fixed costs are left out: it has decided which are worth paying."""
        if self._memory.counts.has_few:
            return move.marginal_cost < -least
        planned = self._memory.planned
        old, new = set(move.old.resources.tolist()), set(move.new.resources.tolist())
        woken = (r for r in sorted(new - old) if not requests[r])
        fixed = self._bill.switching_cost(woken, (r for r in sorted(old - new) if requests[r] == 1))
        return all(planned[r] for r in new - old) and move.marginal_cost - fixed < -least

    @np.errstate(all="ignore")
    def _estimate(self, window: PlacedColumns) -> Floats:
        """What each plain route would save on the plan, and the most that any other could."""
        occupancy, loads = self._occupancy, self._occupancy.loads()
        step = occupancy.active_demand / max(occupancy.active_requests, 1)
        prices = self._bill.slope(loads)
        curvature = (self._bill.slope(loads + step) - prices) / step
        has_room = ~occupancy.down_flags() & (occupancy.preferred_room.by_resource >= step)
        open_prices = np.where(self._memory.planned & has_room, prices, np.inf)
        order = np.argsort(window.sources, kind="stable").astype(np.int32)
        graph, savings = occupancy.layout.graph, np.zeros(len(order))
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
