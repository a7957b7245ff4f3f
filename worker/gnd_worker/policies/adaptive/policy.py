"""The policy's turns: earn credit, plan when that is due, and spend the credit on moves.

It has no proven worst case. docs/adaptive.md explains it to operators.
"""

from collections.abc import Mapping

import numpy as np

from gnd_worker.compiled.kernels import Flags
from gnd_worker.loads.occupancy import Decision
from gnd_worker.loads.pricing import Pricing, marginal_pricing
from gnd_worker.model.plan import Plan
from gnd_worker.model.rules import OperatingRules
from gnd_worker.oracles.tariff import PLANNED_ONLY
from gnd_worker.policies.adaptive.memory import Memory
from gnd_worker.policies.adaptive.moves import MOVES, Improver, MoveBudget, empty_strays
from gnd_worker.policies.adaptive.rounds import Rounds
from gnd_worker.policies.contract import ChoiceRule, Mover, PlanUse
from gnd_worker.policies.integral import IntegralPolicy, as_decision
from gnd_worker.policies.names import PolicyName
from gnd_worker.policies.stages import Stages, stage_for
from gnd_worker.problem.footprint import Headroom
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.oracle import TaskOracle

_ONE_STAGE = ChoiceRule(np.array([np.inf]))


class Adaptive(IntegralPolicy):
    name = PolicyName.ADAPTIVE
    plan_use = PlanUse.STARTING_POINT
    proof = None
    moves_requests = True

    def __init__(
        self, layout: Layout, tau: float, plan: Plan | None, rules: OperatingRules
    ) -> None:
        super().__init__(layout, tau, plan, rules)
        self._stages = Stages(plan, layout) if plan else None
        self._expected = plan.expected_demand if plan else None
        self._memory = Memory(layout)
        self._rounds = Rounds(self.occupancy, self._memory, self._expected)
        self._improver = Improver(self.occupancy, self._memory)
        self._begin(0)

    def pricing(self, layout: Layout, tau: float) -> Pricing:
        return marginal_pricing(layout, tau)

    @property
    def choice_rule(self) -> ChoiceRule:
        return super().choice_rule if self._memory.counts.has_few else _ONE_STAGE

    def choose(self, oracle: TaskOracle, headroom: Headroom | None) -> Decision | None:
        if self._memory.counts.has_few:
            return super().choose(oracle, headroom)
        return as_decision(oracle, self.on_plan(oracle, headroom, 0, PLANNED_ONLY))

    def planned(self) -> Flags:
        return self._memory.planned

    def take_turn(self, mover: Mover, *, links_changed: bool) -> None:
        occupancy, memory = self.occupancy, self._memory
        counts, active = memory.counts, occupancy.active_requests
        arrived = occupancy.arrivals - counts.arrivals
        counts.arrivals += arrived
        counts.age += arrived
        budget = MoveBudget(occupancy, counts, mover, arrived)
        if self._rounds.plan_if_due(mover, links_changed):
            self._follow_plan()
        if budget.moves_left and not counts.has_few:
            empty_strays(occupancy, memory, mover.active, budget)
        if budget.moves_left:
            self._improver.improve(mover.active, budget)
        gap = min(max(active // MOVES.turns, MOVES.shortest_gap), MOVES.longest_gap)
        self.next_turn = counts.next_turn = mover.sequence + min(gap, 1 + counts.age // 2)

    def warm_up(self) -> None:
        self._rounds.warm_up()
        self._improver.warm_up()

    def save(self) -> dict[str, bytes | None]:
        return self._memory.save()

    def restore(self, values: Mapping[str, bytes], sequence: int) -> None:
        if self._memory.restore(values):
            self.next_turn = self._memory.counts.next_turn
            self._follow_plan()
        else:
            self._begin(sequence)

    def _begin(self, sequence: int) -> None:
        """Start from the operator's plan, else from what is lit. Earlier arrivals earn nothing."""
        occupancy, counts = self.occupancy, self._memory.counts
        planned = (occupancy.loads() > 0) | occupancy.layout.bill.avoidable.free
        counts.arrivals, counts.sequence = occupancy.arrivals, sequence
        counts.last.sequence, counts.last.active = sequence, occupancy.active_requests
        self.next_turn = counts.next_turn = sequence + 1
        if self._stages and self._expected:
            demand = max(occupancy.active_demand, self._expected)
            planned = self._stages.first_on <= stage_for(self._stages.limits, demand)
        self._memory.planned = planned
        self._follow_plan()

    def _follow_plan(self) -> None:
        self.occupancy.set_plan(np.where(self._memory.planned, 0.0, np.inf))
