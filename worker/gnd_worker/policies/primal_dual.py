"""`primal-dual`: the cheapest reply at the prices of Nagarajan and Wang, §4.

It has a proven worst case while requests only arrive, and asks the oracle once a request.
"""

import numpy as np

from gnd_worker.loads.pricing import Pricing, paper_pricing
from gnd_worker.loads.proof import Proof, whole_replies
from gnd_worker.model.explain import quoted
from gnd_worker.policies.contract import PlanUse
from gnd_worker.policies.integral import IntegralPolicy
from gnd_worker.policies.names import PolicyName
from gnd_worker.problem.layout import Layout


class PrimalDual(IntegralPolicy):
    name = PolicyName.PRIMAL_DUAL
    plan_use = PlanUse.NONE
    proof = Proof(whole_replies)
    moves_requests = False

    def pricing(self, layout: Layout, tau: float) -> Pricing:
        return paper_pricing(layout, tau, self.proof.slack)

    def warnings(self) -> list[str]:
        layout = self.occupancy.layout
        ignored = np.flatnonzero(~layout.bill.avoidable.free & layout.bill.is_linear)
        if not len(ignored):
            return []
        return [
            f"the {self.name} policy ignores a fixed cost where alpha is 1, as on "
            f"{quoted(layout.resource_ids[ignored[0]])}, so it may switch on a dear link; "
            "use --policy adaptive"
        ]


POLICY = PrimalDual
