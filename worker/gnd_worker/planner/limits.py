"""Capacities as limits, on networks too large for the exact choice.

The design search only pays for coming near a limit. Here a design is tested by the method of
multipliers (Hestenes, 1969), which moves each wall until the traffic keeps to the limit if it can.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Longs
from gnd_worker.planner.tuning import PLANNER
from gnd_worker.problem.layout import Layout
from gnd_worker.relaxation.flow import Flow
from gnd_worker.relaxation.members import with_further_members
from gnd_worker.relaxation.rows import Rows
from gnd_worker.relaxation.walls import Walls, walls_at

_ROUNDING = 1e-9


class Fitted(NamedTuple):
    """The traffic on the resources that are on."""

    on: Flags
    loads: Floats
    excess: float
    """The load beyond the limits."""
    lost: float
    """The traffic that has no way at all."""


class Fitter:
    """Finds designs whose traffic stays within `share` of each capacity, with counted work."""

    def __init__(
        self, layout: Layout, rows: Rows, share: float | None, usable: Flags, work: int
    ) -> None:
        self._layout, self._rows, self._work = layout, rows, work
        self._bill = with_further_members(layout.bill, share).avoidable
        self._walls = walls_at(layout.bill, share)
        self._limits = layout.bill.column_limits(share)
        self.everything = self._fit(usable)

    def fitted(self, on: Flags, allows: Callable[[Flags], bool] | None) -> Fitted:
        """Add resources until the traffic fits, then drop those that were only a margin."""
        design, count = self._fit(on), 1
        while not self._fits(design):
            relief = self._relief(design)[:count]
            if not len(relief):
                design = self.everything
                break
            on = design.on.copy()
            on[relief] = True
            design, count = self._fit(on), 2 * count
        paid = np.flatnonzero(design.on & ~self._bill.free)
        for resource in self._bill.least_used_first(paid, design.loads):
            if self._work <= 0:
                break
            on = design.on.copy()
            on[resource] = False
            if allows is None or allows(on):
                trial = self._fit(on)
                if self._fits(trial) and self._cost(trial) < self._cost(design):
                    design = trial
        return design

    def _fit(self, on: Flags) -> Fitted:
        flow, walls = self._flow(on)
        best = None
        for _ in range(PLANNER.fitting_rounds):
            flow.improve(PLANNER.fitting_sweeps)
            excess = np.maximum(flow.columns - self._limits * (1 + _ROUNDING), 0).sum()
            lost = self._rows.item_volume[np.isinf(flow.floors)].sum()
            found = Fitted(on, flow.loads, float(excess), float(lost))
            before, best = best, min(best or found, found, key=lambda f: (f.excess, self._cost(f)))
            if before is best and excess == 0:
                break
            aim = PLANNER.fitting_aim * self._limits
            walls.foot[:] = np.minimum(walls.foot - flow.columns, 0) + aim
        self._work -= flow.work
        assert best is not None
        return best

    def _relief(self, design: Fitted) -> Longs:
        """What is off, by the traffic that it would draw from full links over its fixed cost."""
        flow, _ = self._flow(design.on)
        flow.improve(2 * PLANNER.fitting_sweeps)
        flow.close(~self.everything.on)
        flow.improve(1)
        drawn = np.where(design.on, 0, flow.loads + _ROUNDING * self.everything.loads)
        return self._bill.cheapest_first(np.flatnonzero(drawn > 0), drawn)

    def _flow(self, on: Flags) -> tuple[Flow, Walls]:
        walls = self._walls._replace(foot=self._walls.foot.copy())
        flow = Flow(self._layout.graph, self._bill, self._rows, 100_000, walls=walls)
        flow.close(~on)
        return flow, walls

    def _fits(self, design: Fitted) -> bool:
        best = self.everything
        return design.lost <= best.lost and design.excess <= best.excess * PLANNER.excess_allowed

    def _cost(self, design: Fitted) -> float:
        return self._bill.total(design.loads, design.on)
