"""`via`: nodes that a path must pass, in order."""

from gnd_worker.model.explain import quoted
from gnd_worker.problem.constraints.contract import Constraint, Unmet
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.names import Names
from gnd_worker.problem.search import Search
from gnd_worker.problem.task import Task


class Via(Constraint[tuple[int, ...]]):
    field = "via"
    may_take_long = True
    may_repeat = True

    def resolve(self, given: tuple[str, ...], names: Names) -> tuple[int, ...]:
        return tuple(map(names.node, given))

    def narrow(self, value: tuple[int, ...], task: Task, layout: Layout, search: Search) -> None:
        search.via = value

    def explain(self, value: tuple[int, ...], unmet: Unmet) -> str:
        stops = ", ".join(quoted(unmet.layout.node_ids[node]) for node in value[:8])
        return f"no {unmet.wanted} passes {stops} in that order; shorten 'via'"
