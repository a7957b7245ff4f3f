"""The fractional policy: Nagarajan and Wang, §3, with the re-query rule of §3.1.

A request is poured onto the oracle's reply until that reply's price has risen by a factor 1 + ε;
then the oracle is asked again. A least share stands in for the paper's initial load η, and bounds
the number of queries at about 130. The guarantee is computed from what was really paid.
"""

import math

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints, in_place
from gnd_worker.loads.allocator import Allocator, Decision
from gnd_worker.loads.load_state import DOWN, LOAD, LoadState, slope_at
from gnd_worker.oracles.tariff import FIXED, power
from gnd_worker.policies.integral import Oracle, Quote
from gnd_worker.problem.task import Task

_EPSILON = 0.02
_LEAST_SHARE = 2.0**-7
# Shares are multiples of a power of two, so that they sum to exactly 1, and a release returns
# exactly what was added. Only a capacity cuts one finer than _GRAIN.
_GRAIN = 2.0**-12
_FINEST_GRAIN = 2.0**-48
_NEGLIGIBLE_SHARE = 2.0**-43
_MAX_QUERIES = 4096


def decide_fractional(allocator: Allocator, task: Task, oracle: Oracle) -> Decision | None:
    """Shares that sum to 1, or None if the task has no reply or they do not fit."""
    state = allocator.state
    quote = Quote(task, len(state.facts))
    weights, prices = quote.weights, np.empty(len(state.facts))
    carried = np.zeros(len(state.facts))
    shares: dict[bytes, float] = {}
    left, floor, met_capacity = 1.0, 0.0, False
    for _ in range(_MAX_QUERIES):
        _fill_prices(state, quote.candidates, weights, carried, prices)
        if met_capacity:
            full = _room(allocator, quote.candidates, weights, carried) <= _NEGLIGIBLE_SHARE
            prices[quote.candidates[full]] = np.inf
        found = oracle(prices)
        # Prices only rise, so each query's floor bounds the dual variable; the last does best.
        floor = max(floor, found.floor) if found else floor
        if found is None or left == 0:
            break
        share = _share_until_dearer(state, found.resources, weights, carried, left)
        if allocator.has_capacities:
            room = _room(allocator, found.resources, weights, carried).min(initial=1.0)
            if room < share - _NEGLIGIBLE_SHARE:
                met_capacity = True
                share = room // _FINEST_GRAIN * _FINEST_GRAIN if room > _NEGLIGIBLE_SHARE else 0.0
        if share > 0:
            carried[found.resources] += share
            key = found.resources.tobytes()
            shares[key] = shares.get(key, 0.0) + float(share)
            left -= share
    if left > 0:
        return None

    parts = tuple((share, np.frombuffer(key, np.int32)) for key, share in shares.items())
    resources = np.unique(np.concatenate([part for _, part in parts]))
    loads = weights[resources] * carried[resources]
    if not loads.all():
        return None
    price = _price_paid(state, resources, loads)
    return Decision(resources, loads, price, floor, price, False, met_capacity, parts)


def _room(allocator: Allocator, resources: Ints, weights: Floats, carried: Floats) -> Floats:
    """The further share of this request that each resource can take."""
    free = allocator.layout.capacity[resources] - allocator.state.facts[resources, LOAD]
    with np.errstate(over="ignore"):
        room: Floats = free / weights[resources] - carried[resources]
    return room


@in_place
def _price(state: LoadState, resource: int, weight: float, share: float) -> float:
    return weight * slope_at(state, resource, state.facts[resource, LOAD] + share * weight)


@in_place
def _fill_prices(
    state: LoadState, candidates: Ints, weights: Floats, carried: Floats, prices: Floats
) -> None:
    for resource in candidates:
        prices[resource] = _price(state, resource, weights[resource], carried[resource])
        if state.facts[resource, DOWN]:
            prices[resource] = math.inf
        elif state.facts[resource, LOAD] == 0 and carried[resource] == 0:
            prices[resource] += state.tariff.rows[resource, FIXED]


@in_place
def _reply_price(
    state: LoadState, resources: Ints, weights: Floats, carried: Floats, more: float
) -> float:
    price = 0.0
    for resource in resources:
        price += _price(state, resource, weights[resource], carried[resource] + more)
    return price


@in_place
def _share_until_dearer(
    state: LoadState, resources: Ints, weights: Floats, carried: Floats, left: float
) -> float:
    """The largest share, by bisection, that raises the reply's price by at most 1 + ε."""
    limit = (1 + _EPSILON) * _reply_price(state, resources, weights, carried, 0.0)
    if _reply_price(state, resources, weights, carried, left) <= limit:
        return left
    share, step = 0.0, 0.5
    while step >= _GRAIN:
        if _reply_price(state, resources, weights, carried, share + step) <= limit:
            share += step
        step /= 2
    share = max(share, _LEAST_SHARE)
    return left if left - share < _LEAST_SHARE else share


@in_place
def _price_paid(state: LoadState, resources: Ints, loads: Floats) -> float:
    """The integral of the price over the loads added."""
    costs, paid = state.costs, 0.0
    for index in range(len(resources)):
        resource = resources[index]
        before, after = state.facts[resource, LOAD], state.facts[resource, LOAD] + loads[index]
        paid += slope_at(state, resource, 0.0) * loads[index]
        for term in range(costs.term_start[resource], costs.term_start[resource + 1]):
            alpha = costs.alpha[term]
            if alpha > 1:
                paid += costs.xi[term] * (power(after, alpha) - power(before, alpha))
    return paid
