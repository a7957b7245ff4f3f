"""What survival forces on: a floor under the fixed costs, from the cuts that must be crossed.

Give each cut, of which b links must be on, any toll y >= 0. At prices s, links that survive cost
at least the sum of b * y, less what the tolls on each link exceed its price by. The tolls are the
duals of the linear program at the full fixed costs, and the sum is worked out here, so the floor
does not rest on the solver's accuracy.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints
from gnd_worker.oracles.graph import build_graph
from gnd_worker.problem.workload import Workload
from gnd_worker.survival.check import Survival
from gnd_worker.survival.ends import Ends, ends_of
from gnd_worker.survival.legs import MAX_DIRECTED_GROUP
from gnd_worker.survival.program import Program

_WORK = 10_000_000
_SCALES = np.linspace(0, 1, 9)
# The two sums may nearly cancel, so each is moved to its safe side.
_SLACK = 1e-9


class Safeguards(NamedTuple):
    """What survival asks: bridges that are on, and legs that no one failure separates."""

    forced: Flags
    sources: Ints
    targets: Ints
    nodes_fail: bool

    def follow_from(self, workload: Workload) -> bool:
        """Whether whatever lets this workload survive meets these too."""
        other = survival_of(workload)
        if other is None or self.nodes_fail > other.legs.nodes_fail:
            return False
        if (self.forced & ~other.forced).any():
            return False
        # With each leg as two parallel links, theirs must be enough for ours to survive.
        assert workload.survive
        sources = np.concatenate((other.legs.sources, self.sources)).repeat(2)
        targets = np.concatenate((other.legs.targets, self.targets)).repeat(2)
        nodes = np.full(len(workload.layout.node_ids), -1, np.int32)
        legs = build_graph(sources, targets, nodes, directed=other.graph.directed)
        up, ours = np.ones(len(sources) + 1, np.bool_), Ends(self.sources, self.targets)
        theirs = np.arange(len(up)) < 2 * len(other.legs.sources)
        return Survival(legs, workload.survive, up, ours).holds(theirs)


def survival_of(workload: Workload) -> Survival | None:
    """Without the groups that are too large to check, for which the engine errs towards safety."""
    if workload.survive is None:
        return None
    graph, ends = workload.layout.graph, ends_of(workload)
    groups = tuple(g for g in ends.groups if not graph.directed or len(g) <= MAX_DIRECTED_GROUP)
    return Survival(graph, workload.survive, ~workload.down, ends._replace(groups=groups))


class SurvivalFloor:
    """Found once for the fixed costs, and then cheap to apply to any lower prices."""

    def __init__(self, survival: Survival, sigma: Floats) -> None:
        legs = survival.legs
        self.safeguards = Safeguards(survival.forced, legs.sources, legs.targets, legs.nodes_fail)
        unit = float(sigma[survival.up].max(initial=0)) or 1.0
        program = Program(survival.forced, survival.up)
        program.charge(program.on, sigma / unit)
        self.on, tolls = program.solve_in_parts(survival, _WORK)
        """By resource: how far the cheapest solution that was found switches it on."""
        self.work = survival.work
        self._paid, self._tolls = 0.0, np.zeros(len(sigma))
        for (links, least), toll in zip(program.cuts, tolls.tolist(), strict=False):
            self._paid += least * toll * unit
            self._tolls[links] += toll * unit

    def floor(self, prices: Floats) -> float:
        forced = self.safeguards.forced
        over = np.outer(_SCALES * (1 + _SLACK), self._tolls) - np.where(forced, 0, prices)
        floors = _SCALES * self._paid * (1 - _SLACK) - np.maximum(over, 0).sum(axis=1)
        return float(np.nan_to_num(floors).max() + prices[forced].sum())
