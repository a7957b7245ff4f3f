"""Routes whose paths or legs conflict: branch and bound on the conflicts.

Each path is first sought alone. If the two share what they may not, one of them must do without
it; if a link or node is loaded too often, one of the legs on it must. Each choice is a branch, and
the cheapest branch is taken further first. After Sharon, Stern, Felner and Sturtevant,
Conflict-based search for optimal multi-agent pathfinding, Artificial Intelligence 219, 2015.
"""

import heapq
import math
from collections.abc import Iterator
from itertools import count, islice, pairwise

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints
from gnd_worker.oracles.arcs import EPSILON
from gnd_worker.oracles.effort import CALL_WORK, ROUTE
from gnd_worker.oracles.graph import Graph, SearchGaveUp
from gnd_worker.oracles.paths.pairs import disjoint_paths, resources_along
from gnd_worker.oracles.paths.query import LATENCY_TOLERANCE, Disjointness, RouteQuery
from gnd_worker.oracles.paths.walks import Bans, Walk, Walks

Branch = tuple[Bans, ...]
"""By path: what it must keep off."""
_ANY_NUMBER = 2**31 - 1


class ConflictSearch:
    """Exact unless ROUTE.most_work runs out. Then it gives the best reply met, over a floor."""

    def __init__(self, graph: Graph, prices: Floats, query: RouteQuery) -> None:
        self._graph, self._walks = graph, Walks(graph, prices, query)
        self._sharing = Sharing(graph, self._walks, query)
        self._root: Branch = (Bans(),) * (1 if query.disjoint is None else 2)
        self._best: list[Walk] = []
        self._price = math.inf
        self._rounding = 4 * EPSILON * len(query.stops) * (len(graph.node_resource) + 4)

    def run(self) -> tuple[list[Ints], float]:
        """Each path's resources, or none if none exist; and a floor, infinite if they are exact."""
        floor = math.inf if self._sharing.overloads_a_stop else self._floor(self._root)
        if len(self._root) > 1 and floor < math.inf:
            for least, first in self._sharing.flows():
                floor = max(floor, least)
                if self._is_proven(floor):
                    break
                self._complete(first)
                if self._is_proven(floor):
                    break
        if not self._is_proven(floor):
            floor = max(floor, self._branch_and_bound())
        if not self._best and floor < math.inf:
            raise SearchGaveUp
        arcs, nodes = self._walks.arcs, self._graph.node_resource
        paths = [resources_along(arcs, nodes, walk.arcs) for walk in self._best]
        if self._is_proven(floor):
            return paths, math.inf
        at_source = len(paths) * float(arcs.toll[self._walks.stops[0]])
        return paths, (floor + at_source) * (1 - self._rounding)

    def _is_proven(self, floor: float) -> bool:
        return floor * (1 + self._rounding) >= self._price

    def _has_effort(self) -> bool:
        return self._walks.spent < ROUTE.most_work

    def _branch_and_bound(self) -> float:
        """Returns the least floor of the branches that it leaves open."""
        order, unsettled = count(), math.inf
        heap = [(self._floor(self._root), 0, self._root)]
        # The two paths are alike, so a branch and its mirror image are one.
        seen = {frozenset(self._root)}
        while heap and not self._is_proven(heap[0][0]) and self._has_effort():
            floor, _, branch = heapq.heappop(heap)
            self._walks.spent += 8 * CALL_WORK
            children = self._split(branch)
            if not children:
                unsettled = min(unsettled, floor)
            for child in children:
                if frozenset(child) not in seen:
                    seen.add(frozenset(child))
                    heapq.heappush(heap, (max(floor, self._floor(child)), -next(order), child))
        return min(unsettled, heap[0][0] if heap else math.inf)

    def _floor(self, branch: Branch) -> float:
        return sum(self._walks.cheapest(bans).floor for bans in branch)

    def _split(self, branch: Branch) -> list[Branch]:
        """Branches that hold all of this one's replies; none if it has no conflict to split on."""
        walks = [self._walks.cheapest(bans) for bans in branch]
        if not all(len(walk.arcs) for walk in walks):
            return []
        if len(walks) == 1:
            self._relieve(branch)
        else:
            for walk in walks:
                self._complete(walk.arcs)
        best: list[Branch] = []
        best_floors = [-1.0]
        for choices in islice(self._conflicts(walks), ROUTE.conflicts_tried):
            children = [_with(branch, *choice) for choice in choices]
            floors = sorted(map(self._floor, children))
            if floors > best_floors:
                best, best_floors = children, floors
            if not self._has_effort():
                break
        if not best:
            self._offer(walks)
        return best

    def _conflicts(self, walks: list[Walk]) -> Iterator[list[tuple[int, Bans]]]:
        """For each conflict, the (path, bans) of which every reply keeps to at least one."""
        if len(walks) > 1:
            for bans in self._sharing.shared(walks[0].arcs, walks[1].arcs):
                yield [(0, bans), (1, bans)]
        yield from self._sharing.overloads(walks)

    def _complete(self, first: Ints) -> None:
        """Try for a reply: the best partner for this walk, and the best partner for that."""
        if not self._has_effort():
            return
        off_first = self._sharing.risks(first)
        second = self._walks.cheapest(off_first)
        if len(second.arcs):
            self._relieve((self._sharing.risks(second.arcs), off_first))

    def _relieve(self, branch: Branch) -> None:
        """Try for a reply: while there are conflicts, the last leg in each one gives way."""
        while True:
            walks = [self._walks.cheapest(bans) for bans in branch]
            if sum(walk.price for walk in walks) >= self._price:
                return
            conflicts = list(self._conflicts(walks))
            if not conflicts:
                self._offer(walks)
            if not (conflicts and self._has_effort()):
                return
            for choices in conflicts:
                branch = _with(branch, *choices[-1])

    def _offer(self, walks: list[Walk]) -> None:
        price = sum(walk.price for walk in walks)
        if price < self._price:
            self._best, self._price = walks, price


