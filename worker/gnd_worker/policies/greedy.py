"""`greedy`: the reply that adds least to the true cost now. It has no proven worst case."""

from gnd_worker.loads.pricing import Pricing, marginal_pricing
from gnd_worker.policies.contract import PlanUse
from gnd_worker.policies.integral import IntegralPolicy
from gnd_worker.policies.names import PolicyName
from gnd_worker.problem.layout import Layout


class Greedy(IntegralPolicy):
    name = PolicyName.GREEDY
    plan_use = PlanUse.NONE
    proof = None
    moves_requests = False

    def pricing(self, layout: Layout, tau: float) -> Pricing:
        return marginal_pricing(layout, tau)


POLICY = Greedy
