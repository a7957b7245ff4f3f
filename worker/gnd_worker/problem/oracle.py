"""One task's oracle: its kind's search, under its constraints and within the room that is left."""

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints
from gnd_worker.oracles.graph import Found, SearchGaveUp, without_ways
from gnd_worker.oracles.paths.route import Crossings, Limit
from gnd_worker.oracles.tariff import PriceQuery, Tariff, fill_prices
from gnd_worker.problem.constraints import constraints_of
from gnd_worker.problem.footprint import Headroom, Part, Placement
from gnd_worker.problem.kinds import kind_of
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.search import PriceOracle, Search
from gnd_worker.problem.task import Task

_MANY_CROSSINGS = 1 << 16


class TaskOracle:
    """Only the entries of its `candidates` count, in weights and in prices."""

    def __init__(self, layout: Layout, task: Task, own_oracle: PriceOracle | None = None) -> None:
        self.layout, self.task, self.kind = layout, task, kind_of(task)
        self.own_oracle = own_oracle
        self._constraints = constraints_of(task)
        self.may_repeat = any(constraint.may_repeat for constraint, _ in self._constraints)
        self.candidates = self.kind.candidates(task, layout)
        self.weights = np.full(len(layout.resource_ids), task.demand)
        for resource, weight in task.weights:
            self.weights[resource] = weight
        self.kept: Ints | None = None
        """A first path that stays, so that only its backup is sought."""
        self.without_backup = False
        """Whether one path will do for a request that asks for two."""
        self.most_length: float | None = None
        """A limit on stretch, in the units of `Layout.lengths`."""
        self.is_relaxed = False
        """Whether a pair may share groups. That search is quick, and its floor still holds."""
        self.gave_up = False
        """Whether a search ran out of effort, so that None did not prove that there is no reply."""

    @property
    def wants_backup(self) -> bool:
        return self.may_repeat and self._narrowed(self.weights).disjoint is not None

    @property
    def way_weights(self) -> Floats:
        return self.weights[: self.layout.link_count].repeat(2)

    def prices(self, tariff: Tariff, query: PriceQuery) -> Floats:
        """The tariff at this task's weights."""
        prices = np.empty(len(self.weights))
        fill_prices(tariff, query, self.candidates, self.weights, prices)
        return prices

    def cheapest(self, prices: Floats, headroom: Headroom | None = None) -> Found | None:
        """The cheapest reply that fits."""
        if headroom is None:
            return self.cheapest_off(prices)
        full = self.candidates[(self.weights > headroom.by_resource)[self.candidates]]
        prices = prices.copy()
        prices[full] = np.inf
        ways = self.way_weights if self.layout.duplex else headroom.by_way
        crossings = None
        if self.may_repeat:
            crossings = Crossings(
                _times(self.weights, headroom.by_resource), _times(ways, headroom.by_way)
            )
            crossings.by_resource[: len(ways) // 2] = _MANY_CROSSINGS
        return self.cheapest_off(prices, ways > headroom.by_way, crossings)

    def cheapest_off(
        self, prices: Floats, full_ways: Flags | None = None, crossings: Crossings | None = None
    ) -> Found | None:
        """The cheapest reply that keeps off these ways of a duplex network."""
        search = self._narrowed(prices)
        search.crossings, search.kept = crossings, self.kept
        if self.most_length is not None:
            search.limits += (Limit(self.layout.lengths, self.most_length),)
        if self.without_backup:
            search.disjoint = None
        elif self.is_relaxed and search.disjoint:
            search.disjoint = search.disjoint._replace(groups=())
        if full_ways is not None and full_ways.any():
            if self.kind.has_direction:
                search.graph = without_ways(search.graph, full_ways)
            else:
                search.prices = search.prices.copy()
                search.prices[np.flatnonzero(full_ways) // 2] = np.inf
        try:
            return None if search.is_hopeless else self.kind.cheapest(self.task, search)
        except SearchGaveUp:
            self.gave_up = True
            return None

    def _narrowed(self, prices: Floats) -> Search:
        search = Search(self.layout.graph, prices, own_oracle=self.own_oracle)
        for constraint, value in self._constraints:
            constraint.narrow(value, self.task, self.layout, search)
        return search


def placement_of(found: Found) -> Placement:
    resources, cut = found.resources.tolist(), found.backup_at
    paths = [resources] if cut < 0 else [resources[:cut], resources[cut:]]
    return Placement(tuple(Part(1.0, path) for path in paths))


def _times(weights: Floats, room: Floats) -> Ints:
    with np.errstate(over="ignore"):
        return np.clip(room / weights, 0, _MANY_CROSSINGS).astype(np.int32)
