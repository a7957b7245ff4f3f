"""One network's live planner: the method that suits its size, and the work that a round gets."""

import numpy as np

from gnd_worker.compiled.kernels import Flags
from gnd_worker.model.rules import OperatingRules
from gnd_worker.planner.design import Appraiser, Design, DesignSearch
from gnd_worker.planner.forecast import scaled
from gnd_worker.planner.live.estimated import LinkSavings, estimate
from gnd_worker.planner.live.round_input import Emptying, Replanned, RoundInput
from gnd_worker.planner.live.tuning import LIVE
from gnd_worker.problem.kinds import choice_among
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.workload import Workload
from gnd_worker.relaxation.flow import Flow
from gnd_worker.relaxation.rows import group
from gnd_worker.survival.check import Survival
from gnd_worker.survival.choice import cheapest_survivor, choose_links, with_spares
from gnd_worker.survival.program import BETWEEN_MESSAGES


class LivePlanner:
    """It holds no state: equal inputs give equal plans."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        nodes = len(layout.node_ids)
        self.search_work = nodes + len(layout.graph.out_node)
        """Of one search for paths."""
        work = LIVE.sweeps_a_round * nodes * self.search_work
        self.is_large = work > LIVE.most_work
        """Whether changes are estimated, as scoring them would take too long."""
        self.round_work = min(max(work, LIVE.least_work), LIVE.most_work)

    def replan(self, given: RoundInput, savings: LinkSavings, ask_solver: bool) -> Replanned:
        """On a large network it updates `savings`, which the caller keeps for the next round."""
        with np.errstate(all="ignore"):
            if self.is_large:
                return estimate(given, savings, ask_solver)
            return search(given, ask_solver)

    def warm_up(self, rules: OperatingRules) -> None:
        """Load the kernels and the solver, with a round for one made-up request."""
        layout, size = self._layout, len(self._layout.resource_ids)
        ends = layout.graph.link_source[:1], layout.graph.link_target[:1]
        tasks = {} if layout.link_count else {choice_among(((0,),)): 1.0}
        none, zeros = np.zeros(size, np.bool_), np.zeros(size)
        workload = Workload(layout, *ends, np.ones(len(ends[0])), tasks, none)
        loads = zeros, np.zeros(2 * layout.link_count)
        given = RoundInput(workload, 1.0, rules, none, *loads, Emptying(zeros, 0, 1, 0), 0, 1)
        for ask_solver in (True, False):
            self.replan(given, LinkSavings(zeros.copy(), zeros.copy()), ask_solver)


def search(given: RoundInput, ask_solver: bool) -> Replanned:
    """A round for a network small enough to score each change on all of its traffic.

    Local search from the present plan, and if asked, from a solver's choice of links too.
    """
    first, emptying = _search(given, ask_solver), given.emptying
    leaving = emptying.requests[given.planned & ~first.planned & (emptying.requests > 0)]
    if len(leaving) < 2 or leaving.sum() + emptying.waiting < LIVE.long_queue * emptying.moves:
        return first
    # Each was priced as if it left alone. Together they must wait for each other.
    queued = emptying._replace(waiting=emptying.waiting + (leaving.sum() - leaving.mean()) / 2)
    second = _search(given._replace(emptying=queued), ask_solver)
    return Replanned(second.planned, first.work + second.work)


def _search(given: RoundInput, ask_solver: bool) -> Replanned:
    workload, kept, survival = given.workload, given.kept(), given.survival()
    rows = group(workload).rows
    if not len(rows.kind):
        return Replanned(given.planned | kept, 0)
    bill, walls = given.bill(LIVE.search_margin), given.walls()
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
    for on in (given.planned, given.planned | (given.loads > 0), ~workload.down):
        if (design := scored(on)).cost < np.inf:
            break
    else:
        return Replanned(given.planned | kept, flow.work)
    if ask_solver and (proposal := _solve(given, kept, survival)) is not None:
        flow.count_work(LIVE.solver_work)
        design = min(design, scored(proposal), key=lambda each: each.cost)
    # A plan for a volume that is a guess is not worth a longer search.
    shakes = int(given.ahead < LIVE.guessed_volume)
    design = DesignSearch(appraiser, given.work, seed=given.number).improve(design, shakes)
    return Replanned(~design.flow.closed, flow.work)


def _solve(given: RoundInput, kept: Flags, survival: Survival | None) -> Flags | None:
    """Single swaps do worst where survival or capacities rule most of them out."""
    workload, start = given.workload, given.planned
    has_capacities = np.isfinite(workload.layout.capacity).any()
    if survival is None and not has_capacities:
        return None
    if has_capacities:
        workload = scaled(workload, 1 / given.ahead)
    if choice := choose_links(
        workload, given.rules, kept=kept, start=start, effort=BETWEEN_MESSAGES
    ):
        return choice.on
    bill = workload.layout.bill.avoidable
    return cheapest_survivor(survival, bill, kept, start) if survival else None
