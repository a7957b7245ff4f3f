"""A plan, checked against a network and turned into arrays."""

import numpy as np

from gnd_worker.compiled.kernels import Floats, inlined
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.plan import Plan
from gnd_worker.problem.layout import Layout


class Stages:
    """Raises `InputError` if the plan does not fit. A link added since is simply not planned."""

    def __init__(self, plan: Plan, layout: Layout) -> None:
        _refuse_misfit(plan, layout)
        self.limits: Floats = np.array([stage.up_to for stage in plan.stages])
        self.first_on: Floats = np.full(len(layout.resource_ids), np.inf)
        for number, stage in reversed(list(enumerate(plan.stages))):
            self.first_on[[layout.resource_index[name] for name in stage.switch_on]] = number
        self.first_on[layout.bill.avoidable.free] = 0


@inlined
def stage_for(limits: Floats, demand: float) -> int:
    """The first stage that reaches this total demand, else the last. Counted from 0."""
    stage = 0
    while stage < len(limits) - 1 and limits[stage] < demand:
        stage += 1
    return stage


def _refuse_misfit(plan: Plan, layout: Layout) -> None:
    name = layout.network.name
    mend = "make a plan for this network with `gnd plan`"
    if plan.network != name:
        raise InputError(f"the plan is for the network {plan.network!r}, not {name!r}; {mend}")
    named = [*(item for stage in plan.stages for item in stage.switch_on), *plan.never_on]
    if unknown := [item for item in named if item not in layout.resource_index]:
        listing = ", ".join(map(quoted, unknown[:5])) + (", ..." if len(unknown) > 5 else "")
        raise InputError(f"the plan names {listing}, which the network {name!r} lacks; {mend}")
