"""The cheapest resources to switch on for a workload, as one integer program."""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats
from gnd_worker.model.rules import OperatingRules
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.workload import Workload
from gnd_worker.relaxation.flow import Flow
from gnd_worker.relaxation.rows import CHOICE, Rows, group
from gnd_worker.survival.cheapest import cheapest_survivor, with_spares
from gnd_worker.survival.check import Survival
from gnd_worker.survival.ends import ends_of
from gnd_worker.survival.program import THOROUGH, Program, SolverEffort
from gnd_worker.survival.traffic import Traffic, variable_count

_STEEPEST = 1e7
_ROUNDING = 1e-9


class ChoiceTuning(NamedTuple):
    """For the integer program. Not tuned; `program.SolverEffort` has the solver's own limits."""

    most_exact_links: int = 160  # Open choices that the solver takes, where load does not count.
    negligible: float = 0.005  # Load does not count if it adds under this share to the fixed costs.
    unserved: float = 1e4  # How much worse unserved traffic is than traffic beyond one limit.
    close_enough: float = 1e-3  # Tangents are added until they miss at most this share of the cost.
    first_tangents: Floats = 2.0 ** -np.arange(0, 8, 0.75)  # As shares of the largest load.


CHOICES = ChoiceTuning()


class Choice(NamedTuple):
    """By resource. What is on and has no load stands by."""

    on: Flags
    loads: Floats
    cost: float
    """The whole bill."""
    overload: float
    """The traffic beyond the limits, or not carried, even with everything on."""


def choose_links(
    workload: Workload,
    rules: OperatingRules,
    *,
    kept: Flags | None = None,
    barred: Flags | None = None,
    start: Flags | None = None,
    effort: SolverEffort = THOROUGH,
) -> Choice | None:
    """With traffic as a fluid, within the capacities and the rules. None if it is too large.

    Exact for linear costs, and within 0.1% for others, unless the solver's work runs out. Where
    loads do not count, any size is taken, and `start` is preferred among equals.
    """
    layout, rows = workload.layout, group(workload).rows
    bill, volume = layout.bill, float(rows.item_volume.sum())
    allowed = ~workload.down if barred is None else ~workload.down & ~barred
    kept = allowed & (layout.always_on if kept is None else layout.always_on | kept)
    if not volume > 0:
        return Choice(kept, np.zeros(len(kept)), bill.fixed_cost(kept), 0.0)
    survival = None
    if rules.survive:
        survival = Survival(layout.graph, rules.survive, allowed, ends_of(workload))
    limits = bill.limits(rules.max_utilisation)
    with np.errstate(all="ignore"):
        if survival and not _loads_count(layout, rows, limits):
            on = cheapest_survivor(survival, bill, kept, start)
            loads, overload = _spread(layout, rows, on), 0.0
        elif variable_count(layout, rows) > effort.variables:
            return None
        elif solved := _Design(layout, rows, kept, allowed, effort).solve(limits, survival):
            on, loads, overload = solved
        else:
            return None
        needed = kept | (loads > 0)
        if survival:
            spare = np.flatnonzero(~needed).astype(np.int32)
            needed |= survival.prune(with_spares(survival, bill, on | needed), spare)
        return Choice(needed, loads, bill.total(loads, needed), overload)


