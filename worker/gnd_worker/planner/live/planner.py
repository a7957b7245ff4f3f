"""One network's live planner: the method that suits its size, and the work that a round gets."""

import numpy as np

from gnd_worker.model.rules import OperatingRules
from gnd_worker.planner.live.estimated import estimate
from gnd_worker.planner.live.searched import search
from gnd_worker.planner.live.situation import Emptying, Replanned, RoundInput
from gnd_worker.planner.live.tuning import LIVE
from gnd_worker.planner.live.worth import LinkSavings
from gnd_worker.problem.kinds import choice_among
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.workload import Workload


class LivePlanner:
    """It holds no state: equal situations give equal plans."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        nodes = len(layout.node_ids)
        self.search_work = nodes + len(layout.graph.out_node)
        """Of one search for paths."""
        work = LIVE.sweeps_a_round * nodes * self.search_work
        self.is_large = work > LIVE.most_work
        """Whether changes are estimated, as scoring them would take too long."""
        self.round_work = min(max(work, LIVE.least_work), LIVE.most_work)

    def replan(self, situation: RoundInput, savings: LinkSavings, ask_solver: bool) -> Replanned:
        """On a large network it updates `savings`, which the caller keeps for the next round."""
        with np.errstate(all="ignore"):
            if self.is_large:
                return estimate(situation, savings, ask_solver)
            return search(situation, ask_solver)

    def warm_up(self, rules: OperatingRules) -> None:
        """Load the kernels and the solver, with a round for one made-up request."""
        layout, size = self._layout, len(self._layout.resource_ids)
        ends = layout.graph.link_source[:1], layout.graph.link_target[:1]
        tasks = {} if layout.link_count else {choice_among(((0,),)): 1.0}
        none, zeros = np.zeros(size, np.bool_), np.zeros(size)
        workload = Workload(layout, *ends, np.ones(len(ends[0])), tasks, none)
        loads = zeros, np.zeros(2 * layout.link_count)
        situation = RoundInput(workload, 1.0, rules, none, *loads, Emptying(zeros, 0, 1, 0), 0, 1)
        for ask_solver in (True, False):
            self.replan(situation, LinkSavings(zeros.copy(), zeros.copy()), ask_solver)
