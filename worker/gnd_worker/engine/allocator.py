"""One network's loads under one policy. Deciding reads them; applying a decision changes them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gnd_worker.engine import books as columns
from gnd_worker.engine.books import new_books, refresh, shift_loads, total, would_overflow
from gnd_worker.engine.demands import Demands
from gnd_worker.engine.layout import Layout
from gnd_worker.engine.pricing import pricing_for
from gnd_worker.engine.proof import never_proven
from gnd_worker.engine.stages import Stages
from gnd_worker.engine.task import Task
from gnd_worker.model.plan import Plan
from gnd_worker.model.policy import Policy
from gnd_worker.oracles.compiled import Flags, Floats, Ints
from gnd_worker.oracles.landmarks import Landmarks


class Decision(NamedTuple):
    """What a request is to load, and what the proof needs to know of the choice."""

    resources: Ints
    weights: Floats
    price: float
    floor: float
    oracle_price: float
    overruled_plan: bool = False
    met_capacity: bool = False
    shares: tuple[tuple[float, Ints], ...] = ()


class Allocator:
    """The books, and what must be kept in step with them."""

    def __init__(self, layout: Layout, policy: Policy, tau: float, plan: Plan | None) -> None:
        self.layout = layout
        self.pricing = pricing_for(layout, policy, tau)
        self.stages = Stages(plan, layout) if plan else None
        self.books = new_books(layout, self.pricing, self.stages.first_on if self.stages else None)
        self.demands = Demands(layout)
        self.landmarks = Landmarks(layout.graph, self.books.tariff)
        self.down: set[int] = set()
        self.withdrawn: str | None = None
        """Why the proof no longer applies."""
        self.provable = never_proven(self.pricing) is None
        self.assigned_while_down = False
        self.has_capacities = bool(np.isfinite(layout.capacity).any())

    @property
    def proof_holds(self) -> bool:
        return self.provable and self.withdrawn is None

    @property
    def active_requests(self) -> int:
        return int(self.books.totals[columns.TOTAL_DEMAND, 0])

    @property
    def active_demand(self) -> float:
        return total(self.books, columns.TOTAL_DEMAND)

    def withdraw_proof(self, reason: str) -> None:
        self.withdrawn = self.withdrawn or reason

    def overflows(self, decision: Decision, demand: float) -> bool:
        return would_overflow(self.books, decision.resources, decision.weights, demand)

    def apply(self, task: Task, decision: Decision) -> float:
        """Add the loads, and return the marginal cost."""
        tally = self.books.tally
        tally[columns.SPENT] += decision.price
        tally[columns.FLOOR] += decision.floor
        tally[columns.OWN_PRICE] += decision.oracle_price
        tally[columns.GUARD_INTERVENTIONS] += decision.overruled_plan
        if decision.met_capacity:
            self.withdraw_proof("a capacity changed a reply")
        self.assigned_while_down |= bool(self.down)
        self.demands.shift(task, 1)
        return shift_loads(self.books, decision.resources, decision.weights, task.demand)

    def unload(self, task: Task | None, loads: Mapping[str, float], demand: float) -> float:
        """Return a request's loads, by resource id, and give the (negative) marginal cost."""
        resources = np.array([self.layout.resource_index[name] for name in loads], np.int32)
        weights = np.array([-load for load in loads.values()], np.float64)
        marginal_cost = shift_loads(self.books, resources, weights, -demand)
        self.landmarks.note_cheaper(resources)
        if task is not None:
            self.demands.shift(task, -1)
        return marginal_cost

    def set_up(self, resource: int, up: bool) -> None:
        """Take a resource out of new replies, or put it back."""
        if up and resource in self.down and self.assigned_while_down:
            self.withdraw_proof("a link came back that earlier requests could not use")
        (self.down.discard if up else self.down.add)(resource)
        self.books.facts[resource, columns.DOWN] = not up
        refresh(self.books, resource)
        self.landmarks.note_cheaper(np.array([resource], np.int32))

    def carries_load(self, resource: int) -> bool:
        return bool(self.books.facts[resource, columns.LOAD] > 0)

    def loads(self) -> Floats:
        return self.books.facts[:, columns.LOAD].copy()

    def down_flags(self) -> Flags:
        flags: Flags = self.books.facts[:, columns.DOWN] != 0
        return flags
