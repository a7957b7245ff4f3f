"""A round for a network too large to score a change on all of its traffic.

Each round works out what every link saves a fresh sample of routes at today's prices, and keeps a
moving average of that. That spreads the search over many rounds. It then makes the changes
that pay by this estimate, with an allowance for prices that rise as traffic shifts.
"""

from collections.abc import Iterator
from random import Random
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints, Longs, in_place, inlined
from gnd_worker.oracles.effort import jitter
from gnd_worker.oracles.graph import Graph
from gnd_worker.planner.design import around
from gnd_worker.planner.live.round_input import Replanned, RoundInput
from gnd_worker.planner.live.tuning import LIVE
from gnd_worker.problem.workload import Workload
from gnd_worker.relaxation.path_tree import Adjacency, TreeScratch, grow, new_scratch
from gnd_worker.survival.choice import cheapest_survivor, with_spares

_SHARES = np.array([0.03, 0.06, 0.12, 0.25, 0.5, 1.0])


class LinkSavings(NamedTuple):
    """By resource: the volume that takes a link, or would if it were open, and what that saves.

    The saving is infinite where there is no way round.
    """

    volume: Floats
    saving: Floats


class Sample(NamedTuple):
    sources: Ints
    targets: Ints
    volumes: Floats


@in_place
def add_savings(
    graph: Graph,
    prices: Floats,
    open_prices: Floats,
    sample: Sample,
    nodes: Ints,
    savings: LinkSavings,
    forward: TreeScratch,
    backward: TreeScratch,
) -> None:
    """`open_prices` is infinite off the plan. Two searches a route, from each end to all `nodes`.

    A path's next best without each of its links is after Malik, Mittal and Gupta, Operations
    Research Letters 8, 1989. That is exact on an undirected network, and an estimate on others.
    """
    outgoing = Adjacency(graph.out_start, graph.out_node, graph.out_link)
    incoming = Adjacency(graph.in_start, graph.in_node, graph.in_link)
    for route in range(len(sample.volumes)):
        source, target, volume = sample.sources[route], sample.targets[route], sample.volumes[route]
        count = grow(outgoing, graph.node_resource, open_prices, source, nodes, False, forward)
        price = forward.distance[target]
        if price == np.inf:
            continue
        grow(incoming, graph.node_resource, open_prices, target, nodes, False, backward)
        # Each node's `fork` is where its path leaves the route's, in hops from the target.
        fork, without, on_path = backward.order, backward.spare, forward.taken
        hops = _mark_forks(forward, count, source, target, fork, on_path)
        for hop in range(hops):
            without[hop] = np.inf
        for node in forward.order[:count]:
            for arc in range(outgoing.start[node], outgoing.start[node + 1]):
                link, head = outgoing.link[arc], outgoing.node[arc]
                through = forward.distance[node] + prices[link] + backward.distance[head]
                if open_prices[link] == np.inf:
                    if through < price:
                        _credit(savings, link, volume, price - through)
                elif not on_path[link] and fork[head] >= 0:
                    for hop in range(fork[head], fork[node]):
                        without[hop] = min(without[hop], through)
        forward.work[0] += count + len(outgoing.node)
        for hop in range(hops):
            link, target = forward.via[target], forward.parent[target]
            on_path[link] = False
            _credit(savings, link, volume, max(without[hop] - price, 0.0))


@inlined
def _mark_forks(
    tree: TreeScratch, count: int, source: int, target: int, fork: Ints, on_path: Flags
) -> int:
    for node in range(len(fork)):
        fork[node] = -1
    hops, node = 0, target
    while node != source:
        fork[node], on_path[tree.via[node]] = hops, True
        hops, node = hops + 1, tree.parent[node]
    fork[source] = hops
    for node in tree.order[:count]:
        if fork[node] < 0:
            fork[node] = fork[tree.parent[node]]
    return hops


@inlined
def _credit(savings: LinkSavings, link: int, volume: float, saving: float) -> None:
    if savings.saving[link] == np.inf:
        savings.volume[link] = savings.saving[link] = 0.0
    savings.volume[link] += volume
    savings.saving[link] += volume * saving


