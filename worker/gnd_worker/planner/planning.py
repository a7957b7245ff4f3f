"""From a forecast to a plan: growing sets of links for growing volumes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats
from gnd_worker.model.errors import InputError
from gnd_worker.model.limits import MAX_MAGNITUDE
from gnd_worker.model.plan import Plan, Stage
from gnd_worker.model.rules import OperatingRules
from gnd_worker.planner.design import Appraiser, Design, DesignSearch
from gnd_worker.planner.forecast import Forecast, at_demand, thinned
from gnd_worker.planner.limits import Fitted, Fitter
from gnd_worker.planner.tuning import PLANNER
from gnd_worker.relaxation.flow import Flow
from gnd_worker.relaxation.rows import Rows, group
from gnd_worker.relaxation.walls import walls_at
from gnd_worker.survival.check import Survival
from gnd_worker.survival.choice import cheapest_survivor, choose_links
from gnd_worker.survival.ends import ends_of

OnProgress = Callable[[float], None]


@dataclass(frozen=True)
class Proposal:
    """A plan, and what it expects at the expected demand, with traffic taken as a fluid."""

    plan: Plan
    dark: tuple[str, ...]
    resources: int
    cost: float
    """The whole bill."""
    cost_with_all_on: float
    """With the traffic spread over the whole network, and each resource that is on paid for."""
    standby_cost: float = 0.0
    """The part of `cost` for links that are on with no load."""
    fits: bool = True
    """False if capacities keep out some of the traffic, or it must pass the utilisation limit."""

    @property
    def saving(self) -> float:
        """As a share of the cost with all on."""
        return max(1 - self.cost / self.cost_with_all_on, 0.0) if self.cost_with_all_on else 0.0


def make_plan(
    forecast: Forecast,
    progress: OnProgress = lambda share: None,
    rules: OperatingRules | None = None,
) -> Proposal:
    """Equal forecasts give equal plans. Raises `InputError` if costs would overflow."""
    with np.errstate(all="ignore"):
        return _Planner(forecast, progress, rules or OperatingRules()).propose()


class _Planner:
    def __init__(self, forecast: Forecast, progress: OnProgress, rules: OperatingRules) -> None:
        self._layout = layout = forecast.workload.layout
        self._demand, self._progress, self._rules = forecast.demand, progress, rules
        self._bill = layout.bill.avoidable
        self._free = self._bill.free
        self._usable: Flags = layout.capacity > 0
        self._workload = replace(at_demand(forecast), down=~self._usable)
        self._walls = walls_at(layout.bill, rules.max_utilisation)
        self._survival = rules.survive and Survival(
            layout.graph, rules.survive, self._usable, ends_of(self._workload)
        )
        self._allows = self._survival.holds if self._survival else None
        work = PLANNER.work_a_resource_squared * len(self._free) ** 2
        self._budget = min(max(work, PLANNER.least_work), PLANNER.most_work)
        self._spent = 0
        search_work = len(layout.node_ids) + len(layout.graph.out_node) + len(self._free) // 8 + 1
        searches = self._budget // search_work
        sample = thinned(forecast.workload, max(searches // 500, 8), max(searches // 8000, 8))
        self._rows = group(sample).rows

    def propose(self) -> Proposal:
        on, loads, spread, fits = self._expected_day()
        stages = self._lower_stages(on)
        stages.append((PLANNER.margin, on))
        stages += self._higher_stages(stages)
        self._progress(1.0)
        bill, standby = self._layout.bill, self._standby_cost(loads, on)
        return Proposal(
            self._as_plan(stages),
            self._names(~on),
            len(on),
            bill.total(loads) + standby,
            bill.total(spread) + self._standby_cost(spread, self._usable),
            standby,
            fits,
        )

    def _expected_day(self) -> tuple[Flags, Floats, Floats, bool]:
        """What is on, the loads there, the loads with everything on, and whether they fit."""
        appraiser = Appraiser(self._flow(1.0), self._free, self._allows)
        everything = appraiser.settle(appraiser.everything, 20)
        if not everything.cost < MAX_MAGNITUDE:
            raise InputError(
                f"a demand of {self._demand:g} makes the costs overflow; use a larger unit of load"
            )
        share, spread, fitter = self._rules.max_utilisation, everything.flow.loads, None
        most = self._demand * max(
            self._rows.entry_factor[self._rows.entry_factor < np.inf], default=1
        )
        if (self._walls.foot < max(most, self._demand)).any():
            fitter = Fitter(self._layout, self._scaled(1.0), share, self._usable, self._budget // 4)
            spread = fitter.everything.loads
        if (fitter or self._survival) and (exact := choose_links(self._workload, self._rules)):
            on = exact.on | (self._free & self._usable)
            return on, exact.loads, spread, not (fitter and exact.overload)
        best = self._design(self._flow(1.0), self._free, 0.5, thorough=True)
        flow = self._hedged(best, appraiser).flow
        found = Fitted(~flow.closed, flow.loads, 0.0, 0.0)
        on, loads, excess, lost = fitter.fitted(found.on, self._allows) if fitter else found
        if self._survival:
            kept = on & (self._free | (loads > 0))
            on = cheapest_survivor(self._survival, self._bill, kept, on)
        return on, loads, spread, not (excess or lost)

    def _standby_cost(self, loads: Floats, on: Flags) -> float:
        """Of the links that are always on, and of those that survival needs among `on`."""
        bill, spares = self._layout.bill, None
        if self._survival:
            idle = np.flatnonzero(on & ~(loads > 0) & ~bill.always_on)
            spares = self._survival.prune(on, bill.dearest_first(idle).astype(np.int32))
        return bill.fixed_cost(bill.standing_by(loads, np.ones_like(on), spares))

    def _hedged(self, best: Design, appraiser: Appraiser) -> Design:
        best = appraiser.settle(best, 20)
        for volume in PLANNER.hedges:
            flow = self._flow(volume)
            closed = self._design(flow, self._free, 0.06, thorough=True).flow.closed
            drop, add = np.flatnonzero(closed), np.flatnonzero(~closed)
            larger = appraiser.settle(appraiser.change(best, best, drop=drop, add=add), 20)
            is_cheap = larger.cost <= best.cost * (1 + PLANNER.premium)
            if is_cheap and len(drop) < best.flow.closed.sum():
                return larger
        return best

    def _lower_stages(self, on: Flags) -> list[tuple[float, Flags]]:
        """A smaller set to start on, so that a quiet day does not light all of the expected one.

        What it carries stays where it is, so it ends early enough for a full day not to suffer.
        """
        stages = list[tuple[float, Flags]]()
        fair = self._bill.total(self._carry([(1.0, on)]))
        for limit in PLANNER.lower_stages:
            flow = self._flow(limit / PLANNER.margin)
            flow.close(~(stages[0][1] if stages else on))
            smaller = ~self._design(flow, self._free, 0.03).flow.closed
            trial = [(limit, smaller), *stages]
            if self._bill.total(self._carry([*trial, (1.0, on)])) <= fair * (1 + PLANNER.regret):
                stages = trial
        return stages

    def _higher_stages(self, below: list[tuple[float, Flags]]) -> list[tuple[float, Flags]]:
        """Each is designed around the links already paid for, and the loads already on them."""
        stages = []
        loads, (reached, on) = self._carry(below), below[-1]
        for limit in PLANNER.higher_stages:
            if on[self._usable].all():
                break
            flow = self._flow(limit * PLANNER.look_ahead - reached, loads)
            design = self._design(flow, on, 0.26 / len(PLANNER.higher_stages))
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
        design = DesignSearch(Appraiser(flow, settled, self._allows), budget, tick).best(thorough)
        self._spent += budget
        return design

    def _carry(self, stages: list[tuple[float, Flags]], loads: Floats | None = None) -> Floats:
        """The loads once traffic has grown through these stages, and never been moved."""
        loads, reached = np.zeros(len(self._free)) if loads is None else loads, 0.0
        for limit, on in stages:
            slices = math.ceil(PLANNER.slices * (limit - reached) / stages[-1][0])
            for _ in range(slices):
                flow = self._flow((limit - reached) / slices, loads)
                flow.close(~on)
                flow.improve(3)
                loads = flow.loads
            reached = limit
        return loads

    def _flow(self, volume: float, base: Floats | None = None) -> Flow:
        graph, rows, spare = self._layout.graph, self._scaled(volume), self._budget // 4000
        walls = self._walls
        if base is not None and len(walls.foot) > len(base):
            # Which way the earlier load runs is not kept, so each way is taken to have half.
            halves = self._bill.on_each_way(base) / 2
            walls = walls._replace(foot=walls.foot - np.append(np.zeros(len(base)), halves))
        flow = Flow(graph, self._bill, rows, spare, base=base, walls=walls)
        flow.close(~self._usable)
        return flow

    def _scaled(self, volume: float) -> Rows:
        shape = self._rows.item_volume / self._rows.item_volume.sum()
        return self._rows._replace(item_volume=shape * (volume * self._demand))

    def _as_plan(self, stages: list[tuple[float, Flags]]) -> Plan:
        written, before = list[Stage](), self._layout.bill.free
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
