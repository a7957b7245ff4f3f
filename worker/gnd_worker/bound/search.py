"""The search for the prices that prove the highest lower bound."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnd_worker.bound.certificate import Certificate, Evidence, always_on_cost
from gnd_worker.bound.forest import FixedCostFloor, joinable
from gnd_worker.bound.tuning import BOUND
from gnd_worker.compiled.kernels import Flags, Floats
from gnd_worker.problem.workload import Workload
from gnd_worker.relaxation.flow import Flow
from gnd_worker.relaxation.members import members_a_unit, with_load_prices
from gnd_worker.relaxation.path_tree import Adjacency, grow
from gnd_worker.relaxation.rows import CHOICE, ROUTES, group, item_rows

_SLACK = 1e-9


class WarmStart(NamedTuple):
    """Where a search ended, for the next one on the same network."""

    loads: Floats
    volume: float
    split: Floats
    by_load: Floats


class BoundSearch:
    """Rounds of two Frank-Wolfe sweeps, of which the second proves a bound. True at every step.

    The `split` says which part of each fixed cost is left to the forest; the rest goes into the
    convex envelope. It starts as one share for all, then follows the bound's supergradient.
    Before that split, the part `by_load` is charged as σ · load / capacity. It moves likewise.
    """

    def __init__(self, workload: Workload, start: WarmStart | None = None) -> None:
        self.workload = workload
        self._proven = 0.0
        self.work = 0
        self._grouped = group(workload)
        self._bill = self._whole_bill = workload.layout.bill.avoidable
        self._members_a_unit = members_a_unit(self._bill) * (not workload.overfull)
        self._volumes = self._grouped.rows.item_volume
        self._volume = float(self._volumes.sum())
        self._evidence: Evidence | None = None
        self._start = start
        self._has_fixed_costs = not self._bill.free.all()
        self._forest: FixedCostFloor | None = None

    @property
    def bound(self) -> float:
        """On the whole bill."""
        return self._proven + always_on_cost(self.workload)

    def certificate(self) -> Certificate | None:
        """The proof of `bound`."""
        if self._evidence is None:
            return None
        with np.errstate(all="ignore"):
            return Certificate(self.workload, self._grouped, self._evidence)

    def warm_start(self) -> WarmStart | None:
        return self._start

    def steps(self, budget: int, rounds: int = BOUND.most_rounds) -> Iterator[None]:
        """Raise `bound` in short steps, until it has converged or `budget` work is done."""
        if not 0 < self._volume < np.inf:
            return
        with np.errstate(all="ignore"):
            flow = self._first_flow(budget)
        search = self._search(flow, budget, min(rounds, 30 + 2 * len(self._volumes)))
        while flow.work < 2 * budget:
            # Overflow only ever spoils a round, whose bound then counts as 0.
            with np.errstate(all="ignore"):
                done = next(search, True)
            self.work = flow.work
            if done:
                return
            yield

    def _first_flow(self, budget: int) -> Flow:
        start = self._start
        guess = start.loads * (self._volume / start.volume) if start else None
        graph, rows = self.workload.layout.graph, self._grouped.rows
        flow = Flow(graph, self._bill, rows, budget // BOUND.few_sweeps // 2, guess=guess)
        flow.close(self.workload.down)
        return flow

    def _search(self, flow: Flow, budget: int, rounds: int) -> Iterator[None]:
        sigma, sweep_work = self._whole_bill.costs.sigma, flow.sweep_work()
        if sweep_work * BOUND.few_sweeps > budget:
            yield from self._try_even_prices(flow, budget if 2 * sweep_work > budget else 0)
            if 2 * sweep_work > budget:
                return
        split = self._start.split if self._start else np.zeros(len(sigma))
        by_load = self._start.by_load if self._start else np.zeros(len(sigma))
        first = BOUND.rounds_at_one_share if self._start else 0
        cheapest = 0.0
        for number in range(first, first + rounds):
            before = flow.work
            flow.bill = self._bill = with_load_prices(
                self._whole_bill.with_fixed_share(1 - by_load),
                by_load * sigma * self._members_a_unit,
            )
            flow.knees = self._bill.knees(1 - split)
            yield from flow.sweep()
            if self._has_fixed_costs and number == first:
                forest = self._forest = FixedCostFloor(self._answered(np.isfinite(flow.floors)))
                cheapest, _, work = forest.floor(sigma)
                flow.count_work(work + forest.work)
            if self._has_fixed_costs and number < BOUND.rounds_at_one_share:
                split = self._even_split(flow.loads, cheapest)
                flow.knees = self._bill.knees(1 - split)
            points = self._points(flow.loads, flow.knees)
            yield from flow.sweep(self._bill.slope(points))
            self._offer(flow, points, flow.floors)
            members = flow.loads * self._members_a_unit
            if self._forest and number >= BOUND.rounds_at_one_share:
                _, on, work = self._forest.floor(self._bill.costs.sigma * (split + 1e-3))
                flow.count_work(work)
                fill = self._fill(flow.loads, flow.knees)
                split = np.clip(split + (on - fill) * 2 / number, 0, 1)
                pull = np.where(members > 0, members, 0) - np.maximum(on, fill)
                by_load = np.clip(by_load + np.minimum(pull, 1) * 2 / number, 0, 1)
            if np.isfinite(flow.loads).all():
                self._start = WarmStart(flow.loads, self._volume, split, by_load)
            flow.count_work(BOUND.round_work + 4 * len(sigma) + len(self._volumes) // 4)
            # What stands by has no load, so under survival the flow's cost is no upper bound.
            cost = self._whole_bill.total(flow.loads) + sigma @ np.fmax(members - 1, 0)
            converged = self._proven >= (1 - BOUND.close_enough) * cost
            converged &= self.workload.survive is None or not self._has_fixed_costs
            if converged or 2 * flow.work - before > budget:
                return

    def _try_even_prices(self, flow: Flow, budget: int) -> Iterator[None]:
        """Price every resource as if all had the same load; search rows while the budget lasts."""
        sigma, floors = self._bill.costs.sigma, np.zeros(len(self._volumes))
        prices = self._bill.slope(np.full(len(sigma), flow.loads.mean()))
        yield from landmark_floors(flow, prices, floors)
        level = (floors * self._volumes).sum() / prices.sum()
        loads = np.full(len(sigma), level if 0 < level < np.inf else flow.loads.mean())
        split = np.zeros(len(sigma))
        if self._has_fixed_costs:
            self._forest = FixedCostFloor(self._answered(self._joinable_items()))
            cheapest, _, work = self._forest.floor(sigma)
            flow.count_work(work + self._forest.work)
            split = self._even_split(loads, cheapest)
        points = self._points(loads, self._bill.knees(1 - split))
        prices = self._bill.slope(points)
        yield from landmark_floors(flow, prices, floors)
        self._offer(flow, points, floors)
        if budget:
            for _ in flow.sweep(prices):
                if flow.work > budget:
                    break
                yield
            self._offer(flow, points, np.maximum(floors, flow.floors))

    def _offer(self, flow: Flow, points: Floats, floors: Floats) -> None:
        """Keep these prices if they prove more. The forest gets all the fixed cost they leave."""
        floors = np.where(np.isfinite(floors), floors, 0.0)
        evidence = Evidence(self._bill, points, floors, np.zeros(len(points)), 0.0, None)
        if self._forest is not None:
            shares = np.fmax(self._bill.costs.sigma - self._bill.conjugate(points), 0)
            floor, _, work = self._forest.floor(shares)
            flow.count_work(work)
            evidence = Evidence(self._bill, points, floors, shares, floor, self._forest.needs)
        bound = evidence.bound(self._volumes)
        if bound > self._proven:
            self._proven, self._evidence = bound, evidence

    def _points(self, loads: Floats, knees: Floats) -> Floats:
        return np.where(self.workload.down, 0.0, np.maximum(loads, knees))

    def _fill(self, loads: Floats, knees: Floats) -> Floats:
        """How far each resource is switched on in the relaxation, from 0 to 1."""
        return np.where(loads > 0, np.minimum(loads / knees, 1), 0) * self._bill.is_curved

    def _even_split(self, loads: Floats, cheapest_forest: float) -> Floats:
        """The share at which the envelope pays as much fixed cost as the forest would."""
        sigma, low, high = self._bill.costs.sigma, 0.0, 1.0
        for _ in range(8):
            middle = (low + high) / 2
            paid = sigma * self._fill(loads, self._bill.knees(1 - middle))
            low, high = (middle, high) if paid.sum() < cheapest_forest else (low, middle)
        return np.full(len(sigma), 1.0 if high == 1 else low)

    def _joinable_items(self) -> Flags:
        workload, part = self.workload, joinable(self.workload)
        answered = np.zeros(len(self._volumes), np.bool_)
        answered[self._grouped.pair_items] = part[workload.sources] == part[workload.targets]
        for task, item in self._grouped.task_items.items():
            answered[item] = len(set(part[list(task.nodes)])) <= 1
        return answered

    def _answered(self, answered: Flags) -> Workload:
        workload, items = self.workload, self._grouped.task_items
        kept = answered[self._grouped.pair_items]
        return replace(
            workload,
            sources=workload.sources[kept],
            targets=workload.targets[kept],
            volumes=workload.volumes[kept],
            tasks={task: workload.tasks[task] for task, item in items.items() if answered[item]},
        )


def same_workload(first: Workload, second: Workload) -> bool:
    """Whether two workloads on one network have the same bounds."""
    return (
        np.array_equal(first.volumes, second.volumes)
        and np.array_equal(first.sources, second.sources)
        and np.array_equal(first.targets, second.targets)
        and np.array_equal(first.down, second.down)
        and first.survive == second.survive
        and first.overfull == second.overfull
        and first.tasks == second.tasks
    )


def landmark_floors(flow: Flow, prices: Floats, floors: Floats) -> Iterator[None]:
    """Fill `floors` from a few far-apart landmarks, where a search for each row takes too long.

    A path from s to t costs at least d(landmark, t) - d(landmark, s), and a tree at least the
    path to any of its terminals (Goldberg and Harrelson, 2005). O(landmarks * (m log n + items)).
    """
    graph, rows = flow.graph, flow.rows
    row_of = item_rows(rows)
    items = np.flatnonzero(rows.kind[row_of] != CHOICE)
    floors[:] = 0
    if not len(items):
        return
    sources, targets = rows.root[row_of[items]], rows.item_node[items]
    nodes = np.arange(len(graph.node_resource), dtype=np.int32)
    arcs = Adjacency(graph.out_start, graph.out_node, graph.out_link)
    usable, distance = np.where(flow.closed, np.inf, prices), flow.scratch.distance
    best, nearest = np.zeros(len(items)), np.full(len(nodes), np.inf)
    landmark = sources[0]
    for _ in range(BOUND.landmarks):
        grow(arcs, graph.node_resource, usable, landmark, nodes, False, flow.scratch)
        near, far = distance[sources], distance[targets]
        gap = far - near if graph.directed else np.abs(far - near)
        best = np.fmax(best, gap - _SLACK * (near + far))
        nearest = np.minimum(nearest, distance)
        landmark = nodes[np.where(nearest < np.inf, nearest, 0).argmax()]
        flow.count_work(len(items) // 2)
        yield
    floors[items] = best
    trees = rows.kind != ROUTES
    floors[rows.item_start[:-1][trees]] = np.maximum.reduceat(floors, rows.item_start[:-1])[trees]
    lightest = np.ones(len(rows.kind))
    entries = np.diff(rows.entry_start[rows.list_start])
    np.minimum.at(lightest, np.repeat(np.arange(len(entries)), entries), rows.entry_factor)
    floors *= lightest[row_of]
