"""Routes whose paths or legs conflict: branch and bound on the conflicts.

Each path is first sought alone. If the two share what they may not, one of them must do without
it; if a link or node is loaded too often, one of the legs on it must. Each choice is a branch, and
the cheapest branch is taken further first. After Sharon, Stern, Felner and Sturtevant,
Conflict-based search for optimal multi-agent pathfinding, Artificial Intelligence 219, 2015.
"""

import heapq
import math
from collections.abc import Iterator
from itertools import count, islice

from gnd_worker.compiled.kernels import Floats, Ints
from gnd_worker.oracles.arcs import EPSILON
from gnd_worker.oracles.effort import CALL_WORK, ROUTE
from gnd_worker.oracles.graph import Graph, SearchGaveUp
from gnd_worker.oracles.paths.pairs import resources_along
from gnd_worker.oracles.paths.query import RouteQuery
from gnd_worker.oracles.paths.sharing import Sharing
from gnd_worker.oracles.paths.walks import Bans, Walk, Walks

Branch = tuple[Bans, ...]
"""By path: what it must keep off."""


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
