"""What any solution must switch on, whatever the volume: a floor under the fixed costs."""

from typing import NamedTuple

import numpy as np

from gnd_worker.bound.tuning import BOUND
from gnd_worker.compiled.kernels import Flags, Floats, Ints, in_place
from gnd_worker.model.rules import Survive
from gnd_worker.oracles.graph import Graph, build_graph
from gnd_worker.oracles.paths.cheapest import cheapest_path
from gnd_worker.problem.kinds import kind_of
from gnd_worker.problem.kinds.contract import ReplyShape
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.workload import Workload
from gnd_worker.relaxation.path_tree import new_scratch
from gnd_worker.relaxation.row_oracle import serve
from gnd_worker.relaxation.rows import TREE, single_row
from gnd_worker.survival.check import MAX_DIRECTED_GROUP, Survival
from gnd_worker.survival.ends import Ends, ends_of
from gnd_worker.survival.program import Program

_SCALES = np.linspace(0, 1, 9)
# The two sums may nearly cancel, so each is moved to its safe side.
_SLACK = 1e-9
_Options = tuple[tuple[int, ...], ...]


class Safeguards(NamedTuple):
    """What survival asks: bridges that are on, and legs that no one failure separates."""

    forced: Flags
    sources: Ints
    targets: Ints
    survive: Survive

    def shortfall(self, workload: Workload, prices: Floats) -> float:
        """At most what it costs to meet these too, on top of any links that let it survive."""
        other = survival_of(workload)
        if other is None or workload.survive != self.survive:
            return np.inf
        # Each of its legs is as good as two parallel links, which cost nothing more.
        graph, links, legs = other.graph, len(other.graph.link_source), other.legs
        patched = build_graph(
            np.concatenate((graph.link_source, legs.sources.repeat(2))),
            np.concatenate((graph.link_target, legs.targets.repeat(2))),
            np.full_like(graph.node_resource, -1),
            directed=graph.directed,
        )
        asked = np.append(
            np.where(other.forced, 0, prices)[:links], np.zeros(2 * len(legs.sources))
        )
        up, on = np.isfinite(asked), asked == 0
        on[:links] |= self.forced[:links]
        ours = Survival(patched, self.survive, up, Ends(self.sources, self.targets))
        if len(ours.weak_legs(on)) * ours.check_work > BOUND.patch_work:
            return np.inf
        return float(asked[ours.complete(on, asked)].sum())


def survival_of(workload: Workload) -> Survival | None:
    """Without the groups that are too large to check, for which the engine errs towards safety."""
    if workload.survive is None:
        return None
    graph, ends = workload.layout.graph, ends_of(workload)
    groups = tuple(g for g in ends.groups if not graph.directed or len(g) <= MAX_DIRECTED_GROUP)
    return Survival(graph, workload.survive, ~workload.down, ends._replace(groups=groups))


class SurvivalFloor:
    """What survival forces on. Found once for the fixed costs, and cheap to apply to lower prices.

    Give each cut, of which b links must be on, any toll y >= 0. At prices s, links that survive
    cost at least the sum of b * y, less what the tolls on each link exceed its price by. The tolls
    are the duals of the linear program at the full fixed costs, and the sum is worked out here, so
    the floor does not rest on the solver's accuracy.
    """

    def __init__(self, survival: Survival, sigma: Floats) -> None:
        legs = survival.legs
        survive = Survive.NODE if legs.nodes_fail else Survive.LINK
        self.safeguards = Safeguards(survival.forced, legs.sources, legs.targets, survive)
        unit = float(sigma[survival.up].max(initial=0)) or 1.0
        program = Program(survival.forced, survival.up)
        program.charge(program.on, sigma / unit)
        self.on, tolls = program.solve_in_parts(survival, BOUND.survival_work)
        """By resource: how far the cheapest solution that was found switches it on."""
        self.work = survival.work
        self._paid, self._tolls = 0.0, np.zeros(len(sigma))
        for (links, least), toll in zip(program.cuts, tolls.tolist(), strict=False):
            self._paid += least * toll * unit
            self._tolls[links] += toll * unit

    def floor(self, prices: Floats) -> float:
        forced = self.safeguards.forced
        over = np.outer(_SCALES * (1 + _SLACK), self._tolls) - np.where(forced, 0, prices)
        floors = _SCALES * self._paid * (1 - _SLACK) - np.maximum(over, 0).sum(axis=1)
        return float(np.nan_to_num(floors).max() + prices[forced].sum())


