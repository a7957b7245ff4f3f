"""Keeps the guides of a run's path searches true and fresh, whatever the loads do."""

import numpy as np

from gnd_worker.compiled.kernels import Floats, Longs, as_long, in_place
from gnd_worker.engine.ledger.ledger import Ledger
from gnd_worker.engine.reading.steps import MOVE, RELEASE, Steps
from gnd_worker.engine.registry import id_index
from gnd_worker.loads import active, places
from gnd_worker.loads.active import PLACE, ActiveTable
from gnd_worker.loads.load_state import LOAD, LoadState, slope_at
from gnd_worker.oracles.graph import Graph
from gnd_worker.oracles.paths.guide import Guide, GuideKeeper, linear_price, note_every_price
from gnd_worker.oracles.tariff import FIXED, PriceQuery, Tariff

# A guide is measured for this many times as many steps as the one before it served.
_FORESIGHT = 1.15


class Guides:
    """One for the policy's own prices, and one for those of its plan."""

    def __init__(self, graph: Graph, ledger: Ledger) -> None:
        state = ledger.occupancy.state
        self._state, self._ledger = state, ledger
        self._measured_at = 0
        self.own = GuideKeeper(graph, state.tariff, state.is_marginal)
        self.plan = GuideKeeper(graph, state.plan_tariff, is_marginal=True)
        # A dark link's price is mostly its fixed cost, which no bound for a unit of weight holds.
        if state.is_marginal and state.tariff.rows[:, FIXED].any():
            self.own.never_measure()

    def catch_up(self) -> None:
        """After anything but a run may have lowered a price."""
        for keeper in (self.own, self.plan):
            if len(keeper.guide.potentials):
                note_every_price(keeper.guide, keeper.tariff)

    def measure(self, on_plan: PriceQuery, steps: Steps, row: int, sequence: int) -> None:
        """Those that are due, at the loads that the next steps' releases will leave.

        Then no price sinks below the measured one, and none is further above it than it must be.
        """
        ahead = min(int(_FORESIGHT * (sequence - self._measured_at)), len(steps.actions) - row)
        falls, ledger = np.zeros(len(self._state.facts)), self._ledger
        _add_falls(
            ledger.active.table, ledger.registry.index.tables.table, steps, row, ahead, falls
        )
        self._measured_at = sequence
        for keeper, query in ((self.own, PriceQuery(0.0, False)), (self.plan, on_plan)):
            if keeper.is_due:
                keeper.serve(query)
                prices = np.empty(len(falls))
                has_slopes = keeper is self.own and not self._state.is_marginal
                _lowered(self._state, keeper.guide, keeper.tariff, has_slopes, falls, prices)
                keeper.measure(prices)


@in_place
def _add_falls(
    table: ActiveTable, ids: Longs, steps: Steps, first: int, count: int, falls: Floats
) -> None:
    cells = table.places.cells
    for row in range(first, first + count):
        action, subject = steps.actions[row], steps.subjects[row]
        if action >= RELEASE:
            slot = subject if action >= MOVE else id_index.find(ids, subject, 0)
            held = active.row_of(table, slot)
            if held != places.NONE:
                left = 0.0 if action >= MOVE else steps.demands[row]
                place = as_long(table.chains[held, PLACE])
                for resource in cells[place + places.HEADER : places.end_of(cells, place)]:
                    falls[resource] += max(table.demands[held] - left, 0.0)


@in_place
def _lowered(
    state: LoadState, guide: Guide, tariff: Tariff, has_slopes: bool, falls: Floats, prices: Floats
) -> None:
    for resource, fall in enumerate(falls):
        prices[resource] = linear_price(guide, tariff, resource, fall)
        if has_slopes and fall > 0 and prices[resource] < np.inf:
            prices[resource] = slope_at(state, resource, max(state.facts[resource, LOAD] - fall, 0))