def _with(branch: Branch, path: int, bans: Bans) -> Branch:
    return (*branch[:path], branch[path] | bans, *branch[path + 1 :])


class Sharing:
    """A query's disjointness and crossings, in the parts and bans of its `Walks`."""

    def __init__(self, graph: Graph, walks: Walks, query: RouteQuery) -> None:
        self._walks = walks
        disjoint = query.disjoint or Disjointness()
        self._groups = disjoint.groups
        self._members = np.concatenate((np.empty(0, np.int32), *disjoint.groups))
        self._group_of_member = np.arange(len(self._groups)).repeat([*map(len, self._groups)])
        self._unshared = np.full(len(graph.node_resource), disjoint.nodes)
        self._unshared[walks.stops] = False
        # By part: how often it may be crossed, beyond the visits that each path owes to its stops.
        self._room = np.full(walks.part_count, _ANY_NUMBER)
        self._node_room = self._room[walks.first_node : walks.first_way]
        self._is_limited = query.crossings is not None
        if query.crossings is not None:
            by_resource, by_way = query.crossings
            priced = graph.node_resource >= 0
            self._room[: walks.first_node] = by_resource[: walks.first_node]
            self._room[walks.first_way : walks.first_way + len(by_way)] = by_way
            self._node_room[priced] = by_resource[graph.node_resource[priced]]
            np.subtract.at(self._node_room, walks.stops, 1 if query.disjoint is None else 2)
        self.overloads_a_stop = bool((self._node_room[walks.stops] < 0).any())

    def risks(self, walk: Ints) -> Bans:
        """All that the other path must keep off, if one path takes these arcs."""
        touched = (self._groups[group].tolist() for group in self._touched(walk))
        return self._links(walk).union(self._nodes(walk), *touched)

    def shared(self, first: Ints, second: Ints) -> Iterator[Bans]:
        """Each group, node and link that both walks touch and may not, the widest kind first."""
        for group in sorted(self._touched(first) & self._touched(second)):
            yield Bans(self._groups[group].tolist())
        for parts_of in (self._nodes, self._links):
            yield from (Bans((part,)) for part in sorted(parts_of(first) & parts_of(second)))

    def overloads(self, walks: list[Walk]) -> Iterator[list[tuple[int, Bans]]]:
        """For each part that is crossed too often: one leg more than fits, as (path, ban)."""
        if not self._is_limited:
            return
        self._walks.spent += 2 * CALL_WORK
        uses = [self._walks.uses(walk) for walk in walks]
        parts = [bans % self._walks.part_count for bans in uses]
        crossed, times = np.unique(np.concatenate(parts), return_counts=True)
        for part in crossed[times > self._room[crossed]].tolist():
            legs = [
                (path, Bans((ban,)))
                for path, bans in enumerate(uses)
                for ban in bans[parts[path] == part].tolist()
            ]
            yield legs[: self._room[part] + 1]

    def flows(self) -> Iterator[tuple[float, Ints]]:
        """Floors under the price of a pair, each with a path that is likely to have a partner.

        They come from each leg's best disjoint pair: by price, by each limit's length, and by a
        blend. An infinite floor proves that there is no pair. Many legs on a very large network
        get none, as the flows would take longer than the search that they are to shorten.
        """
        walks = self._walks
        further_legs, flows = len(walks.stops) - 2, 2 + len(walks.lengths)
        if further_legs * flows * ROUTE.flow_work_an_arc * len(walks.cost) > ROUTE.most_work:
            return
        price, first = self._flow(walks.cost)
        yield price, first
        for lengths, most in zip(walks.lengths, walks.most, strict=True):
            length, first = self._flow(lengths)
            yield (price if length <= 2 * most * (1 + LATENCY_TOLERANCE) else math.inf), first
        if walks.lengths:
            yield price, self._flow(walks.blend(1.0, price / 2))[1]

    def _flow(self, cost: Floats) -> tuple[float, Ints]:
        """The least sum over the legs of two disjoint paths' costs, and a walk of one of each."""
        unshared = self._unshared | (self._node_room < 2)
        total, first, second = 0.0, np.empty(0, np.int32), np.empty(0, np.int32)
        for source, target in pairwise(self._walks.stops.tolist()):
            one, other = disjoint_paths(self._walks.arcs, cost, source, target, unshared)
            total += float(cost[one].sum() + cost[other].sum()) if len(one) else math.inf
            if len(first) and self._clashes(first, second, other, one) < self._clashes(
                first, second, one, other
            ):
                one, other = other, one
            first, second = np.concatenate((first, one)), np.concatenate((second, other))
        return total, first

    def _clashes(self, first: Ints, second: Ints, after_first: Ints, after_second: Ints) -> int:
        return len([*self.shared(first, after_second), *self.shared(second, after_first)])

    def _touched(self, walk: Ints) -> set[int]:
        if not self._groups:
            return set()
        self._walks.spent += len(self._members)
        used = np.zeros(self._walks.first_node, np.bool_)
        used[self._walks.arcs.link.take(walk)] = True
        return set(self._group_of_member[used.take(self._members)].tolist())

    def _links(self, walk: Ints) -> Bans:
        return Bans(self._walks.arcs.link.take(walk).tolist())

    def _nodes(self, walk: Ints) -> Bans:
        nodes = self._walks.arcs.head.take(walk)
        return Bans((self._walks.first_node + nodes[self._unshared.take(nodes)]).tolist())
