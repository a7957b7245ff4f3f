"""Keeps the guides of the lane's path searches true and fresh, whatever the loads do."""

import numpy as np

from gnd_worker.compiled.kernels import Floats, in_place
from gnd_worker.loads.load_state import LOAD, LoadState, slope_at
from gnd_worker.oracles.graph import Graph
from gnd_worker.oracles.paths.guide import (
    LARGEST_FALL,
    Guide,
    GuideKeeper,
    linear_price,
    note_every_price,
)
from gnd_worker.oracles.tariff import FIXED, PriceQuery, Tariff

# Loads are taken as lower by this many of the largest recent falls, so that few sink further.
_FALLS = 1.5


class Guides:
    """One for the policy's own prices, and one for those of its plan."""

    def __init__(self, graph: Graph, state: LoadState) -> None:
        self._state = state
        self.own = GuideKeeper(graph, state.tariff, state.is_marginal)
        self.plan = GuideKeeper(graph, state.plan_tariff, is_marginal=True)
        # A dark link's price is mostly its fixed cost, which no bound for a unit of weight holds.
        if state.is_marginal and state.tariff.rows[:, FIXED].any():
            self.own.never_measure()

    def catch_up(self) -> None:
        """After anything but the lane may have lowered a price."""
        for keeper in (self.own, self.plan):
            if len(keeper.guide.potentials):
                note_every_price(keeper.guide, keeper.tariff)

    def measure(self, on_plan: PriceQuery) -> None:
        """Those that are due."""
        for keeper, query in ((self.own, PriceQuery(0.0, False)), (self.plan, on_plan)):
            if keeper.is_due:
                keeper.serve(query)
                fall = keeper.guide.dials.item(LARGEST_FALL) * _FALLS
                prices = np.empty(len(keeper.tariff.rows))
                has_slopes = keeper is self.own and not self._state.is_marginal
                _lowered(self._state, keeper.guide, keeper.tariff, has_slopes, fall, prices)
                keeper.measure(prices)


@in_place
def _lowered(
    state: LoadState, guide: Guide, tariff: Tariff, has_slopes: bool, fall: float, prices: Floats
) -> None:
    for resource in range(len(prices)):
        prices[resource] = linear_price(guide, tariff, resource, fall)
        if has_slopes and fall > 0 and prices[resource] < np.inf:
            prices[resource] = slope_at(state, resource, max(state.facts[resource, LOAD] - fall, 0))
