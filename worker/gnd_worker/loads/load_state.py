"""Loads, and the costs and prices that follow from them. A change touches only its resources."""

import math
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled import exact_sum
from gnd_worker.compiled.kernels import Floats, Ints, as_long, in_place, inlined
from gnd_worker.compiled.vector import aligned_zeros
from gnd_worker.loads.pricing import DETOUR, Pricing
from gnd_worker.model.limits import MAX_MAGNITUDE
from gnd_worker.oracles.tariff import (
    ALPHA,
    BASE,
    FACTOR,
    FIXED,
    MORE,
    ROOM,
    SLOPE,
    STAGE,
    Tariff,
    power,
)
from gnd_worker.policies.names import PolicyName
from gnd_worker.problem.layout import Costs, Layout

# The columns of LoadState.facts.
LOAD, COST, _PENALTY, _LINEAR, _CAPACITY, DOWN, _PLAN_STAGE, UNSAVED = range(8)
# The rows of LoadState.totals.
TOTAL_COST, TOTAL_DEMAND = range(2)
# The entries of LoadState.tally: the sums that the proof needs.
SPENT, FLOOR, OWN_PRICE, PENALTY, LEAST_WEIGHT, GUARD_INTERVENTIONS = range(6)
# So that three loads of 0.1 fit a capacity of 0.3.
_CAPACITY_MARGIN = 1 + 1e-12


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
    """Marginal variable costs by stage, for the planned policy; else it has no rows."""


def new_load_state(layout: Layout, pricing: Pricing, plan_stages: Floats | None) -> LoadState:
    """An empty network's state. `plan_stages` is the stage at which each resource comes on."""
    costs, size = layout.costs, len(layout.resource_ids)
    facts = aligned_zeros(size, 8, np.float64)
    facts[:, _LINEAR] = pricing.linear
    facts[:, _CAPACITY] = layout.capacity
    facts[:, _PLAN_STAGE] = 0 if plan_stages is None else plan_stages
    tally = np.zeros(6)
    tally[LEAST_WEIGHT] = np.inf
    plan_tariff = _tariff(costs, costs.xi, costs.sigma)
    if plan_stages is None:
        plan_tariff = plan_tariff._replace(rows=np.zeros((0, 8)))
    state = LoadState(
        costs,
        pricing.gradient,
        pricing.penalty,
        facts,
        aligned_zeros(size, exact_sum.ROW_WIDTH, np.float64),
        np.zeros((2, exact_sum.ROW_WIDTH)),
        tally,
        np.zeros(size + 1, np.int32),
        _tariff(costs, pricing.factor, pricing.fixed),
        pricing.policy is PolicyName.GREEDY,
        plan_tariff,
    )
    refresh_all(state)
    return state


def _tariff(costs: Costs, factor: Floats, fixed: Floats) -> Tariff:
    terms = np.diff(costs.term_start)
    first = costs.term_start[:-1][terms > 0]
    rows = aligned_zeros(len(terms), 8, np.float64)
    rows[terms > 0, FACTOR] = factor[first]
    rows[terms > 0, ALPHA] = costs.alpha[first]
    rows[:, MORE] = terms > 1
    rows[:, FIXED] = fixed
    return Tariff(rows, costs.term_start, factor, costs.alpha)


@inlined
def cost_at(costs: Costs, resource: int, load: float) -> float:
    """The true cost of one resource."""
    if load == 0:
        return 0.0
    cost: float = costs.sigma[resource]
    for term in range(costs.term_start[resource], costs.term_start[resource + 1]):
        cost += costs.xi[term] * power(load, costs.alpha[term])
    return cost


@inlined
def slope_at(state: LoadState, resource: int, load: float) -> float:
    """The part of the price that is linear in the weight, for a unit of weight."""
    slope: float = state.facts[resource, _LINEAR]
    for term in range(state.costs.term_start[resource], state.costs.term_start[resource + 1]):
        if state.term_gradient[term] > 0:
            slope += state.term_gradient[term] * power(load, state.costs.alpha[term] - 1)
    return slope


@inlined
def waived(state: LoadState, resource: int, weight: float) -> float:
    """The part of a resource's price that a planned reply is not charged."""
    part: float = (1 - 1 / DETOUR) * state.facts[resource, _LINEAR] * weight
    return part


@in_place
def refresh(state: LoadState, resource: int) -> float:
    """Bring a resource's cost and prices up to its load, and return the change in cost."""
    costs, facts = state.costs, state.facts
    load = exact_sum.value(state.load_sums, resource)
    cost, before = cost_at(costs, resource, load), facts[resource, COST]
    exact_sum.add(state.totals, TOTAL_COST, -before)
    exact_sum.add(state.totals, TOTAL_COST, cost)
    penalty = 0.0
    for term in range(costs.term_start[resource], costs.term_start[resource + 1]):
        penalty += state.term_penalty[term] * power(load, costs.alpha[term])
    state.tally[PENALTY] += penalty - facts[resource, _PENALTY]
    facts[resource, LOAD], facts[resource, COST], facts[resource, _PENALTY] = load, cost, penalty

    barrier = math.inf if facts[resource, DOWN] else 0.0
    room = facts[resource, _CAPACITY] * _CAPACITY_MARGIN - load
    rows = state.tariff.rows
    rows[resource, SLOPE] = slope_at(state, resource, load) + barrier
    rows[resource, BASE] = load if state.is_marginal else 0.0
    rows[resource, STAGE] = 1.0 if load == 0 and rows[resource, FIXED] > 0 else 0.0
    rows[resource, ROOM] = room
    rows = state.plan_tariff.rows
    if len(rows):
        rows[resource, SLOPE], rows[resource, BASE], rows[resource, ROOM] = barrier, load, room
        rows[resource, STAGE] = facts[resource, _PLAN_STAGE] if load == 0 else 0.0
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
    return exact_sum.value(state.totals, row)


@in_place
def would_overflow(state: LoadState, resources: Ints, weights: Floats, demand: float) -> bool:
    """Whether these loads would take a load, the total cost or the total demand out of range."""
    cost = exact_sum.value(state.totals, TOTAL_COST)
    for index in range(len(resources)):
        resource = as_long(resources[index])
        load = state.facts[resource, LOAD] + weights[index]
        if load > MAX_MAGNITUDE:
            return True
        cost += cost_at(state.costs, resource, load) - state.facts[resource, COST]
    return not cost <= MAX_MAGNITUDE or demand > MAX_MAGNITUDE


@in_place
def shift_loads(state: LoadState, resources: Ints, weights: Floats, demand: float) -> float:
    """Add one request's loads, or with all signs flipped return them. Gives the marginal cost."""
    marginal_cost = 0.0
    for index in range(len(resources)):
        resource = as_long(resources[index])
        exact_sum.enter(state.load_sums, resource, weights[index])
        marginal_cost += refresh(state, resource)
        if 0 < weights[index] < state.tally[LEAST_WEIGHT]:
            state.tally[LEAST_WEIGHT] = weights[index]
        if not state.facts[resource, UNSAVED]:
            state.facts[resource, UNSAVED] = 1
            state.unsaved[0] += 1
            state.unsaved[state.unsaved[0]] = resource
    exact_sum.enter(state.totals, TOTAL_DEMAND, demand)
    return marginal_cost