def estimate(given: RoundInput, savings: LinkSavings, ask_solver: bool) -> Replanned:
    """Updates `savings`, in which volumes are shares of the whole. Only links are ever left out."""
    return _Round(given, savings).run(ask_solver)


class _Round:
    def __init__(self, given: RoundInput, savings: LinkSavings) -> None:
        self._given, self._savings = given, savings
        self._layout = layout = given.workload.layout
        self._bill = bill = given.bill(LIVE.estimate_margin)
        self._survival = given.survival()
        self._scratch = new_scratch(layout.graph, bill.size)
        self._usable = ~given.workload.down
        self._kept = given.kept()
        self._kept[layout.link_count :] = True
        self._on: Flags = (given.planned | self._kept) & self._usable
        self._loads = given.loads * given.ahead
        self._room, wall_slope = self._walls()
        self._prices = bill.slope(np.where(self._on, self._loads, 0)) + wall_slope
        step = layout.bill.knees() / 2 + self._loads / 8
        rise = bill.slope(self._loads + step) - bill.slope(self._loads)
        self._curvature = np.where(step > 0, rise / step, 0)
        self._routes = _as_routes(given.workload)
        self._volume = float(self._routes.volumes.sum())

    def run(self, ask_solver: bool) -> Replanned:
        if not self._volume > 0:
            return Replanned(self._on, 0)
        if ask_solver and self._survival and self._loads_are_negligible():
            work = self._given.work // 2
            on = cheapest_survivor(self._survival, self._bill, self._kept, self._on, work)
            return Replanned(on & self._usable, self._work)
        self._join_up()
        prior = self._ask_routes()
        self._drop(self._add(), prior)
        return Replanned(self._on, self._work)

    @property
    def _work(self) -> int:
        return int(self._scratch.work[0]) + (self._survival.work if self._survival else 0)

    def _loads_are_negligible(self) -> bool:
        fixed = self._layout.bill.fixed_cost(self._loads > 0)
        is_cheap = self._bill.load_costs(self._loads).sum() <= LIVE.negligible * fixed
        return bool(is_cheap and (self._room[self._usable] >= self._volume).all())

    def _walls(self) -> tuple[Floats, Floats]:
        """By resource: the load that still fits before its wall, and the wall's slope."""
        walls, size = self._given.walls(), len(self._loads)
        loads = np.append(self._loads, self._given.way_loads * self._given.ahead)
        loads = loads[: len(walls.foot)]
        over, slope, fuller = loads - walls.foot, walls.slope(loads), self._bill.fuller_way
        return -fuller(over[:size], over[size:]), fuller(slope[:size], slope[size:])

    def _open_prices(self) -> Floats:
        return np.where(self._on, self._prices, np.inf)

    def _join_up(self) -> None:
        """Reach every node, so that one link is enough for any short cut. Lit links go first."""
        graph, scratch = self._layout.graph, self._scratch
        nodes = np.arange(len(graph.node_resource), dtype=np.int32)
        root = graph.link_source[
            np.argmax(np.where(self._on, self._loads, -1)[: len(graph.link_source)])
        ]
        outgoing = Adjacency(graph.out_start, graph.out_node, graph.out_link)
        incoming = Adjacency(graph.in_start, graph.in_node, graph.in_link)
        for arcs in (outgoing, incoming)[: 1 + graph.directed]:
            share = np.where(self._loads > 0, LIVE.lit_price, 1)
            prices = self._bill.costs.sigma * share * ~self._on
            prices[~self._usable] = np.inf
            count = grow(arcs, graph.node_resource, prices, root, nodes, True, scratch)
            self._on[scratch.via[scratch.order[1:count]]] = True
        if self._survival:
            self._on = with_spares(self._survival, self._bill, self._on)

    def _ask_routes(self) -> float:
        """Returns the share of the volume that the prior stands for."""
        graph, routes, number = self._layout.graph, self._routes, self._given.number
        nodes = np.arange(len(graph.node_resource), dtype=np.int32)
        count = 1 + self._given.work * 3 // 4 // (3 * (len(nodes) + len(graph.out_node)))
        count = min(count, len(routes.volumes))
        places = (np.arange(count) + Random(number).random()) * (self._volume / count)
        drawn = np.searchsorted(np.cumsum(routes.volumes)[:-1], places)
        news = max(LIVE.savings_weight, 1 - 1 / self._given.ahead, 1 / (1 + number))
        for average in self._savings:
            average[average < np.inf] *= 1 - news
        sample = Sample(routes.sources[drawn], routes.targets[drawn], np.full(count, news / count))
        prices = np.where(self._usable, self._prices, np.inf)
        backward = new_scratch(graph, len(prices))._replace(work=self._scratch.work)
        add_savings(
            graph,
            prices,
            self._open_prices(),
            sample,
            nodes,
            self._savings,
            self._scratch,
            backward,
        )
        return LIVE.prior_routes * news / count

    def _add(self) -> Flags:
        """Returns the links whose estimates these additions have put out of date."""
        volume, saving = (self._volume * each for each in self._savings)
        sigma, prices = self._bill.costs.sigma, self._open_prices()
        stale = np.zeros(len(sigma), np.bool_)
        hopeful = np.flatnonzero(~self._on & self._usable & (saving > sigma) & (saving < np.inf))
        for link in self._in_turn(hopeful, saving / sigma, 0.2):
            path = around(self._layout.graph, prices, link, self._scratch)[1]
            bend = self._curvature[link] + LIVE.crowding * self._curvature[path].sum()
            # The routes that gain most move first.
            gains = (
                saving[link] * _SHARES * (2 - _SHARES) - bend * (volume[link] * _SHARES) ** 2 / 2
            )
            if gains.max() > sigma[link] * (LIVE.sure_gain if stale[path].any() else 1):
                self._on[link] = stale[link] = True
                stale[path] = True
        return stale

    def _drop(self, stale: Flags, prior: float) -> None:
        volume, saving = self._savings
        sigma, prices = self._bill.costs.sigma, self._open_prices()
        loads = (self._loads + self._volume * volume) / 2
        least = loads * saving / (volume + prior) + self._curvature * loads**2 / 2
        hopeful = np.flatnonzero(self._on & ~self._kept & ~stale & (least < sigma))
        for link in self._in_turn(hopeful, sigma - least, 0.2):
            load, prices[link], self._on[link] = loads[link], np.inf, False
            price, path = around(self._layout.graph, prices, link, self._scratch)
            extra = max(price - self._prices[link], 0)
            loss = load * (saving[link] + prior * extra) / (volume[link] + prior)
            bend = self._curvature[link] + LIVE.crowding * self._curvature[path].sum()
            pays = loss + bend * load**2 / 2 < sigma[link] and (self._room[path] >= load).all()
            if pays and (self._survival is None or self._survival.holds(self._on)):
                loads[path] += load
                self._room[path] -= load
                volume[path] = saving[path] = volume[link] = saving[link] = 0
                continue
            self._on[link], prices[link] = True, self._prices[link]
            if pays or price == np.inf:
                saving[link] = np.inf

    def _in_turn(self, links: Longs, promise: Floats, share: float) -> Iterator[int]:
        """The most promising first, roughly, for this share of the round's work."""
        order = np.argsort(-promise[links] * jitter(len(links), self._given.number), kind="stable")
        until = self._work + share * self._given.work
        for link in links[order].tolist():
            if self._work > until:
                return
            yield link


def _as_routes(workload: Workload) -> Sample:
    """A tree counts as routes from its first node, which share its volume."""
    legs = [
        (task.nodes[0], node, task.demand * value / (len(task.nodes) - 1) ** 0.5)
        for task, value in workload.tasks.items()
        for node in task.nodes[1:]
    ]
    sources, targets, volumes = np.array(legs).reshape(-1, 3).T
    return Sample(
        np.append(workload.sources, sources).astype(np.int32),
        np.append(workload.targets, targets).astype(np.int32),
        np.append(workload.volumes, volumes),
    )
