"""Local search for the resources worth switching on. A heuristic, with counted work."""

from collections.abc import Callable, Iterable, Sequence
from random import Random
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats
from gnd_worker.oracles.graph import Graph
from gnd_worker.planner.tuning import DESIGN
from gnd_worker.relaxation.flow import Flow
from gnd_worker.relaxation.path_tree import Adjacency, TreeScratch, grow

Rule = Callable[[Flags], bool]
"""Whether a design may have just these resources on. Adding one never breaks it."""


class Design(NamedTuple):
    """The traffic at its best on the resources that `flow` has open."""

    flow: Flow
    cost: float

    def beats(self, other: "Design") -> bool:
        return self.cost < other.cost * (1 - DESIGN.least_gain)


class Appraiser:
    """Scores designs for one forecast. What is `settled` is on in every one of them."""

    def __init__(self, flow: Flow, settled: Flags, allows: Rule | None = None) -> None:
        """`flow` has all open that may be used. Under a rule, what is open is paid for."""
        self.settled, self._rule = settled, allows
        self._barred = flow.closed
        self._bill, self._graph = flow.bill, flow.graph
        flow.improve(1)
        self._unanswerable = np.isinf(flow.floors).sum()
        self.everything = self.settle(Design(flow, np.inf), sweeps=8)

    @property
    def has_rule(self) -> bool:
        return self._rule is not None

    def settle(self, design: Design, sweeps: int = 3) -> Design:
        """Score it more closely, and close what it neither uses nor needs."""
        flow = design.flow.copy()
        flow.improve(sweeps)
        idle = (flow.loads == 0) & ~self.settled & ~flow.closed
        closed = flow.closed | idle
        if idle.any() and not self._allows(flow, closed):
            closed = flow.closed.copy()
            for resource in self._bill.dearest_first(np.flatnonzero(idle)).tolist():
                closed[resource] = self._can_spare(flow, closed, resource)
        flow.close(closed)
        return Design(flow, self._cost(flow))

    def change(
        self, design: Design, rival: Design, *, drop: Iterable[int] = (), add: Iterable[int] = ()
    ) -> Design:
        """The design with these changes, scored until it beats the rival or clearly will not."""
        flow, closed = design.flow.copy(), design.flow.closed.copy()
        closed[list(add)] = False
        closed[list(drop)] = True
        flow.close(closed)
        cost = np.inf
        for sweeps in range(1, DESIGN.most_sweeps if self._allows(flow, closed) else 0):
            flow.improve(1)
            if sweeps == 1 and np.isinf(flow.floors).sum() > self._unanswerable:
                break
            before, cost = cost, self._cost(flow)
            # Frank-Wolfe's error falls as 1 / sweeps, which says how much is still to gain.
            if cost < rival.cost or cost - sweeps * (before - cost) > rival.cost:
                break
        return Design(flow, cost)

    def droppable(self, design: Design, among: Sequence[int] | None = None) -> list[int]:
        """Open resources, by the cost of a detour around each over the fixed cost saved."""
        flow = design.flow
        resources = np.flatnonzero(~flow.closed) if among is None else np.array(among, np.int64)
        resources = resources[~self.settled[resources]]
        resources = self._bill.least_used_first(resources, self._bill.load_costs(flow.loads))
        ranked = resources[: max(20, DESIGN.ranking_numbers // len(flow.loads))].tolist()
        ranked = [r for r in ranked if self._can_spare(flow, flow.closed, r)]
        return sorted(ranked, key=lambda r: self._detour(flow, flow.loads, flow.closed, r)[0])

    def droppable_together(self, design: Design, ranked: list[int], count: int) -> list[int]:
        """The first few whose detours stay about as cheap once those before them are gone."""
        flow, batch = design.flow, list[int]()
        loads, closed = flow.loads.copy(), flow.closed.copy()
        last = ranked[min(count * 3 // 2, len(ranked) - 1)]
        limit = self._detour(flow, loads, closed, last)[0]
        for resource in ranked[: 2 * count]:
            ratio, path = self._detour(flow, loads, closed, resource)
            is_cheap = ratio <= limit and ratio < np.inf
            if is_cheap and len(batch) < count and self._can_spare(flow, closed, resource):
                batch.append(resource)
                loads[path] += loads[resource]
                loads[resource], closed[resource] = 0, True
        return batch

    def addable(self, design: Design) -> list[int]:
        """Closed resources, by the most that each could save over its fixed cost."""
        flow, bill = design.flow, self._bill
        prices = np.where(flow.closed, np.inf, bill.slope(flow.loads))
        break_even = bill.slope(bill.knees())
        closed = np.flatnonzero(flow.closed & ~self._barred)
        closed = closed[np.argsort(break_even[closed], kind="stable")]
        ranked = closed[: max(20, DESIGN.ranking_numbers // len(prices))].tolist()

        def promise(resource: int) -> float:
            rival = self._around(flow, prices, resource)[0] if self._is_link(resource) else 1.0
            return float(np.nan_to_num(rival / break_even[resource], posinf=0.0))

        return sorted(ranked, key=promise, reverse=True)

    def rivals(self, design: Design, resource: int) -> list[int]:
        """What a closed resource could stand in for."""
        flow = design.flow
        if not self._is_link(resource):
            return [r for r in np.flatnonzero(~flow.closed).tolist() if not self._is_link(r)]
        prices = np.where(flow.closed, np.inf, self._bill.slope(flow.loads))
        return self._around(flow, prices, resource)[1]

    def _cost(self, flow: Flow) -> float:
        on = ~flow.closed if self._rule else flow.loads > 0
        return self._bill.total(flow.loads, on | self.settled) + flow.wall_cost()

    def _allows(self, flow: Flow, closed: Flags) -> bool:
        if self._rule is None:
            return True
        flow.count_work(DESIGN.rule_work + 2 * len(closed))
        return self._rule(~closed)

    def _can_spare(self, flow: Flow, closed: Flags, resource: int) -> bool:
        if self._rule is None:
            return True
        closed = closed.copy()
        closed[resource] = True
        return self._allows(flow, closed)

    def _is_link(self, resource: int) -> bool:
        return resource < len(self._graph.link_source)

    def _detour(
        self, flow: Flow, loads: Floats, closed: Flags, resource: int
    ) -> tuple[float, list[int]]:
        load, sigma = loads[resource], self._bill.costs.sigma[resource]
        # Traffic spreads out, so each link of the detour is taken to get only part of it.
        prices = self._bill.slope(loads + load / 4)
        if not self._is_link(resource):
            return load * prices[resource] / sigma / 2, []
        own = self._bill.slope(loads / 2)[resource]
        prices[closed] = prices[resource] = np.inf
        price, path = self._around(flow, prices, resource)
        return (load * (price - own) / sigma if load else 0.0), path

    def _around(self, flow: Flow, prices: Floats, link: int) -> tuple[float, list[int]]:
        flow.count_work(len(prices))
        return around(self._graph, prices, link, flow.scratch)


def around(
    graph: Graph, prices: Floats, link: int, scratch: TreeScratch
) -> tuple[float, list[int]]:
    """The price and the links of the cheapest path between a link's ends."""
    source, target = graph.link_source[link], graph.link_target[link : link + 1]
    arcs = Adjacency(graph.out_start, graph.out_node, graph.out_link)
    grow(arcs, graph.node_resource, prices, source, target, False, scratch)
    scratch.work[0] += DESIGN.detour_work
    node, path = target[0], []
    price = scratch.distance.item(node)
    while node != source and price < np.inf:
        path.append(scratch.via.item(node))
        node = scratch.parent[node]
    return price, path


class DesignSearch:
    """From everything on: drop, then add and swap, then shake, while any of it pays."""

    def __init__(
        self,
        appraiser: Appraiser,
        budget: int,
        tick: Callable[[], None] = lambda: None,
        seed: int = 0,
    ) -> None:
        self._appraiser = appraiser
        self._flow = appraiser.everything.flow
        self._until = self._flow.work + budget
        self._tick = tick
        self._random = Random(seed)

    def best(self, thorough: bool) -> Design:
        design = self._thin_out(self._appraiser.everything, set())
        few_moves = self._has_few_moves(design)
        if not few_moves:
            design = self._exchange(design)
        return self._shaken(design, DESIGN.failed_shakes if thorough else 0, few_moves)

    def improve(self, design: Design, shakes: int) -> Design:
        """One of many short searches, each from the design that the one before found."""
        design = self._thin_out(design, set())
        few_moves = self._has_few_moves(design)
        # Where the budget ends within a round, other resources get their turn in the next search.
        design = self._exchange(design, DESIGN.mixing if few_moves else 1)
        return self._shaken(design, shakes, few_moves)

    def _has_few_moves(self, design: Design) -> bool:
        """Whether single moves would use up the budget, so that many must be made at once."""
        closed = int(design.flow.closed.sum())
        return 40 * closed * self._flow.sweep_work() > self._until - self._flow.work

    def _shaken(self, design: Design, shakes: int, few_moves: bool) -> Design:
        """Shake until so many in a row have failed."""
        failures = 0
        while failures < shakes and self._has_time():
            shaken = self._shake(design, few_moves)
            if shaken.beats(design):
                design, failures = shaken if few_moves else self._exchange(shaken), 0
            else:
                failures += 1
        return design

    def _has_time(self) -> bool:
        self._tick()
        return self._flow.work < self._until

    def _thin_out(self, design: Design, kept: set[int]) -> Design:
        """Drop in batches, which shrink to one resource as they stop paying."""
        appraiser, tried = self._appraiser, set(kept)
        ranked = [r for r in appraiser.droppable(design) if r not in tried]
        count, failures = len(kept) // 2 if kept else len(ranked) // 16, 0
        while ranked and failures < DESIGN.failed_drops and self._has_time():
            batch = appraiser.droppable_together(design, ranked, count) if count > 1 else []
            batch = batch or ranked[:1]
            trial = appraiser.change(design, design, drop=batch)
            if trial.beats(design):
                design, failures = appraiser.settle(trial, 2), 0
                ranked = [r for r in appraiser.droppable(design) if r not in tried]
            elif len(batch) > 1:
                count = len(batch) // 2
            else:
                tried.add(ranked.pop(0))
                failures += 1
        return design

    def _exchange(self, design: Design, mixing: float = 1) -> Design:
        """Add each closed resource, alone or in place of a rival, until a whole round fails."""
        appraiser, start = self._appraiser, None
        while start is not design:
            start = design
            ranked = appraiser.addable(design)
            if mixing > 1:
                places = {r: n * self._random.uniform(1, mixing) for n, r in enumerate(ranked)}
                ranked.sort(key=places.__getitem__)
            for resource in ranked:
                if not self._has_time():
                    return design
                trial = self._with(design, resource)
                if trial.beats(design):
                    design = appraiser.settle(trial)
            if start is not design:
                design = self._thin_out(design, set())
        return design

    def _with(self, design: Design, resource: int) -> Design:
        appraiser = self._appraiser
        added = appraiser.change(design, design, add=[resource])
        # Under a rule, even a resource that stays idle may let another go.
        if added.beats(design) or (added.flow.loads[resource] == 0 and not appraiser.has_rule):
            return added
        rivals = appraiser.droppable(added, appraiser.rivals(design, resource))
        for rival in rivals[: DESIGN.rivals_tried]:
            swapped = appraiser.change(added, design, drop=[rival])
            if swapped.beats(design):
                return swapped
        return design

    def _shake(self, design: Design, many: bool) -> Design:
        """Open several closed resources, and thin out the others first."""
        appraiser = self._appraiser
        closed = appraiser.addable(design)
        if not closed:
            return design
        pool = closed[: len(closed) // 2 + 1] if many else closed
        count = len(pool) // 3 if many else self._random.randint(2, max(3, len(pool) // 2))
        opened = self._random.sample(pool, min(max(count, 1), len(pool)))
        trial = appraiser.settle(appraiser.change(design, design, add=opened), 2)
        return self._thin_out(self._thin_out(trial, set(opened)), set())
