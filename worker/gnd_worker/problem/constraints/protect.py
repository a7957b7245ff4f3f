"""`protect`: a second path that shares no link, node or group with the first."""

from gnd_worker.oracles.paths.route import Disjointness
from gnd_worker.problem.constraints.contract import Constraint, SearchForm, Unmet
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.names import Names
from gnd_worker.problem.search import Search
from gnd_worker.problem.task import Task


class Protect(Constraint[str]):
    field = "protect"
    may_take_long = True
    may_repeat = True
    has_search_form = True

    def resolve(self, given: str, names: Names) -> str:
        return given

    def narrow(self, value: str, task: Task, layout: Layout, search: Search) -> None:
        groups = tuple(layout.groups.values()) if value == "group" else ()
        search.disjoint = Disjointness(value == "node", groups)

    def explain(self, value: str, unmet: Unmet) -> str:
        return (
            f"no {unmet.wanted} has a backup that shares no {value} with it, so no such pair "
            "exists; ask for less, or leave out 'protect'"
        )

    def search_form(self, value: str, layout: Layout) -> SearchForm | None:
        return None if value == "group" else SearchForm((), True, value == "node")
