"""From a forecast to a plan: growing sets of links for growing volumes."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats
from gnd_worker.model.errors import InputError
from gnd_worker.model.limits import MAX_MAGNITUDE
from gnd_worker.model.plan import Plan, Stage
from gnd_worker.planner.design import Appraiser, Design
from gnd_worker.planner.design_search import DesignSearch
from gnd_worker.planner.forecast import Forecast, thinned
from gnd_worker.problem.layout import Costs, Layout
from gnd_worker.relaxation.curves import Curves
from gnd_worker.relaxation.flow import Flow
from gnd_worker.relaxation.rows import group

# Volumes are multiples of the expected one. A day may be this much busier with no new link lit.
_MARGIN = 1.15
# A design for one of these is preferred if it costs at most this share more on the expected day,
# since too few links cost much more than too many.
_HEDGES = (1.3, 1.15)
_PREMIUM = 0.008
# The limits of the stages above. Each is designed for more than its limit, since a forecast that
# has been passed is likely to be passed further.
_HIGHER = (1.6, 2.3, 3.2, 4.6, 8.0, 16.0, 64.0, 1024.0)
_LOOK_AHEAD = 1.45
# Stages below are kept only while they add at most this share to the cost of the expected day.
_LOWER = (0.3, 0.15, 0.08)
_REGRET = 0.003
# Work, in nodes and arcs visited.
_WORK_A_RESOURCE_SQUARED = 30_000
_LEAST_WORK, _MOST_WORK = 100_000_000, 2_400_000_000
_SLICES = 6
_WALL_ALPHA = 12.0

OnProgress = Callable[[float], None]


@dataclass(frozen=True)
class Proposal:
    """A plan, and what it expects at the expected demand, with traffic taken as a fluid."""

    plan: Plan
    dark: tuple[str, ...]
    resources: int
    cost: float
    cost_with_all_on: float
    """With the traffic spread over the whole network, and each resource in use paid for."""

    @property
    def saving(self) -> float:
        """As a share of the cost with all on."""
        return max(1 - self.cost / self.cost_with_all_on, 0.0) if self.cost_with_all_on else 0.0


def make_plan(forecast: Forecast, progress: OnProgress = lambda share: None) -> Proposal:
    """Equal forecasts give equal plans. Raises `InputError` if costs would overflow."""
    with np.errstate(all="ignore"):
        return _Planner(forecast, progress).propose()


class _Planner:
    def __init__(self, forecast: Forecast, progress: OnProgress) -> None:
        self._layout = layout = forecast.workload.layout
        self._demand, self._progress = forecast.demand, progress
        self._curves = Curves(_with_walls(layout))
        self._free: Flags = layout.costs.sigma == 0
        work = _WORK_A_RESOURCE_SQUARED * len(self._free) ** 2
        self._budget = min(max(work, _LEAST_WORK), _MOST_WORK)
        self._spent = 0
        search_work = len(layout.node_ids) + len(layout.graph.out_node) + len(self._free) // 8 + 1
        searches = self._budget // search_work
        sample = thinned(forecast.workload, max(searches // 500, 8), max(searches // 8000, 8))
        self._rows = group(sample).rows

    def propose(self) -> Proposal:
        nothing = np.zeros(len(self._free))
        appraiser = Appraiser(self._flow(1.0, nothing), self._free)
        everything = appraiser.settle(appraiser.everything, 20)
        if not everything.cost < MAX_MAGNITUDE:
            raise InputError(
                f"a demand of {self._demand:g} makes the costs overflow; use a larger unit of load"
            )
        best = self._design(self._flow(1.0, nothing), self._free, 0.5, thorough=True)
        expected = self._hedged(best, appraiser)
        on = ~expected.flow.closed
        stages = self._lower_stages(expected)
        stages.append((_MARGIN, on))
        stages += self._higher_stages(stages)
        self._progress(1.0)
        true_costs = Curves(self._layout.costs)
        return Proposal(
            self._as_plan(stages),
            self._names(~on),
            len(on),
            true_costs.total_cost(expected.flow.loads),
            true_costs.total_cost(everything.flow.loads),
        )

    def _hedged(self, best: Design, appraiser: Appraiser) -> Design:
        best = appraiser.settle(best, 20)
        for volume in _HEDGES:
            flow = self._flow(volume, np.zeros(len(self._free)))
            closed = self._design(flow, self._free, 0.06, thorough=True).flow.closed
            drop, add = np.flatnonzero(closed), np.flatnonzero(~closed)
            larger = appraiser.settle(appraiser.change(best, best, drop=drop, add=add), 20)
            if len(drop) < best.flow.closed.sum() and larger.cost <= best.cost * (1 + _PREMIUM):
                return larger
        return best

    def _lower_stages(self, expected: Design) -> list[tuple[float, Flags]]:
        """A smaller set to start on, so that a quiet day does not light all of the expected one.

        What it carries stays where it is, so it ends early enough for a full day not to suffer.
        """
        on, stages = ~expected.flow.closed, list[tuple[float, Flags]]()
        fair = self._curves.total_cost(self._carry([(1.0, on)]))
        nothing = np.zeros(len(on))
        for limit in _LOWER:
            flow = self._flow(limit / _MARGIN, nothing)
            flow.close(~(stages[0][1] if stages else on))
            smaller = ~self._design(flow, self._free, 0.03).flow.closed
            trial = [(limit, smaller), *stages]
            if self._curves.total_cost(self._carry([*trial, (1.0, on)])) <= fair * (1 + _REGRET):
                stages = trial
        return stages

    def _higher_stages(self, below: list[tuple[float, Flags]]) -> list[tuple[float, Flags]]:
        """Each is designed around the links already paid for, and the loads already on them."""
        stages = []
        loads, (reached, on) = self._carry(below), below[-1]
        for limit in _HIGHER:
            if on.all():
                break
            flow = self._flow(limit * _LOOK_AHEAD - reached, loads)
            design = self._design(flow, on, 0.26 / len(_HIGHER))
            if not design.cost < MAX_MAGNITUDE:
                break
            on = on | ~design.flow.closed
            loads, reached = self._carry([(limit - reached, on)], loads), limit
            stages.append((limit, on))
        return stages

    def _design(self, flow: Flow, settled: Flags, share: float, thorough: bool = False) -> Design:
        def tick() -> None:
            self._progress(min((self._spent + flow.work) / self._budget, 0.99))

        budget = int(share * self._budget)
        design = DesignSearch(Appraiser(flow, settled), budget, tick).best(thorough)
        self._spent += budget
        return design

    def _carry(self, stages: list[tuple[float, Flags]], loads: Floats | None = None) -> Floats:
        """The loads once traffic has grown through these stages, and never been moved."""
        loads, reached = np.zeros(len(self._free)) if loads is None else loads, 0.0
        for limit, on in stages:
            slices = math.ceil(_SLICES * (limit - reached) / stages[-1][0])
            for _ in range(slices):
                flow = self._flow((limit - reached) / slices, loads)
                flow.close(~on)
                flow.improve(3)
                loads = flow.loads
            reached = limit
        return loads

    def _flow(self, volume: float, base: Floats) -> Flow:
        shape = self._rows.item_volume / self._rows.item_volume.sum()
        rows = self._rows._replace(item_volume=shape * (volume * self._demand))
        return Flow(self._layout.graph, self._curves, rows, self._budget // 4000, base=base)

    def _as_plan(self, stages: list[tuple[float, Flags]]) -> Plan:
        written, before = list[Stage](), self._free
        for limit, on in stages:
            up_to = float(f"{min(limit * self._demand, MAX_MAGNITUDE):.3g}")
            names = self._names(on & ~before)
            if written and (not names or up_to <= written[-1].up_to):
                names = written.pop().switch_on + names
            written.append(Stage(up_to=up_to, switch_on=names))
            before = before | on
        return Plan(
            network=self._layout.network.name,
            expected_demand=self._demand,
            stages=tuple(written),
            never_on=self._names(~before),
        )

    def _names(self, resources: Flags) -> tuple[str, ...]:
        return tuple(self._layout.resource_ids[r] for r in np.flatnonzero(resources))


def _with_walls(layout: Layout) -> Costs:
    """The costs, with a steep term that keeps each load near or below its capacity."""
    costs, capacity = layout.costs, layout.capacity
    limited = np.isfinite(capacity)
    at_capacity = costs.sigma + Curves(costs).variable_cost(np.where(limited, capacity, 0))
    height = at_capacity + costs.sigma.mean()
    xi = np.minimum(height / capacity**_WALL_ALPHA, MAX_MAGNITUDE)
    walled = np.flatnonzero(limited & (xi > 0) & np.isfinite(height))
    places = costs.term_start[walled + 1]
    shift = np.searchsorted(walled, np.arange(len(costs.term_start)))
    return Costs(
        costs.sigma,
        (costs.term_start + shift).astype(np.int32),
        np.insert(costs.xi, places, xi[walled]),
        np.insert(costs.alpha, places, _WALL_ALPHA),
    )
