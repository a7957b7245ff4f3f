"""One network's loads and outages, as a policy reads them. Only the ledger changes a load."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats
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
from gnd_worker.oracles.tariff import ROOM, STAGE
from gnd_worker.problem.footprint import Footprint, Headroom, Placement
from gnd_worker.problem.layout import Layout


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
        return Headroom(*self.layout.bill.room(self.loads(), self.state.way_loads, closed))

    def overflows(self, footprint: Footprint) -> bool:
        return would_overflow(self.state, footprint.resources, footprint.weights, footprint.demand)

    def quote(self, footprint: Footprint) -> float:
        """The marginal cost of adding it."""
        distinct, rows = np.unique(footprint.resources, return_inverse=True)
        sums = self.state.load_sums[distinct]
        return trial_cost(self.state, footprint.resources, footprint.weights, sums, rows)

    def set_plan(self, stages: Floats) -> None:
        """By resource, the stage from which it is planned: 0 for now, infinite for never."""
        self.state.plan_tariff.rows[:, STAGE] = stages

    def apply_outages(self) -> None:
        """Bring the prices up to a change in `outages`."""
        down, drained = self.outages.flags()
        changed = np.flatnonzero((down != self.down_flags()) | (drained != self.drained_flags()))
        self.state.facts[:, columns.DOWN], self.state.facts[:, columns.DRAINED] = down, drained
        self.outage_changes += len(changed) > 0
        for resource in changed.tolist():
            refresh(self.state, resource)

    def loads(self) -> Floats:
        return self.state.facts[:, columns.LOAD].copy()

    def busiest_loads(self) -> Floats:
        """What each capacity is held against: the load, or on a duplex link its larger way's."""
        return self.layout.bill.fuller_way(self.loads(), self.state.way_loads)

    def utilisation(self) -> Floats:
        return self.layout.bill.utilisation(self.loads(), self.state.way_loads)

    def peak_utilisation(self) -> float | None:
        return float(self.utilisation().max()) if self.has_capacities else None

    def down_flags(self) -> Flags:
        flags: Flags = self.state.facts[:, columns.DOWN] != 0
        return flags

    def drained_flags(self) -> Flags:
        flags: Flags = self.state.facts[:, columns.DRAINED] != 0
        return flags