class Needs(NamedTuple):
    """Sets of nodes that must be joined, and lists of options of which one must be on."""

    leader: Ints
    """By node: the lowest node of its set, or -1 if no request names it."""
    choices: frozenset[_Options]
    safeguards: Safeguards | None = None

    def shortfall(self, workload: Workload, prices: Floats) -> float:
        """At most what it costs to meet these needs too, on top of whatever meets the workload's.

        So a floor for these, less that, is a floor for the workload. What was down is infinite.
        """
        other = needs_of(workload)
        gone = sorted(self.choices - other.choices)
        price = sum(min(prices[list(option)].sum() for option in options) for options in gone)
        if self.safeguards is not None:
            price += self.safeguards.shortfall(workload, prices)
        return float(price + self._joining(other.leader, workload.layout.graph, prices))

    def _joining(self, theirs: Ints, graph: Graph, prices: Floats) -> float:
        """Paths that join each of our sets, with each of theirs drawn together into one node."""
        nodes = np.arange(len(theirs), dtype=np.int32)
        merged, named = np.where(theirs >= 0, theirs, nodes), np.flatnonzero(self.leader >= 0)
        tolls = np.where(theirs >= 0, np.int32(-1), graph.node_resource)
        sets = np.unique(np.stack((self.leader[named], merged[named]), axis=1), axis=0)
        # Each set's parts are joined to one of them: one of theirs, if it has any.
        sets = sets[np.lexsort((theirs[sets[:, 1]] < 0, sets[:, 0]))]
        hubs = sets[np.searchsorted(sets[:, 0], sets[:, 0]), 1]
        apart = (hubs != sets[:, 1]) | (theirs[hubs] < 0)
        if not apart.any():
            return 0.0
        if apart.sum() * len(graph.out_node) > BOUND.patch_work:
            return np.inf
        joined = build_graph(
            merged[graph.link_source], merged[graph.link_target], tolls, directed=False
        )
        pairs = zip(sets[apart, 1].tolist(), hubs[apart].tolist(), strict=True)
        paths = (cheapest_path(joined, prices, *pair) for pair in pairs)
        return sum(np.inf if path is None else path.price for path in paths)


def needs_of(workload: Workload) -> Needs:
    graph, ends, choices = workload.layout.graph, list[tuple[int, int]](), set()
    for task in workload.tasks:
        shape = kind_of(task).shape(graph)
        if shape is ReplyShape.OPTION:
            choices.add(task.options)
        elif shape is not ReplyShape.UNKNOWN:
            ends += ((task.nodes[0], node) for node in task.nodes)
    more = np.array(ends, np.int32).reshape(-1, 2)
    sources = np.concatenate((workload.sources, more[:, 0]))
    targets = np.concatenate((workload.targets, more[:, 1]))
    leader = np.full(len(workload.layout.node_ids), -1, np.int32)
    _join(leader, sources, targets)
    return Needs(leader, frozenset(choices))


def joinable(workload: Workload) -> Ints:
    """By node: the lowest node that links which are up join it to, in either direction."""
    graph = workload.layout.graph
    up = ~workload.down[: len(graph.link_source)]
    leader = np.arange(len(graph.node_resource), dtype=np.int32)
    _join(leader, graph.link_source[up], graph.link_target[up])
    return leader


