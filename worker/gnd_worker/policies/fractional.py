"""The fractional policy: Nagarajan and Wang, §3, with the re-query rule of §3.1.

A request is poured onto the oracle's reply until that reply's price has risen by a factor 1 + ε;
then the oracle is asked again. A least share stands in for the paper's initial load η, and bounds
the number of queries at about 130. The guarantee is computed from what was really paid.
"""

import math
from dataclasses import replace

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints, in_place
from gnd_worker.loads.load_state import DOWN, LOAD, LoadState, slope_at
from gnd_worker.loads.occupancy import Decision, Occupancy
from gnd_worker.loads.pricing import Pricing, paper_pricing
from gnd_worker.loads.proof import Proof, split_replies
from gnd_worker.model.errors import InputError, Rejection
from gnd_worker.model.plan import Plan
from gnd_worker.model.rules import OperatingRules
from gnd_worker.oracles.tariff import FIXED, power
from gnd_worker.policies.contract import PlanUse, Policy
from gnd_worker.policies.names import PolicyName
from gnd_worker.problem.constraints import constraints_of
from gnd_worker.problem.footprint import Part, Placement, footprint_of
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.oracle import TaskOracle

_EPSILON = 0.02
_LEAST_SHARE = 2.0**-7
# Shares are multiples of a power of two, so that they sum to exactly 1, and a release returns
# exactly what was added. Only a capacity cuts one finer than _GRAIN.
_GRAIN = 2.0**-12
_FINEST_GRAIN = 2.0**-48
_NEGLIGIBLE_SHARE = 2.0**-43
_MAX_QUERIES = 4096
_NO_LIMITS = np.zeros(0), np.zeros(0)


class Fractional(Policy):
    name = PolicyName.FRACTIONAL
    plan_use = PlanUse.NONE
    proof = Proof(split_replies)
    splits_requests = True
    moves_requests = False

    def __init__(
        self, layout: Layout, tau: float, plan: Plan | None, rules: OperatingRules
    ) -> None:
        asked = {"--survive": rules.survive, "--max-utilisation": rules.max_utilisation}
        asked["--max-stretch"] = rules.max_stretch
        for flag in filter(asked.get, asked):
            raise InputError(
                f"the {self.name} policy cannot honour {flag}; leave it out, or use another policy"
            )
        super().__init__(layout, tau, plan, rules)

    def pricing(self, layout: Layout, tau: float) -> Pricing:
        return replace(paper_pricing(layout, tau, None), factor=np.zeros(len(layout.costs.xi)))

    @property
    def choice_rule(self) -> None:
        return None

    def decide(self, oracle: TaskOracle, *, preferred_only: bool = False) -> Decision | None:
        for constraint, _ in constraints_of(oracle.task):
            if constraint.may_repeat:
                cause = f"the {self.name} policy cannot honour '{constraint.field}'"
                raise Rejection("invalid_request", f"{cause}; leave it out, or use another policy")
        occupancy = self.occupancy
        if not occupancy.outages.drained:
            return _pour(occupancy, oracle, None)
        decision = _pour(occupancy, oracle, occupancy.drained_flags())
        return decision if decision or preferred_only else _pour(occupancy, oracle, None)


POLICY = Fractional


def _pour(occupancy: Occupancy, oracle: TaskOracle, closed: Flags | None) -> Decision | None:
    """Shares that sum to 1, or None if the task has no reply or they do not fit."""
    state, layout, task = occupancy.state, occupancy.layout, oracle.task
    weights, prices = oracle.weights, np.empty(len(state.facts))
    carried, ways_carried = np.zeros(len(state.facts)), np.zeros(len(state.way_loads))
    room, way_room = _shares_that_fit(occupancy, oracle) if occupancy.has_capacities else _NO_LIMITS
    shares: dict[tuple[int, ...], float] = {}
    left, floor, met_capacity, full_ways = 1.0, 0.0, False, None
    for _ in range(_MAX_QUERIES):
        _fill_prices(state, oracle.candidates, weights, carried, prices)
        if closed is not None:
            prices[closed] = np.inf
        if met_capacity:
            prices[room - carried <= _NEGLIGIBLE_SHARE] = np.inf
            full_ways = way_room - ways_carried <= _NEGLIGIBLE_SHARE
        found = oracle.cheapest_off(prices, full_ways)
        # Prices only rise, so each query's floor bounds the dual variable; the last does best.
        floor = max(floor, found.floor) if found else floor
        if found is None or left == 0:
            break
        resources = found.resources
        share = _share_until_dearer(state, resources, weights, carried, left)
        ways: list[int] = []
        if occupancy.has_capacities:
            if layout.duplex:
                links = resources[resources < layout.link_count].tolist()
                ways = oracle.kind.ways(task, layout.graph, links)
            fits = (room[resources] - carried[resources]).min(initial=1.0)
            fits = (way_room[ways] - ways_carried[ways]).min(initial=fits)
            if fits < share - _NEGLIGIBLE_SHARE:
                met_capacity = True
                share = fits // _FINEST_GRAIN * _FINEST_GRAIN if fits > _NEGLIGIBLE_SHARE else 0.0
        if share > 0:
            carried[resources] += share
            if ways:
                ways_carried[ways] += share
            key = tuple(resources.tolist())
            shares[key] = shares.get(key, 0.0) + float(share)
            left -= share
    if left > 0:
        return None
    placement = Placement(tuple(Part(share, list(key)) for key, share in shares.items()), True)
    footprint = footprint_of(task, layout, placement)
    if not (footprint.weights.all() and footprint.way_weights.all()):
        return None
    # The order of a sum decides its last digit, and marginal costs are summed in resource order.
    order = np.argsort(footprint.resources)
    footprint = footprint._replace(
        resources=footprint.resources[order], weights=footprint.weights[order]
    )
    price = _price_paid(state, footprint.resources, footprint.weights)
    ends_proof = "a capacity changed a reply" if met_capacity else None
    return Decision(placement, footprint, price, floor, price, False, ends_proof)


def _shares_that_fit(occupancy: Occupancy, oracle: TaskOracle) -> tuple[Floats, Floats]:
    """The share of this request that each resource can take, and each way of a duplex link."""
    capacity, way_loads = occupancy.capacity, occupancy.state.way_loads
    links = len(way_loads) // 2
    with np.errstate(over="ignore"):
        room = (capacity - occupancy.state.facts[:, LOAD]) / oracle.weights
        way_room = (capacity[:links].repeat(2) - way_loads) / oracle.weights[:links].repeat(2)
    room[:links] = np.inf
    return room, way_room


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
