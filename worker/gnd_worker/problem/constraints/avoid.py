"""`avoid`: links, groups and nodes to keep off."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import did_you_mean, quoted
from gnd_worker.model.network import GROUP_PREFIX, NODE_PREFIX
from gnd_worker.problem.constraints.contract import Constraint, SearchForm, Unmet
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.names import Names
from gnd_worker.problem.search import Search
from gnd_worker.problem.task import Task


class Avoided(NamedTuple):
    resources: tuple[int, ...] = ()
    nodes: tuple[int, ...] = ()


class Avoid(Constraint[Avoided]):
    field = "avoid"
    may_take_long = False
    may_repeat = False
    has_search_form = True

    def resolve(self, given: tuple[str, ...], names: Names) -> Avoided:
        index, nodes = names.layout.resource_index, names.layout.node_index
        if all(name in index and name not in nodes for name in given):
            return Avoided(tuple(sorted(set(map(index.__getitem__, given)))))
        found = names.each(partial(_look_up, names), given)
        return Avoided(
            tuple(sorted({resource for item in found for resource in item.resources})),
            tuple(sorted({node for item in found for node in item.nodes})),
        )

    def narrow(self, value: Avoided, task: Task, layout: Layout, search: Search) -> None:
        search.is_hopeless |= not set(value.nodes).isdisjoint(task.nodes)
        search.prices = search.prices.copy()
        search.prices[self.barred(value, layout)] = np.inf

    def explain(self, value: Avoided, unmet: Unmet) -> str:
        return f"every {unmet.wanted} needs something in 'avoid'; shorten that list"

    def barred(self, value: Avoided, layout: Layout) -> list[int]:
        return [*value.resources, *(link for node in value.nodes for link in layout.links_at(node))]

    def search_form(self, value: Avoided, layout: Layout) -> SearchForm:
        return SearchForm(self.barred(value, layout))


def _look_up(names: Names, name: str) -> Avoided:
    """A name that is both a link's and a node's avoids both; `node:<id>` is the node alone."""
    layout = names.layout
    if name in layout.resource_index:
        node = (layout.node_index[name],) if name in layout.node_index else ()
        return Avoided((layout.resource_index[name],), node)
    for spelling in (name, name.removeprefix(NODE_PREFIX)):
        if layout.knows_node(spelling) or spelling in names.former_labels:
            return Avoided(nodes=(names.node(spelling),))
    if name.startswith(GROUP_PREFIX):
        return Avoided(tuple(layout.group(name)))
    mend = did_you_mean(name, [*layout.resource_ids, *layout.node_ids], "; check the network file")
    raise Rejection("unknown_resource", f"no link or node {quoted(name)} to avoid{mend}")