class _Design:
    def __init__(
        self, layout: Layout, rows: Rows, kept: Flags, allowed: Flags, effort: SolverEffort
    ) -> None:
        self._bill = bill = layout.bill
        self._volume = float(rows.item_volume.sum())
        self._program = Program(kept | bill.free, allowed, effort)
        self._traffic = Traffic(self._program, layout, rows)
        self._load_costs = self._program.columns(bill.size)
        # The unit of cost, which keeps the program's numbers near 1.
        self._unit = bill.total(_spread(layout, rows, allowed)) / 100 or 1.0

    def solve(
        self, limits: Floats, survival: Survival | None
    ) -> tuple[Flags, Floats, float] | None:
        program, bill = self._program, self._bill
        if not np.isfinite(self._unit) or (overload := self._limit(limits)) is None:
            return None
        program.charge(program.on, np.minimum(bill.costs.sigma / self._unit, _STEEPEST))
        program.charge(self._load_costs, 1)
        self._add_tangents(np.full(bill.size, self._volume), ~bill.is_curved)
        for share in CHOICES.first_tangents:
            self._add_tangents(np.minimum(self._volume, 2 * limits) * share, bill.is_curved)
        values = program.solve_whole(survival, self._refine)
        if values is None:
            return None
        return values[program.on] > 0.5, self._loads(values), overload

    def _limit(self, limits: Floats) -> float | None:
        """Allow just the excess that cannot be helped with everything on, and return it."""
        program, traffic = self._program, self._traffic
        capped = np.isfinite(limits[traffic.owners])
        owners, rows = traffic.owners[capped], np.arange(np.count_nonzero(capped))
        room = np.minimum(limits[owners] / self._volume, _STEEPEST)
        excess = program.columns(len(rows), (self._bill.capacity - limits)[owners] / self._volume)
        terms = (rows, traffic.limited[capped], 1), (rows, excess, -1), (rows, owners, -room)
        program.rows(len(rows), -np.inf, 0, *terms)
        slack = np.concatenate((excess, traffic.unserved))
        program.charge(excess, 1)
        program.charge(
            traffic.unserved, CHOICES.unserved * np.maximum(traffic.shares, 1 / CHOICES.unserved)
        )
        if (values := program.solve()) is None:
            return None
        values[values < _ROUNDING] = 0
        program.bound(slack, 0, values[slack])
        program.charge(slack, 0)
        shares = values[excess].sum() + values[traffic.unserved] @ traffic.shares
        return float(shares * self._volume)

    def _add_tangents(self, loads: Floats, among: Flags) -> bool:
        """Cost >= slope * load - offset * on, which is stronger than without `on`."""
        slopes = self._bill.slope(loads) * (self._volume / self._unit)
        offsets = self._bill.conjugate(loads) / self._unit
        slopes = np.where(self._bill.is_curved, slopes, np.minimum(slopes, _STEEPEST))
        taken = np.flatnonzero(among & (slopes > 0) & (slopes <= _STEEPEST))
        rows = np.arange(len(taken))
        terms = (rows, self._traffic.loads[taken], -slopes[taken]), (rows, taken, offsets[taken])
        self._program.rows(len(rows), 0, np.inf, (rows, self._load_costs[taken], 1), *terms)
        return len(taken) > 0

    def _refine(self, values: Floats) -> bool:
        bill, loads = self._bill, self._loads(values)
        missed = bill.load_costs(loads) - values[self._load_costs] * self._unit
        if missed.sum() <= CHOICES.close_enough * bill.total(loads):
            return False
        return self._add_tangents(loads, bill.is_curved & (missed > 0))

    def _loads(self, values: Floats) -> Floats:
        shares = values[self._traffic.loads]
        return np.where((shares > 0) & (values[self._program.on] > 0.5), shares * self._volume, 0.0)


def _loads_count(layout: Layout, rows: Rows, limits: Floats) -> bool:
    """Whether it matters which way the traffic goes, given links that join its ends."""
    bill = layout.bill
    if len(rows.entry_factor) or CHOICE in rows.kind or not bill.free[layout.link_count :].all():
        return True
    most = np.full(bill.size, rows.item_volume.sum())
    cheap = bill.load_costs(most).sum() <= CHOICES.negligible * bill.costs.sigma.sum()
    return not (cheap and (most <= limits).all())


def _spread(layout: Layout, rows: Rows, on: Flags) -> Floats:
    """The loads when the traffic takes its cheapest ways, whatever the capacities."""
    flow = Flow(layout.graph, layout.bill, rows, 0)
    flow.close(~on & (np.arange(len(on)) < layout.link_count))
    flow.improve(2)
    return flow.loads
