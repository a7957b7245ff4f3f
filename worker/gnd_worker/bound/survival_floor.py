"""What survival forces on: a floor under the fixed costs, from the cuts that must be crossed.

Give each cut, of which b links must be on, any toll y >= 0. At prices s, links that survive cost
at least the sum of b * y, less what the tolls on each link exceed its price by. The tolls are the
duals of the linear program at the full fixed costs, and the sum is worked out here, so the floor
does not rest on the solver's accuracy.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.bound.tuning import BOUND
from gnd_worker.compiled.kernels import Flags, Floats, Ints
from gnd_worker.model.rules import Survive
from gnd_worker.oracles.graph import build_graph
from gnd_worker.problem.workload import Workload
from gnd_worker.survival.check import Survival
from gnd_worker.survival.ends import Ends, ends_of
from gnd_worker.survival.legs import MAX_DIRECTED_GROUP
from gnd_worker.survival.program import Program

_SCALES = np.linspace(0, 1, 9)
# The two sums may nearly cancel, so each is moved to its safe side.
_SLACK = 1e-9


class Safeguards(NamedTuple):
    """What survival asks: bridges that are on, and legs that no one failure separates."""

    forced: Flags
    sources: Ints
    targets: Ints
    survive: Survive

    def shortfall(self, workload: Workload, prices: Floats) -> float:
        """At most what it costs to meet these too, on top of any links that let it survive."""
        other = survival_of(workload)
        if other is None or workload.survive != self.survive:
            return np.inf
        # Each of its legs is as good as two parallel links, which cost nothing more.
        graph, links, legs = other.graph, len(other.graph.link_source), other.legs
        patched = build_graph(
            np.concatenate((graph.link_source, legs.sources.repeat(2))),
            np.concatenate((graph.link_target, legs.targets.repeat(2))),
            np.full_like(graph.node_resource, -1),
            directed=graph.directed,
        )
        asked = np.append(
            np.where(other.forced, 0, prices)[:links], np.zeros(2 * len(legs.sources))
        )
        up, on = np.isfinite(asked), asked == 0
        on[:links] |= self.forced[:links]
        ours = Survival(patched, self.survive, up, Ends(self.sources, self.targets))
        if len(ours.weak_legs(on)) * ours.check_work > BOUND.patch_work:
            return np.inf
        return float(asked[ours.complete(on, asked)].sum())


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
        survive = Survive.NODE if legs.nodes_fail else Survive.LINK
        self.safeguards = Safeguards(survival.forced, legs.sources, legs.targets, survive)
        unit = float(sigma[survival.up].max(initial=0)) or 1.0
        program = Program(survival.forced, survival.up)
        program.charge(program.on, sigma / unit)
        self.on, tolls = program.solve_in_parts(survival, BOUND.survival_work)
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
