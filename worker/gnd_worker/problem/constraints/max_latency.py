"""`max_latency`: the most that a path's links may delay it."""

from gnd_worker.oracles.paths.route import Limit
from gnd_worker.problem.constraints.contract import Constraint, Unmet
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.names import Names
from gnd_worker.problem.search import Search
from gnd_worker.problem.task import Task


class MaxLatency(Constraint[float]):
    field = "max_latency"
    may_take_long = True
    may_repeat = False

    def resolve(self, given: float, names: Names) -> float:
        return given

    def narrow(self, value: float, task: Task, layout: Layout, search: Search) -> None:
        search.limits += (Limit(layout.latency, value),)

    def explain(self, value: float, unmet: Unmet) -> str:
        quickest = unmet.least(unmet.layout.latency)
        return f"no {unmet.wanted} meets 'max_latency' {value:g}; the quickest takes {quickest:g}"
