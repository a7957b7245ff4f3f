"""The bill: what is on, what it costs, and how much room each way of a link has.

A resource is on while it has load, is always on, or is kept as a spare. It then costs its fixed
part σ plus its load part g(load) = Σ ξ·load^α. One that is on with no load *stands by*. On a duplex
network a link's capacity holds for each of its two ways, which are numbered 2·link and 2·link + 1.

Arrays are by resource unless they say otherwise. A bundle pays σ for each member that is on.
A set of resources is flags or indices.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints, Longs
from gnd_worker.model.network import Network

CAPACITY_MARGIN = 1 + 1e-12
"""So that three loads of 0.1 fit a capacity of 0.3."""
_NEWTON_STEPS = 6


class Costs(NamedTuple):
    """Resource r costs sigma[r] plus the terms term_start[r]:term_start[r + 1], all with xi > 0."""

    sigma: Floats
    term_start: Ints
    xi: Floats
    alpha: Floats


class Bill:
    """Never changes, so threads may share it. `ways` is 0 unless the network is duplex."""

    def __init__(
        self,
        costs: Costs,
        always_on: Flags,
        capacity: Floats,
        ways: int,
        members: Ints | None = None,
    ) -> None:
        """The fixed costs and the `capacity` that is given are those of one member."""
        self.costs, self.always_on, self.ways, self.size = costs, always_on, ways, len(capacity)
        self.members: Ints = np.ones(self.size, np.int32) if members is None else members
        self.member_capacity, self.capacity = capacity, self.capacity_of(self.members, capacity)
        self.has_bundles = bool((self.members > 1).any())

    @classmethod
    def of(cls, network: Network) -> "Bill":
        loadables, links = network.loadables(), len(network.links)
        powers = [item.cost.powers() for item in loadables]
        costs = Costs(
            np.array([item.cost.sigma for item in loadables], np.float64),
            np.cumsum([0, *map(len, powers)]).astype(np.int32),
            np.array([xi for terms in powers for xi, _ in terms], np.float64),
            np.array([alpha for terms in powers for _, alpha in terms], np.float64),
        )
        always_on = np.zeros(len(loadables), np.bool_)
        always_on[:links] = [link.always_on for link in network.links]
        capacity = [np.inf if item.capacity is None else item.capacity for item in loadables]
        members = np.ones(len(loadables), np.int32)
        members[:links] = [link.members for link in network.links]
        ways = 2 * links * network.duplex
        return cls(costs, always_on, np.array(capacity, np.float64), ways, members)

    @cached_property
    def avoidable(self) -> "Bill":
        """The costs that a choice can change: a link that is always on has been paid for."""
        return self.with_fixed_share(~self.always_on)

    def with_fixed_share(self, share: Floats | Flags) -> "Bill":
        """The same bill, with each fixed cost multiplied by its share."""
        costs = self.costs._replace(sigma=self.costs.sigma * share)
        return Bill(costs, self.always_on, self.member_capacity, self.ways, self.members)

    # What is on, and what it costs.

    @property
    def free(self) -> Flags:
        """What has no fixed cost."""
        free: Flags = self.costs.sigma == 0
        return free

    def standing_by(self, loads: Floats, up: Flags, spares: Flags | None = None) -> Flags:
        """What is on with no load."""
        kept = self.always_on if spares is None else self.always_on | spares
        return kept & up & ~(loads > 0)

    def standby_cost(self, on: Ints, loaded: Ints) -> float:
        """Of the members that are on beyond those that the load needs. Rounded once."""
        idle = np.flatnonzero(on > loaded)
        return math.fsum((self.costs.sigma[idle] * (on - loaded)[idle]).tolist())

    def members_for(self, fullest: Floats, share: float | None) -> Floats:
        """How many carry this load on the fuller way, within a share of their capacity."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            exact = fullest / (self.member_capacity * ((share or 1.0) * CAPACITY_MARGIN))
        return np.where(fullest > 0, np.clip(np.ceil(exact), 1, self.members), 0)

    def fixed_cost(self, on: Flags | list[int]) -> float:
        return float(self.costs.sigma[on].sum())

    def switching_cost(self, woken: Iterable[int], slept: Iterable[int]) -> float:
        """The change in the fixed cost."""
        fixed = self.costs.sigma.item
        return sum(map(fixed, woken)) - sum(map(fixed, slept))

    def load_costs(self, loads: Floats) -> Floats:
        """g(load)."""
        return self._by_resource(self.costs.xi * loads[self._owner] ** self.costs.alpha)

    def total(self, loads: Floats, on: Flags | None = None) -> float:
        """The whole bill at these loads. Unless `on` is given, just what has load is on."""
        fixed = self.fixed_cost(loads > 0 if on is None else on)
        return fixed + float(self.load_costs(loads).sum())

    @np.errstate(over="ignore")
    def rises(self, loads: Floats, weights: Floats, woken: Floats) -> Floats:
        """What each would add to the bill with this much more load, and so many more members."""
        return self.load_costs(loads + weights) - self.load_costs(loads) + self.costs.sigma * woken

    def all_on(self, loads: Floats, working: Flags | Ints) -> float:
        """The whole bill at these loads, with every working member on. A flag stands for all."""
        on = working * self.members if working.dtype == np.bool_ else working
        return float(self.costs.sigma @ np.maximum(on, loads > 0) + self.load_costs(loads).sum())

    def costs_at_unit_load(self) -> Floats:
        return self.costs.sigma + self._by_resource(self.costs.xi)

    def dearest_first(self, resources: Longs) -> Longs:
        """By fixed cost. In this order and the next two, equals keep their places."""
        return resources[np.argsort(-self.costs.sigma[resources], kind="stable")]

    def least_used_first(self, resources: Longs, use: Floats) -> Longs:
        """By use over fixed cost."""
        return resources[np.argsort(use[resources] / self.costs.sigma[resources], kind="stable")]

    def cheapest_first(self, resources: Longs, use: Floats) -> Longs:
        """By fixed cost over use."""
        return resources[np.argsort(self.costs.sigma[resources] / use[resources], kind="stable")]

    # The shape of the load part.

    @cached_property
    def is_curved(self) -> Flags:
        return self._by_resource(self._bends.astype(np.float64)) > 0

    @property
    def is_linear(self) -> Flags:
        """What has a load part, and a straight one."""
        return (np.diff(self.costs.term_start) > 0) & ~self.is_curved

    def slope(self, loads: Floats) -> Floats:
        """g'(load)."""
        return self._by_resource(self._term_slopes(loads))

    def conjugate(self, loads: Floats, scale: float = 1.0) -> Floats:
        """At least max over x of scale * g'(load) * x - g(x), and equal to it at scale 1.

        Each term is charged its own part of the price, which has a closed form.
        """
        alpha = self.costs.alpha
        terms = self._term_slopes(loads) * loads[self._owner] * ((alpha - 1) / alpha)
        if scale != 1:
            growth = scale ** (alpha / np.where(self._bends, alpha - 1, 1))
            terms = np.where(terms > 0, terms * growth, 0)
            if scale > 1:
                terms[~self._bends] = np.inf
        return self._by_resource(terms)

    def pays_for_itself(self, loads: Floats, times: float) -> Flags:
        """Where the load, charged its marginal price, covers g and so many times the fixed cost."""
        return self.conjugate(loads) >= times * self.costs.sigma

    def knees(self, share: Floats | float = 1.0) -> Floats:
        """The load at which a line from the origin touches share·σ + g; 0 where g is straight."""
        fixed, xi, alpha = self.costs.sigma * share, self.costs.xi, self.costs.alpha
        gain = xi * (alpha - 1)
        alone = np.where(self._bends, (fixed[self._owner] / gain) ** (1 / alpha), np.inf)
        knees = np.full(self.size, np.inf)
        np.minimum.at(knees, self._owner, alone)
        knees[~np.isfinite(knees)] = 0
        if self._bends.sum() > self.is_curved.sum():
            for _ in range(_NEWTON_STEPS):
                terms = gain * knees[self._owner] ** alpha
                total = self._by_resource(terms)
                step = (fixed / total) ** (total / self._by_resource(terms * alpha))
                knees *= np.where(np.isfinite(step), step, 1)
        return knees

    # Room.

    def limits(self, share: float | None) -> Floats:
        """The most load within this share of each capacity. None is all of it."""
        return self.capacity * (share or 1.0)

    def on_each_way(self, values: Floats) -> Floats:
        """By way: its link's value."""
        return values[: self.ways // 2].repeat(2)

    def fuller_way(self, values: Floats, by_way: Floats) -> Floats:
        """The values, with the larger of its two ways' in place of each duplex link's."""
        return np.concatenate((np.maximum(by_way[::2], by_way[1::2]), values[len(by_way) // 2 :]))

    def capacity_of(self, members: Ints, each: Floats | None = None) -> Floats:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.where(
                members > 0, members * (self.member_capacity if each is None else each), 0
            )

    def utilisation(self, loads: Floats, way_loads: Floats, on: Ints) -> Floats:
        """The fuller way's load over the capacity that is on; 0 where there is none above 0."""
        capacity = self.capacity_of(on)
        return self.fuller_way(loads, way_loads) / np.where(capacity > 0, capacity, np.inf)

    def room(
        self, capacity: Floats, loads: Floats, way_loads: Floats, closed: Flags | None = None
    ) -> tuple[Floats, Floats]:
        """The load that fits this capacity: by resource (the larger way's), and by way."""
        with np.errstate(over="ignore"):
            limits = capacity * CAPACITY_MARGIN
        if closed is not None:
            limits[closed] = 0
        by_way = self.on_each_way(limits) - way_loads
        return self.fuller_way(limits - loads, by_way), by_way

    def column_limits(self, share: float | None) -> Floats:
        """The `limits` by resource; if duplex links have any, by way after those instead."""
        limits, links = self.limits(share), self.ways // 2
        if np.isfinite(limits[:links]).any():
            limits = np.append(limits, self.on_each_way(limits))
            limits[:links] = np.inf
        return limits

    @cached_property
    def _owner(self) -> Longs:
        """By term: its resource."""
        return np.repeat(np.arange(self.size), np.diff(self.costs.term_start))

    @cached_property
    def _bends(self) -> Flags:
        return self.costs.alpha > 1

    def _by_resource(self, terms: Floats) -> Floats:
        return np.bincount(self._owner, terms, self.size).astype(np.float64, copy=False)

    def _term_slopes(self, loads: Floats) -> Floats:
        xi, alpha = self.costs.xi, self.costs.alpha
        return xi * loads[self._owner] ** (alpha - 1) * alpha
