"""The cheapest resources to switch on for a workload, as one integer program."""

from typing import Any, NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints
from gnd_worker.model.rules import OperatingRules
from gnd_worker.oracles.graph import ways_of
from gnd_worker.problem.bill import Bill
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.workload import Workload
from gnd_worker.relaxation.flow import Flow
from gnd_worker.relaxation.members import with_further_members
from gnd_worker.relaxation.rows import CHOICE, ROUTES, STRONG, Rows, group
from gnd_worker.survival.check import MOST_WORK, Survival
from gnd_worker.survival.ends import ends_of
from gnd_worker.survival.local_search import improve
from gnd_worker.survival.program import THOROUGH, Program, SolverEffort

_STEEPEST = 1e7
_ROUNDING = 1e-9
# A smaller part of a source's traffic could pass a link that is off, within the solver's tolerance.
_LEAST_SHARE = 2e-5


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
    bill = with_further_members(layout.bill, rules.max_utilisation)
    volume = float(rows.item_volume.sum())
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
        elif solved := _Design(layout, bill, rows, kept, allowed, effort).solve(limits, survival):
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
        self,
        layout: Layout,
        bill: Bill,
        rows: Rows,
        kept: Flags,
        allowed: Flags,
        effort: SolverEffort,
    ) -> None:
        self._bill = bill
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
        penalty = CHOICES.unserved * np.maximum(traffic.shares, 1 / CHOICES.unserved)
        program.charge(traffic.unserved, penalty)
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


