"""`max_hops`: the most links that a path may have."""

import numpy as np

from gnd_worker.oracles.paths.route import Limit
from gnd_worker.problem.constraints.contract import Constraint, Unmet
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.names import Names
from gnd_worker.problem.search import Search
from gnd_worker.problem.task import Task


class MaxHops(Constraint[int]):
    field = "max_hops"
    may_take_long = True
    may_repeat = False

    def resolve(self, given: int, names: Names) -> int:
        return given

    def narrow(self, value: int, task: Task, layout: Layout, search: Search) -> None:
        search.limits += (Limit(np.ones(layout.link_count), float(value)),)

    def explain(self, value: int, unmet: Unmet) -> str:
        fewest = unmet.least(np.ones(unmet.layout.link_count))
        return f"no {unmet.wanted} meets 'max_hops' {value}; the shortest has {fewest:g} links"
