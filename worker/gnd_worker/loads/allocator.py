"""One network's loads under one policy. Deciding reads them; applying a decision changes them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints
from gnd_worker.loads import load_state as columns
from gnd_worker.loads.demands import Demands
from gnd_worker.loads.load_state import new_load_state, refresh, shift_loads, total, would_overflow
from gnd_worker.loads.pricing import pricing_for
from gnd_worker.loads.proof import never_proven
from gnd_worker.model.plan import Plan
from gnd_worker.oracles.paths.landmarks import Landmarks
from gnd_worker.policies.names import PolicyName
from gnd_worker.policies.stages import Stages
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.task import Task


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
    """The state, and what must be kept in step with them."""

    def __init__(self, layout: Layout, policy: PolicyName, tau: float, plan: Plan | None) -> None:
        self.layout = layout
        self.pricing = pricing_for(layout, policy, tau)
        self.stages = Stages(plan, layout) if plan else None
        self.state = new_load_state(
            layout, self.pricing, self.stages.first_on if self.stages else None
        )
        self.demands = Demands(layout)
        self.landmarks = Landmarks(layout.graph, self.state.tariff)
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
        return int(self.state.totals[columns.TOTAL_DEMAND, 0])

    @property
    def active_demand(self) -> float:
        return total(self.state, columns.TOTAL_DEMAND)

    def withdraw_proof(self, reason: str) -> None:
        self.withdrawn = self.withdrawn or reason

    def overflows(self, decision: Decision, demand: float) -> bool:
        return would_overflow(self.state, decision.resources, decision.weights, demand)

    def apply(self, task: Task, decision: Decision) -> float:
        """Add the loads, and return the marginal cost."""
        tally = self.state.tally
        tally[columns.SPENT] += decision.price
        tally[columns.FLOOR] += decision.floor
        tally[columns.OWN_PRICE] += decision.oracle_price
        tally[columns.GUARD_INTERVENTIONS] += decision.overruled_plan
        if decision.met_capacity:
            self.withdraw_proof("a capacity changed a reply")
        self.assigned_while_down |= bool(self.down)
        self.demands.shift(task, 1)
        return shift_loads(self.state, decision.resources, decision.weights, task.demand)

    def unload(self, task: Task | None, loads: Mapping[str, float], demand: float) -> float:
        """Return a request's loads, by resource id, and give the (negative) marginal cost."""
        resources = np.array([self.layout.resource_index[name] for name in loads], np.int32)
        weights = np.array([-load for load in loads.values()], np.float64)
        marginal_cost = shift_loads(self.state, resources, weights, -demand)
        self.landmarks.note_cheaper(resources)
        if task is not None:
            self.demands.shift(task, -1)
        return marginal_cost

    def set_up(self, resource: int, up: bool) -> None:
        """Take a resource out of new replies, or put it back."""
        if up and resource in self.down and self.assigned_while_down:
            self.withdraw_proof("a link came back that earlier requests could not use")
        (self.down.discard if up else self.down.add)(resource)
        self.state.facts[resource, columns.DOWN] = not up
        refresh(self.state, resource)
        self.landmarks.note_cheaper(np.array([resource], np.int32))

    def carries_load(self, resource: int) -> bool:
        return bool(self.state.facts[resource, columns.LOAD] > 0)

    def loads(self) -> Floats:
        return self.state.facts[:, columns.LOAD].copy()

    def down_flags(self) -> Flags:
        flags: Flags = self.state.facts[:, columns.DOWN] != 0
        return flags
