"""One network's loads and outages, as a policy reads them. Only the ledger changes a load."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints
from gnd_worker.loads import load_state as columns
from gnd_worker.loads.load_state import (
    new_load_state,
    refresh,
    total,
    trial_cost,
    would_overflow,
)
from gnd_worker.loads.outages import Outages
from gnd_worker.loads.pricing import Pricing
from gnd_worker.model.rules import OperatingRules
from gnd_worker.oracles.tariff import LOADED, ROOM, STAGE, WORKING
from gnd_worker.problem.footprint import Footprint, Headroom, Placement
from gnd_worker.problem.layout import Layout
from gnd_worker.survival.check import links_up


class Decision(NamedTuple):
    """Where a request is to go, and what the proof needs to know of the choice."""

    placement: Placement
    footprint: Footprint
    price: float
    floor: float
    oracle_price: float
    overruled_plan: bool = False
    ends_proof: str | None = None
    """Why the proof cannot cover this reply."""


class Occupancy:
    """The load state, and what must be kept in step with it."""

    def __init__(
        self, layout: Layout, pricing: Pricing, rules: OperatingRules, with_plan: bool
    ) -> None:
        self.layout, self.pricing, self.rules = layout, pricing, rules
        self.state = new_load_state(layout, pricing, rules.max_utilisation, with_plan)
        self.outages = Outages(layout)
        self.outage_changes = 0
        self.capacity = self.state.facts[:, columns.CAPACITY]
        """Of the members that work."""
        self.links_up: Flags = np.arange(layout.bill.size) < layout.link_count
        self.working: Ints = layout.bill.members
        """By resource: how many members work. 0 if it is down, or a node at its end is."""
        self.withdrawn: str | None = None
        """Why the proof no longer applies."""
        self.has_capacities = bool(np.isfinite(layout.capacity).any())
        self.preferred_room = Headroom(self.state.tariff.rows[:, ROOM], self.state.tariff.way_room)
        """Within the utilisation limit, and off drained links. It follows the loads."""

    @property
    def active_requests(self) -> int:
        return int(self.state.totals[columns.TOTAL_DEMAND, 0])

    @property
    def active_demand(self) -> float:
        return total(self.state, columns.TOTAL_DEMAND)

    @property
    def cost(self) -> float:
        return total(self.state, columns.TOTAL_COST)

    @property
    def arrivals(self) -> int:
        """How many requests were assigned or resized."""
        return int(self.state.tally[columns.ARRIVALS])

    @property
    def may_lack_room(self) -> bool:
        return self.has_capacities or bool(self.outages.drained)

    @property
    def has_wider_room(self) -> bool:
        """Whether `headrooms` has more than one."""
        return bool(self.outages.drained) or (
            self.state.preferred_share < 1 and self.has_capacities
        )

    def withdraw_proof(self, reason: str) -> None:
        self.withdrawn = self.withdrawn or reason

    def headrooms(self) -> Iterator[Headroom]:
        """The room to try, best first: preferred, then up to capacity, then drained links too."""
        yield self.preferred_room
        if self.state.preferred_share < 1 and self.has_capacities:
            yield self.up_to_capacity(closed=self.drained_flags())
        if self.outages.drained:
            yield self.up_to_capacity()

    def up_to_capacity(self, closed: Flags | None = None) -> Headroom:
        return Headroom(
            *self.layout.bill.room(self.capacity, self.loads(), self.state.way_loads, closed)
        )

    def overflows(self, footprint: Footprint) -> bool:
        return would_overflow(self.state, footprint.resources, footprint.weights, footprint.demand)

    def quote(self, footprint: Footprint) -> float:
        """The marginal cost of adding it."""
        distinct, rows = np.unique(footprint.resources, return_inverse=True)
        sums = self.state.load_sums[distinct]
        cost = trial_cost(self.state, footprint.resources, footprint.weights, sums, rows)
        if not len(self.state.bundles):
            return cost
        bill, loads, ways = self.layout.bill, self.loads(), self.state.way_loads.copy()
        np.add.at(loads, footprint.resources, footprint.weights)
        np.add.at(ways, footprint.ways, footprint.way_weights)
        needed = bill.members_for(bill.fuller_way(loads, ways), self.rules.max_utilisation)
        after = np.minimum(needed, self.outages.members()).astype(np.int32)
        return cost + bill.standby_cost(after, np.maximum(self.members_loaded(), 1))

    def set_plan(self, stages: Floats) -> None:
        """By resource, the stage from which it is planned: 0 for now, infinite for never."""
        self.state.plan_tariff.rows[:, STAGE] = stages

    def apply_outages(self) -> float:
        """Bring the prices up to a change in `outages`. Gives the change in cost."""
        (down, drained) = self.outages.flags()
        members = self.outages.members()
        facts = self.state.facts
        capacity = self.layout.bill.capacity_of(members)
        is_changed = (down != self.down_flags()) | (drained != self.drained_flags())
        self.has_capacities |= bool(np.isfinite(capacity).any())
        if len(self.state.bundles):
            is_changed |= members != self.state.bundles[:, WORKING]
            self.state.bundles[:, WORKING] = members
        changed = np.flatnonzero(is_changed | (capacity != self.capacity))
        facts[:, columns.DOWN] = down
        facts[:, columns.DRAINED] = drained
        self.capacity[:] = capacity
        self.links_up = links_up(self.layout.graph, ~down)
        self.working = members * np.append(
            self.links_up[: self.layout.link_count], ~down[self.layout.link_count :]
        )
        self.outage_changes += len(changed) > 0
        return sum((refresh(self.state, resource) for resource in changed.tolist()), 0.0)

    def members_loaded(self) -> Ints:
        """By resource: how many members its load needs."""
        bundles = self.state.bundles
        loaded = bundles[:, LOADED] if len(bundles) else self.state.facts[:, columns.LOAD] > 0
        return loaded.astype(np.int32)

    def loads(self) -> Floats:
        return self.state.facts[:, columns.LOAD].copy()

    def busiest_loads(self) -> Floats:
        """What each capacity is held against: the load, or on a duplex link its larger way's."""
        return self.layout.bill.fuller_way(self.loads(), self.state.way_loads)

    def down_flags(self) -> Flags:
        flags: Flags = self.state.facts[:, columns.DOWN] != 0
        return flags

    def drained_flags(self) -> Flags:
        flags: Flags = self.state.facts[:, columns.DRAINED] != 0
        return flags
