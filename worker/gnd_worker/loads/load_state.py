"""Loads, and the costs and prices that follow from them. A change touches only its resources."""

import math
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled import exact_sum
from gnd_worker.compiled.kernels import Floats, Ints, Longs, as_long, in_place, inlined
from gnd_worker.compiled.vector import aligned_zeros
from gnd_worker.loads.pricing import Pricing
from gnd_worker.model.limits import MAX_MAGNITUDE
from gnd_worker.oracles.tariff import (
    ALPHA,
    BASE,
    FACTOR,
    FIXED,
    LOADED,
    MEMBER_COST,
    MEMBER_ROOM,
    MORE,
    ROOM,
    ROOM_ON,
    SLOPE,
    STAGE,
    WORKING,
    Tariff,
    power,
)
from gnd_worker.problem.bill import CAPACITY_MARGIN, Costs
from gnd_worker.problem.layout import Layout

# The columns of LoadState.facts.
LOAD, COST, _PENALTY, LINEAR, CAPACITY, DOWN, DRAINED, UNSAVED = range(8)
# The rows of LoadState.totals. The exact total cost is summed only when it is asked for; meanwhile
# the last row, which is not stored, has a rough one and whether the exact one is out of date. It
# also has the highest utilisation since the start, how often room has been freed, and how often
# the members that a load needs have changed.
TOTAL_COST, TOTAL_DEMAND, _MEANWHILE = range(3)
_ROUGH_COST, _IS_STALE = range(2)
HIGHEST_UTILISATION, ROOM_FREED, MEMBERS_CHANGED = ((_MEANWHILE, column) for column in (2, 3, 4))
# The entries of LoadState.tally: the sums that the proof needs, and how many requests were
# assigned or resized.
SPENT, FLOOR, OWN_PRICE, PENALTY, LEAST_WEIGHT, GUARD_INTERVENTIONS, ARRIVALS = range(7)


class LoadState(NamedTuple):
    """Everything about a network that a decision reads or changes."""

    costs: Costs
    term_gradient: Floats
    term_penalty: Floats
    facts: Floats
    load_sums: Floats
    totals: Floats
    tally: Floats
    unsaved: Ints
    """A count, then that many resources whose load has changed."""
    tariff: Tariff
    """The policy's prices."""
    is_marginal: bool
    """Whether those are true marginal costs."""
    plan_tariff: Tariff
    """Marginal variable costs by stage, for a policy that follows a plan; else it has no rows."""
    way_sums: Floats
    way_loads: Floats
    """By way, as are the sums. Both are empty unless the network is duplex."""
    preferred_share: float
    """Of each capacity."""
    bundles: Floats
    """As in a `Tariff`. Empty unless the network has a bundle."""


def new_load_state(
    layout: Layout, pricing: Pricing, max_utilisation: float | None, with_plan: bool
) -> LoadState:
    """An empty network's state. With a plan, every resource is planned at first."""
    costs, size = layout.costs, len(layout.resource_ids)
    facts = aligned_zeros(size, 8, np.float64)
    facts[:, LINEAR] = pricing.linear
    facts[:, CAPACITY] = layout.capacity
    tally = np.zeros(ARRIVALS + 1)
    tally[LEAST_WEIGHT] = np.inf
    ways = 2 * layout.link_count if layout.duplex else 0
    way_room = np.zeros(ways)
    bill, bundles = layout.bill, np.zeros((size * layout.bill.has_bundles, 5))
    if bill.has_bundles:
        bundles[:, MEMBER_COST], bundles[:, WORKING] = layout.avoidable_costs.sigma, bill.members
        bundles[:, MEMBER_ROOM] = bill.member_capacity * ((max_utilisation or 1) * CAPACITY_MARGIN)
    plan_tariff = _tariff(costs, costs.xi, layout.avoidable_costs.sigma, way_room, bundles)
    if not with_plan:
        plan_tariff = plan_tariff._replace(rows=np.zeros((0, 8)))
    state = LoadState(
        costs,
        pricing.gradient,
        pricing.penalty,
        facts,
        aligned_zeros(size, exact_sum.ROW_WIDTH, np.float64),
        np.zeros((3, exact_sum.ROW_WIDTH)),
        tally,
        np.zeros(size + 1, np.int32),
        _tariff(
            costs,
            pricing.factor,
            pricing.fixed,
            way_room,
            bundles if pricing.is_marginal else bundles[:0],
        ),
        pricing.is_marginal,
        plan_tariff,
        np.zeros((ways, exact_sum.ROW_WIDTH)),
        np.zeros(ways),
        float(max_utilisation or 1),
        bundles,
    )
    refresh_all(state)
    return state


def _tariff(
    costs: Costs, factor: Floats, fixed: Floats, way_room: Floats, bundles: Floats
) -> Tariff:
    terms = np.diff(costs.term_start)
    first = costs.term_start[:-1][terms > 0]
    rows = aligned_zeros(len(terms), 8, np.float64)
    rows[terms > 0, FACTOR] = factor[first]
    rows[terms > 0, ALPHA] = costs.alpha[first]
    rows[:, MORE] = terms > 1
    if len(bundles):
        rows[bundles[:, WORKING] > 1, MORE] = True
    rows[:, FIXED] = fixed
    return Tariff(rows, costs.term_start, factor, costs.alpha, way_room, bundles)


@inlined
def cost_at(costs: Costs, resource: int, load: float) -> float:
    """The true cost of one resource, with one member on."""
    if load == 0:
        return 0.0
    cost: float = costs.sigma[resource]
    for term in range(costs.term_start[resource], costs.term_start[resource + 1]):
        cost += costs.xi[term] * power(load, costs.alpha[term])
    return cost


