"""`shortest-path`: each resource has a fixed length, its cost at load 1. Loads change nothing."""

from dataclasses import replace

import numpy as np

from gnd_worker.loads.pricing import Pricing, paper_pricing
from gnd_worker.policies.contract import PlanUse
from gnd_worker.policies.integral import IntegralPolicy
from gnd_worker.policies.names import PolicyName
from gnd_worker.problem.layout import Layout


class ShortestPath(IntegralPolicy):
    name = PolicyName.SHORTEST_PATH
    plan_use = PlanUse.NONE
    proof = None
    moves_requests = False

    def pricing(self, layout: Layout, tau: float) -> Pricing:
        bill = layout.bill
        return replace(
            paper_pricing(layout, tau, None),
            linear=bill.costs_at_unit_load(),
            fixed=np.zeros(bill.size),
            gradient=np.zeros(len(bill.costs.xi)),
            factor=np.zeros(len(bill.costs.xi)),
        )


POLICY = ShortestPath
