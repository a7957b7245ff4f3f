"""`planned`: the least marginal variable cost on the links of an operator's plan.

While the paper's proof applies, a guard keeps it alive by overruling the plan. After that the plan
alone decides, so that links outside it empty as their requests end.
"""

from gnd_worker.compiled.kernels import Flags
from gnd_worker.loads.occupancy import Decision
from gnd_worker.loads.pricing import Pricing, paper_pricing
from gnd_worker.loads.proof import Proof, whole_replies
from gnd_worker.model.plan import Plan
from gnd_worker.model.rules import OperatingRules
from gnd_worker.oracles.tariff import ALSO_LIT, PLANNED_ONLY
from gnd_worker.policies.contract import ChoiceRule, PlanUse
from gnd_worker.policies.guard import DETOUR, GUARD, guard_allows, guarded_price
from gnd_worker.policies.integral import IntegralPolicy, as_decision
from gnd_worker.policies.names import PolicyName
from gnd_worker.policies.stages import Stages, stage_for
from gnd_worker.problem.footprint import Headroom
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.oracle import TaskOracle


class Planned(IntegralPolicy):
    name = PolicyName.PLANNED
    plan_use = PlanUse.NEEDED
    proof = Proof(whole_replies, GUARD, DETOUR)
    moves_requests = False

    def __init__(
        self, layout: Layout, tau: float, plan: Plan | None, rules: OperatingRules
    ) -> None:
        super().__init__(layout, tau, plan, rules)
        assert plan
        self._stages = Stages(plan, layout)
        self.occupancy.set_plan(self._stages.first_on)

    def pricing(self, layout: Layout, tau: float) -> Pricing:
        return paper_pricing(layout, tau, self.proof.slack)

    @property
    def choice_rule(self) -> ChoiceRule:
        return ChoiceRule(self._stages.limits, self.proof_holds)

    def choose(self, oracle: TaskOracle, headroom: Headroom | None) -> Decision | None:
        if self.proof_holds:
            cheapest = super().choose(oracle, headroom)
            return cheapest and self.confirm(oracle, cheapest, headroom)
        stage = self._stage(oracle.task.demand)
        return as_decision(oracle, self.on_plan(oracle, headroom, stage, PLANNED_ONLY))

    def confirm(
        self, oracle: TaskOracle, cheapest: Decision, headroom: Headroom | None
    ) -> Decision:
        state, stage = self.occupancy.state, self._stage(oracle.task.demand)
        planned = as_decision(oracle, self.on_plan(oracle, headroom, stage, ALSO_LIT))
        if planned is None:
            return cheapest
        price = guarded_price(state, planned.footprint.resources, planned.footprint.weights)
        if not guard_allows(state.tally, price, cheapest.price):
            return cheapest._replace(overruled_plan=True)
        return planned._replace(price=price, floor=cheapest.floor, oracle_price=cheapest.price)

    def plan_stage(self) -> int:
        return 1 + self._stage()

    def planned(self) -> Flags:
        return self._stages.first_on <= self._stage()

    def _stage(self, more: float = 0.0) -> int:
        return stage_for(self._stages.limits, self.occupancy.active_demand + more)


POLICY = Planned