@inlined
def slope_at(state: LoadState, resource: int, load: float) -> float:
    """The part of the price that is linear in the weight, for a unit of weight."""
    slope: float = state.facts[resource, LINEAR]
    for term in range(state.costs.term_start[resource], state.costs.term_start[resource + 1]):
        if state.term_gradient[term] > 0:
            slope += state.term_gradient[term] * power(load, state.costs.alpha[term] - 1)
    return slope


@inlined
def _room(state: LoadState, resource: int, load: float) -> float:
    """The preferred room. On a duplex link this brings both ways up to date, and on a bundle
    its members."""
    capacity = state.facts[resource, CAPACITY]
    limit: float = capacity * state.preferred_share * CAPACITY_MARGIN
    if state.facts[resource, DRAINED]:
        limit = 0.0
    fullest = emptiest = load
    if 2 * resource < len(state.way_loads):
        for way in range(2 * resource, 2 * resource + 2):
            state.way_loads[way] = exact_sum.value(state.way_sums, way)
            state.tariff.way_room[way] = limit - state.way_loads[way]
        there, back = state.way_loads[2 * resource], state.way_loads[2 * resource + 1]
        fullest, emptiest = max(there, back), min(there, back)
    if len(state.bundles):
        bundle = state.bundles[resource]
        loaded = (
            min(max(np.ceil(fullest / bundle[MEMBER_ROOM]), 1.0), bundle[WORKING])
            if fullest
            else 0.0
        )
        state.totals[MEMBERS_CHANGED] += loaded != bundle[LOADED]
        bundle[LOADED], bundle[ROOM_ON] = loaded, max(loaded, 1) * bundle[MEMBER_ROOM] - fullest
        capacity *= loaded / bundle[WORKING]
    if fullest > state.totals[HIGHEST_UTILISATION] * capacity and capacity > 0:
        state.totals[HIGHEST_UTILISATION] = fullest / capacity
    return limit - emptiest


@inlined
def refresh(state: LoadState, resource: int) -> float:
    """Bring a resource's cost and prices up to its load, and return the change in cost."""
    costs, facts = state.costs, state.facts
    load = exact_sum.value(state.load_sums, resource)
    room = _room(state, resource, load)
    cost, before = cost_at(costs, resource, load), facts[resource, COST]
    if len(state.bundles) and state.bundles[resource, LOADED] > 1:
        cost += costs.sigma[resource] * (state.bundles[resource, LOADED] - 1)
    state.totals[_MEANWHILE, _ROUGH_COST] += cost - before
    state.totals[_MEANWHILE, _IS_STALE] = True
    penalty = 0.0
    for term in range(costs.term_start[resource], costs.term_start[resource + 1]):
        penalty += state.term_penalty[term] * power(load, costs.alpha[term])
    state.tally[PENALTY] += penalty - facts[resource, _PENALTY]
    facts[resource, LOAD], facts[resource, COST], facts[resource, _PENALTY] = load, cost, penalty

    barrier = math.inf if facts[resource, DOWN] else 0.0
    rows = state.tariff.rows
    rows[resource, SLOPE] = slope_at(state, resource, load) + barrier
    rows[resource, BASE] = load if state.is_marginal else 0.0
    rows[resource, STAGE] = 1.0 if load == 0 and rows[resource, FIXED] > 0 else 0.0
    rows[resource, ROOM] = room
    rows = state.plan_tariff.rows
    if len(rows):
        rows[resource, SLOPE], rows[resource, BASE], rows[resource, ROOM] = barrier, load, room
    change: float = cost - before
    return change


@in_place
def refresh_all(state: LoadState) -> None:
    """For a start, or after loads were restored."""
    for resource in range(len(state.facts)):
        refresh(state, resource)


@in_place
def total(state: LoadState, row: int) -> float:
    """TOTAL_COST or TOTAL_DEMAND."""
    if row == TOTAL_COST and state.totals[_MEANWHILE, _IS_STALE]:
        state.totals[TOTAL_COST].fill(0)
        for cost in state.facts[:, COST]:
            exact_sum.add(state.totals, TOTAL_COST, cost)
        state.totals[_MEANWHILE, _IS_STALE] = False
    return exact_sum.value(state.totals, row)


@inlined
def would_overflow(state: LoadState, resources: Ints, weights: Floats, demand: float) -> bool:
    """Whether these loads would take a load, the total cost or the total demand out of range."""
    cost = 0.0
    for index in range(len(resources)):
        resource = as_long(resources[index])
        load = state.facts[resource, LOAD] + weights[index]
        if load > MAX_MAGNITUDE:
            return True
        cost += cost_at(state.costs, resource, load) - state.facts[resource, COST]
    if not cost + state.totals[_MEANWHILE, _ROUGH_COST] <= MAX_MAGNITUDE / 2:
        cost += total(state, as_long(TOTAL_COST))
    return not cost <= MAX_MAGNITUDE or demand > MAX_MAGNITUDE


@in_place
def trial_cost(
    state: LoadState, resources: Ints, weights: Floats, sums: Floats, rows: Longs
) -> float:
    """The marginal cost of these loads. `sums[rows[i]]` is a copy of resource i's load sum."""
    marginal_cost = 0.0
    for index in range(len(resources)):
        resource, row = as_long(resources[index]), rows[index]
        before = cost_at(state.costs, resource, exact_sum.value(sums, row))
        exact_sum.enter(sums, row, weights[index])
        marginal_cost += cost_at(state.costs, resource, exact_sum.value(sums, row)) - before
    return marginal_cost