class FixedCostFloor:
    """A floor under the price of meeting a workload's needs. Every group must have a reply.

    Directions are ignored and the sets' leaders are merged into one root, which leaves a Steiner
    tree problem. Dual ascent bounds that, exactly when every node must be joined. Under
    `survive`, the floor of the links that survive stands in for the tree's where it is higher.
    """

    def __init__(self, workload: Workload) -> None:
        graph, resources = workload.layout.graph, len(workload.down)
        leader, choices, _ = needs_of(workload)
        self._down = workload.down
        cuts = _disjoint_cuts(choices, workload.layout, joins=bool((leader >= 0).any()))
        survival, sigma = survival_of(workload), workload.layout.avoidable_costs.sigma
        self._survival = SurvivalFloor(survival, sigma) if survival else None
        safeguards = self._survival.safeguards if self._survival else None
        self.needs = Needs(leader, frozenset(cuts), safeguards)
        self.work = self._survival.work if self._survival else 0
        self._cuts = list(cuts.values())
        named = np.flatnonzero(leader >= 0).astype(np.int32)
        self._named_resources = graph.node_resource[named][graph.node_resource[named] >= 0]
        nodes = np.arange(len(leader), dtype=np.int32)
        root = int(named[0]) if len(named) else 0
        merged = np.where(leader == nodes, np.int32(root), nodes)
        self._graph = build_graph(
            merged[graph.link_source],
            merged[graph.link_target],
            np.where(leader >= 0, np.int32(-1), graph.node_resource),
            directed=False,
        )
        self._rows = single_row(TREE, root, merged[named])
        self._scratch = new_scratch(self._graph, resources)

    def floor(self, prices: Floats) -> tuple[float, Floats, int]:
        """The floor, a cheap solution with 1 for each resource on, and the work that it took."""
        on, floors = np.zeros(len(prices)), np.zeros(max(len(self._rows.item_node), 1))
        self._scratch.work[0] = 0
        if len(self._rows.item_node):
            usable = np.where(self._down, np.inf, prices)
            serve(self._graph, self._rows, 0, usable, True, on, floors, self._scratch)
        floor = floors[0] if np.isfinite(floors[0]) else 0.0
        if self._survival and (surviving := self._survival.floor(prices)) > floor:
            floor, on = surviving, self._survival.on.copy()
        forced = [*self._named_resources, *(cut[prices[cut].argmin()] for cut in self._cuts)]
        on[forced] = 1
        work = int(self._scratch.work[0]) + 100 * len(self._cuts)
        return float(floor + prices[forced].sum()), on, work


def _disjoint_cuts(
    choices: frozenset[_Options], layout: Layout, joins: bool
) -> dict[_Options, Ints]:
    """For some choices, a resource from each option, so that one of these must be on."""
    sigma = layout.avoidable_costs.sigma
    free: Flags = sigma > 0
    # Links and nodes are left to the tree, if there is one.
    if joins:
        free[: len(sigma) - len(layout.network.resources)] = False
    cuts = {}
    for options in sorted(choices, key=lambda options: (len(options), options)):
        if all(any(free[resource] for resource in option) for option in options):
            cut = [max(option, key=lambda r: sigma[r] * free[r]) for option in options]
            free[cut] = False
            cuts[options] = np.array(cut, np.int32)
    return cuts


@in_place
def _join(leader: Ints, sources: Ints, targets: Ints) -> None:
    """Union-find with path halving, in which the lowest node leads."""
    for index in range(len(sources)):
        first, second = sources[index], targets[index]
        for node in (first, second):
            if leader[node] < 0:
                leader[node] = node
        while leader[first] != first:
            leader[first] = leader[leader[first]]
            first = leader[first]
        while leader[second] != second:
            leader[second] = leader[leader[second]]
            second = leader[second]
        leader[max(first, second)] = min(first, second)
    for node in range(len(leader)):
        if leader[node] >= 0:
            leader[node] = leader[leader[node]]
