"""How the integral policies choose a reply, for a task of any kind.

`primal-dual`, `greedy` and `shortest-path` differ only in their prices (see `pricing`): each takes
the oracle's reply. `planned` asks twice. `route_lane` does the same in bulk for plain routes.
"""

from collections.abc import Callable

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints, inlined
from gnd_worker.loads.allocator import Allocator, Decision
from gnd_worker.loads.load_state import OWN_PRICE, SPENT, waived
from gnd_worker.loads.pricing import GUARD
from gnd_worker.oracles.graph import Found
from gnd_worker.oracles.tariff import ROOM, PriceQuery, Tariff, fill_prices
from gnd_worker.policies.stages import stage_for
from gnd_worker.problem.task import Task

Oracle = Callable[[Floats], Found | None]
"""One task's oracle: from a price for each resource to its reply."""


class Quote:
    """One task's weights and prices. A `choose` touches only the resources in its options."""

    def __init__(self, task: Task, resources: int) -> None:
        self.candidates: Ints
        if task.kind == "choose":
            self.candidates = np.array([r for option in task.options for r in option], np.int32)
        else:
            self.candidates = np.arange(resources, dtype=np.int32)
        self.weights = np.empty(resources)
        self.weights[self.candidates] = task.demand
        for resource, weight in task.weights:
            self.weights[resource] = weight

    def prices(self, tariff: Tariff, terms: PriceQuery) -> Floats:
        prices = np.empty(len(self.weights))
        fill_prices(tariff, terms, self.candidates, self.weights, prices)
        return prices


def decide_integral(allocator: Allocator, task: Task, oracle: Oracle) -> Decision | None:
    """The policy's reply, or None if the task has none."""
    state = allocator.state
    quote = Quote(task, len(state.facts))
    # While the proof holds, ask without capacities first, to learn whether they bind.
    must_fit = not allocator.proof_holds
    prices = quote.prices(state.tariff, PriceQuery(0.0, must_fit))
    found, met_capacity = oracle(prices), False
    if found and not must_fit and allocator.has_capacities:
        room = state.tariff.rows[found.resources, ROOM]
        if met_capacity := bool((quote.weights[found.resources] > room).any()):
            found = oracle(quote.prices(state.tariff, PriceQuery(0.0, must_fit=True)))
    if found is None:
        return None

    resources, price, overruled = found.resources, found.price, False
    if allocator.stages and (planned := _planned(allocator, task, quote, oracle)):
        planned_price = 0.0
        for resource in planned.resources:
            planned_price += prices.item(resource)
            planned_price -= waived(state, int(resource), quote.weights.item(resource))
        overruled = not guard_allows(state.tally, planned_price, found.price)
        if not overruled:
            resources, price = planned.resources, planned_price
    weights = quote.weights[resources]
    return Decision(resources, weights, price, found.floor, found.price, overruled, met_capacity)


def _planned(allocator: Allocator, task: Task, quote: Quote, oracle: Oracle) -> Found | None:
    """The least marginal variable cost on planned or lit resources; others only if need be."""
    assert allocator.stages
    stage = float(stage_for(allocator.stages.limits, allocator.active_demand + task.demand))
    tariff = allocator.state.plan_tariff
    return oracle(
        quote.prices(tariff, PriceQuery(0.0, True, stage, may_switch_on=False))
    ) or oracle(quote.prices(tariff, PriceQuery(0.0, True, stage, may_switch_on=True)))


@inlined
def guard_allows(tally: Floats, planned_price: float, oracle_price: float) -> bool:
    """The proof uses only sums, so it holds while they stay within GUARD of the oracle's."""
    return bool(tally[SPENT] + planned_price <= GUARD * (tally[OWN_PRICE] + oracle_price))
