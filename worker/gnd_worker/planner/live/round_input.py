"""What one round of planning starts from."""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats
from gnd_worker.model.rules import OperatingRules
from gnd_worker.planner.live.tuning import LIVE
from gnd_worker.problem.bill import Bill
from gnd_worker.problem.workload import Workload
from gnd_worker.relaxation.members import with_further_members
from gnd_worker.relaxation.walls import Walls, walls_at
from gnd_worker.survival.check import Survival
from gnd_worker.survival.ends import ends_of


class Emptying(NamedTuple):
    """A resource that leaves the plan stays lit, and paid for, until its requests have moved."""

    requests: Floats
    """By resource; infinite if one of them cannot move."""
    waiting: float
    """The moves that others need first, less those that have been saved up."""
    moves: float
    """How many there will be while a plan lasts."""
    lifetimes: float
    """How many times over the active requests will end by themselves meanwhile."""

    def delay(self, planned: Flags) -> Floats:
        """By resource, the share of that time for which it would stay lit."""
        queue = self.requests + np.where(planned, self.waiting, min(self.waiting, 0))
        share: Floats = np.maximum(queue, self.requests / 4) / self.moves
        if self.lifetimes > 0:
            share = np.minimum(share, np.log1p(self.requests) / self.lifetimes)
        return np.where(self.requests > 0, np.minimum(share, 1), 0)


class RoundInput(NamedTuple):
    """Arrays are by resource."""

    workload: Workload
    """The traffic to plan for. Drained resources count as down."""
    ahead: float
    """How many times today's volume that is."""
    rules: OperatingRules
    planned: Flags
    loads: Floats
    way_loads: Floats
    emptying: Emptying
    number: int
    """Of the round. It seeds the search."""
    work: int
    """The most to spend, in nodes and arcs visited."""

    def kept(self) -> Flags:
        """What is in any plan: it is free, paid for anyway, or far too busy to do without."""
        is_busy = self.workload.layout.bill.avoidable.pays_for_itself(self.loads, LIVE.busy)
        kept: Flags = is_busy | (self.emptying.delay(self.planned) == 1)
        return kept & ~self.workload.down

    def bill(self, margin: float) -> Bill:
        """The costs, with fixed costs changed by this share in favour of the present plan.

        So a change must save more than the margin, and links do not flap.
        """
        bias = np.where(self.planned, -margin, np.where(self.loads > 0, 0, margin))
        share = (1 + bias) * (1 - self.emptying.delay(self.planned))
        bill = with_further_members(self.workload.layout.bill, self.rules.max_utilisation)
        return bill.avoidable.with_fixed_share(share)

    def walls(self) -> Walls:
        """Scaled with the volume, as a link can wait until its capacity is needed."""
        return walls_at(self.workload.layout.bill, (self.rules.max_utilisation or 1) * self.ahead)

    def survival(self) -> Survival | None:
        workload, survive = self.workload, self.rules.survive
        if survive is None:
            return None
        return Survival(workload.layout.graph, survive, ~workload.down, ends_of(workload))


class Replanned(NamedTuple):
    """The resources to use, and the work that it took to choose them."""

    planned: Flags
    work: int
