"""A round for a network small enough to score each change on all of its traffic."""

import numpy as np

from gnd_worker.compiled.kernels import Flags
from gnd_worker.planner.design import Appraiser, Design
from gnd_worker.planner.design_search import DesignSearch
from gnd_worker.planner.live.outlook import scaled
from gnd_worker.planner.live.situation import Replanned, RoundInput
from gnd_worker.planner.live.tuning import LIVE
from gnd_worker.relaxation.flow import Flow
from gnd_worker.relaxation.rows import group
from gnd_worker.survival.cheapest import cheapest_survivor, with_spares
from gnd_worker.survival.check import Survival
from gnd_worker.survival.choice import choose_links
from gnd_worker.survival.program import BETWEEN_MESSAGES


def search(situation: RoundInput, ask_solver: bool) -> Replanned:
    """Local search from the present plan, and if asked, from a solver's choice of links too."""
    first, emptying = _search(situation, ask_solver), situation.emptying
    leaving = emptying.requests[situation.planned & ~first.planned & (emptying.requests > 0)]
    if len(leaving) < 2 or leaving.sum() + emptying.waiting < LIVE.long_queue * emptying.moves:
        return first
    # Each was priced as if it left alone. Together they must wait for each other.
    queued = emptying._replace(waiting=emptying.waiting + (leaving.sum() - leaving.mean()) / 2)
    second = _search(situation._replace(emptying=queued), ask_solver)
    return Replanned(second.planned, first.work + second.work)


def _search(situation: RoundInput, ask_solver: bool) -> Replanned:
    workload, kept, survival = situation.workload, situation.kept(), situation.survival()
    rows = group(workload).rows
    if not len(rows.kind):
        return Replanned(situation.planned | kept, 0)
    bill, walls = situation.bill(LIVE.search_margin), situation.walls()
    flow = Flow(workload.layout.graph, bill, rows, LIVE.spare_work, walls=walls)
    flow.close(workload.down)
    appraiser = Appraiser(flow, kept, survival.holds if survival else None)

    def scored(on: Flags) -> Design:
        on = on | kept
        if survival:
            on = with_spares(survival, bill, on)
        off = (~on | workload.down).nonzero()[0]
        start = appraiser.everything._replace(cost=np.inf)
        design = appraiser.change(start, start, drop=off, add=(on & ~workload.down).nonzero()[0])
        return appraiser.settle(design, LIVE.settling_sweeps) if design.cost < np.inf else design

    # A new node or a failure may leave some traffic with no way through the plan.
    for on in (situation.planned, situation.planned | (situation.loads > 0), ~workload.down):
        if (design := scored(on)).cost < np.inf:
            break
    else:
        return Replanned(situation.planned | kept, flow.work)
    if ask_solver and (proposal := _solve(situation, kept, survival)) is not None:
        flow.count_work(LIVE.solver_work)
        design = min(design, scored(proposal), key=lambda each: each.cost)
    # A plan for a volume that is a guess is not worth a longer search.
    shakes = int(situation.ahead < LIVE.guessed_volume)
    design = DesignSearch(appraiser, situation.work, seed=situation.number).improve(design, shakes)
    return Replanned(~design.flow.closed, flow.work)


def _solve(situation: RoundInput, kept: Flags, survival: Survival | None) -> Flags | None:
    """Single swaps do worst where survival or capacities rule most of them out."""
    workload, start = situation.workload, situation.planned
    has_capacities = np.isfinite(workload.layout.capacity).any()
    if survival is None and not has_capacities:
        return None
    if has_capacities:
        workload = scaled(workload, 1 / situation.ahead)
    if choice := choose_links(
        workload, situation.rules, kept=kept, start=start, effort=BETWEEN_MESSAGES
    ):
        return choice.on
    bill = workload.layout.bill.avoidable
    return cheapest_survivor(survival, bill, kept, start) if survival else None