def cheapest_survivor(
    survival: Survival,
    bill: Bill,
    kept: Flags,
    start: Flags | None = None,
    work: int = MOST_WORK,
) -> Flags:
    """The links of least fixed cost that survive and include `kept`, where load does not count.

    Exact up to `most_exact_links` open choices, unless the solver's work runs out; beyond that, a
    local search from `start`, or from nothing, within `work`. Never dearer than a safe `start`.
    """
    starts, prices = [kept if start is None else start], bill.costs.sigma
    free = survival.up & ~kept & ~survival.forced
    if 0 < np.count_nonzero(free) <= CHOICES.most_exact_links and prices[free].any():
        program = Program(kept, survival.up)
        program.charge(program.on[free], prices[free] / prices[free].mean())
        if (values := program.solve_whole(survival)) is not None:
            starts.append(values[program.on] > 0.5)
    found = []
    for links in starts:
        until = survival.work + work
        on = survival.complete(links | kept, prices)
        found.append(improve(survival, on, kept, prices, max(until - survival.work, work // 3)))
    return min(found, key=lambda on: prices[on].sum()) | kept


def with_spares(survival: Survival, bill: Bill, on: Flags) -> Flags:
    """These, and the links of least fixed cost round each failure that separates a leg."""
    return on | survival.complete(on, bill.costs.sigma)


def variable_count(layout: Layout, rows: Rows) -> int:
    """About how many variables `Traffic` would add."""
    terminals = np.diff(rows.item_start) * (1 + (rows.kind == STRONG))
    flows = np.where(rows.kind == ROUTES, 1, terminals)[rows.kind != CHOICE].sum()
    return int(flows * len(layout.graph.out_node) + len(rows.entry_start))


class Traffic:
    """The program's fluid. Loads are shares of the whole volume, and pass only what is on."""

    def __init__(self, program: Program, layout: Layout, rows: Rows) -> None:
        self._program, self._rows = program, rows
        self._graph = graph = layout.graph
        self._nodes = np.arange(len(graph.node_resource), dtype=np.int32)
        self._tails = np.repeat(self._nodes, np.diff(graph.out_start))
        self._ways = ways_of(graph, graph.out_link, self._tails)
        self._terms: list[tuple[Any, Any, Any]] = []
        self._way_terms: list[tuple[Any, Any, Any]] = []
        self.shares: Floats = rows.item_volume / rows.item_volume.sum()
        self.unserved = program.columns(len(self.shares), upper=1)
        """By item: the part of it that is not carried."""
        for row, kind in enumerate(rows.kind.tolist()):
            if kind == CHOICE:
                self._add_choice(row)
            else:
                (self._add_routes if kind == ROUTES else self._add_tree)(row)
        self.loads = self.limited = self._sums(len(program.on), self._terms)
        self.owners: Ints = program.on
        """The resource of each of the `limited` loads, for which its capacity holds."""
        if layout.bill.ways and self._way_terms:
            links = layout.link_count
            ways = self._sums(layout.bill.ways, self._way_terms)
            self.limited = np.concatenate((ways, self.loads[links:]))
            self.owners = np.concatenate((np.repeat(program.on[:links], 2), program.on[links:]))

    def _add_choice(self, row: int) -> None:
        program, rows, item = self._program, self._rows, self._rows.item_start[row]
        options = range(rows.list_start[row], rows.list_start[row + 1])
        taken = program.columns(len(options))
        program.rows(1, 1, 1, (0, taken, 1), (0, self.unserved[item], 1))
        for option, column in zip(options, taken, strict=True):
            entries = slice(rows.entry_start[option], rows.entry_start[option + 1])
            resources, factors = rows.entry_resource[entries], rows.entry_factor[entries]
            self._load(resources, np.full(len(resources), column), factors * self.shares[item])

    def _add_routes(self, row: int) -> None:
        items = slice(self._rows.item_start[row], self._rows.item_start[row + 1])
        volume = self.shares[items].sum()
        parts = np.maximum(self.shares[items] / volume, _LEAST_SHARE)
        root, targets = self._rows.root[row], self._rows.item_node[items]
        flow = self._flow(root, targets, parts / parts.sum(), self.unserved[items])
        self._carry(row, flow, volume * parts.sum(), self._ways)
        self._load_root(row, self.unserved[items], parts / parts.sum())

    def _add_tree(self, row: int) -> None:
        """An arc carries the tree if it carries the path to any terminal."""
        program, rows, item = self._program, self._rows, self._rows.item_start[row]
        root, unserved = rows.root[row], self.unserved[item : item + 1]
        tree, arcs = program.columns(len(self._tails)), np.arange(len(self._tails))
        pairs = [(root, node) for node in rows.item_node[item + 1 : rows.item_start[row + 1]]]
        pairs += [(node, root) for _, node in pairs if rows.kind[row] == STRONG]
        for source, target in pairs:
            flow = self._flow(source, np.array([target]), np.ones(1), unserved)
            program.rows(len(arcs), 0, np.inf, (arcs, tree, 1), (arcs, flow, -1))
        self._carry(row, tree, self.shares[item], 2 * self._graph.out_link + np.array([[0], [1]]))
        self._load_root(row, unserved, np.ones(1))

    def _flow(self, source: int, targets: Ints, parts: Floats, unserved: Ints) -> Ints:
        flow = self._program.columns(len(self._tails))
        arriving = np.bincount(targets, parts, len(self._nodes))
        arriving[source] -= 1
        terms = (self._graph.out_node, flow, 1), (self._tails, flow, -1)
        left = (targets, unserved, parts), (source, unserved, -parts)
        self._program.rows(len(arriving), arriving, arriving, *terms, *left)
        return flow

    def _carry(self, row: int, flow: Ints, volume: float, ways: Ints) -> None:
        """Each arc loads its link, and the node that it enters."""
        graph, factors = self._graph, self._factors(row)
        avoided = np.isinf(factors[graph.out_link])
        self._program.bound(flow[avoided], 0, 0)
        weights = np.where(np.isinf(factors), 0, factors) * volume
        self._load(graph.out_link, flow, weights[graph.out_link])
        self._way_terms.append((ways, flow, weights[graph.out_link]))
        entered = graph.node_resource[graph.out_node]
        counted = (entered >= 0) & (graph.out_node != self._rows.root[row])
        self._load(entered[counted], flow[counted], weights[entered[counted]])

    def _load_root(self, row: int, unserved: Ints, parts: Floats) -> None:
        rows = self._rows
        resource = self._graph.node_resource[rows.root[row]]
        if resource >= 0:
            served = self._program.columns(1)
            self._program.rows(1, 1, 1, (0, served, 1), (0, unserved, parts))
            volume = self.shares[rows.item_start[row] : rows.item_start[row + 1]].sum()
            factor = np.nan_to_num(self._factors(row)[resource], posinf=1)
            self._load(np.array([resource]), served, np.array([volume * factor]))

    def _load(self, resources: Ints, columns: Ints, weights: Floats) -> None:
        self._terms.append((resources, columns, weights))
        used, places = np.unique(resources, return_inverse=True)
        switches = np.arange(len(used)), self._program.on[used], -1
        self._program.rows(len(used), -np.inf, 0, (places, columns, 1), switches)

    def _factors(self, row: int) -> Floats:
        rows, factors = self._rows, np.ones(len(self._program.on))
        entries = slice(*rows.entry_start[rows.list_start[row] : rows.list_start[row] + 2])
        factors[rows.entry_resource[entries]] = rows.entry_factor[entries]
        return factors

    def _sums(self, count: int, terms: list[tuple[Any, Any, Any]]) -> Ints:
        sums = self._program.columns(count)
        self._program.rows(count, 0, 0, (np.arange(count), sums, -1), *terms)
        return sums
