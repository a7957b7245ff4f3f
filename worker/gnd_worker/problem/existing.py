"""`start_on`: the place of a circuit that exists already, if that serves its request."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import quoted
from gnd_worker.model.network import NODE_PREFIX
from gnd_worker.oracles.paths.query import LATENCY_TOLERANCE
from gnd_worker.problem.constraints import constraints_of
from gnd_worker.problem.footprint import Part, Placement
from gnd_worker.problem.kinds import kind_of
from gnd_worker.problem.kinds.contract import ReplyShape
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.search import Search
from gnd_worker.problem.task import Task

Walk = tuple[list[int], list[int]]
"""Links, and the nodes that they pass."""


def existing_place(task: Task, layout: Layout, names: Sequence[str]) -> Placement:
    """Nodes with a cost may be left out. Raises `Rejection`."""
    shape = kind_of(task).shape(layout.graph)
    is_by_nodes = shape is ReplyShape.PATH and _are_nodes(layout, names)
    given = _links_along(task, layout, names) if is_by_nodes else list(map(layout.resource, names))
    if shape is ReplyShape.OPTION:
        option = next((each for each in task.options if set(each) == set(given)), None)
        if option is None:
            raise _unfit("it is none of the options")
        return Placement((Part(1.0, list(option)),))
    links = [resource for resource in given if resource < layout.link_count]
    walks = (
        _paths(task, layout, links) if shape is ReplyShape.PATH else [_tree(task, layout, links)]
    )
    placement = Placement(tuple(Part(1.0, _resources(layout, walk)) for walk in walks))
    for extra in sorted(set(given).difference(*(part.resources for part in placement.parts))):
        raise _unfit(f"its links do not touch {quoted(layout.resource_ids[extra])}")
    if field := unmet_option(task, layout, placement):
        raise _unfit(f"it does not meet '{field}'", "change that, or the list")
    return placement


def unmet_option(task: Task, layout: Layout, placement: Placement) -> str | None:
    """The first constraint that a place breaks. A single path passes for a pair's first."""
    graph = layout.graph
    for constraint, value in constraints_of(task):
        search = Search(graph, np.zeros(layout.bill.size))
        constraint.narrow(value, task, layout, search)
        if search.is_hopeless or not _meets(task, layout, search, placement):
            return constraint.field
    return None


def _meets(task: Task, layout: Layout, search: Search, placement: Placement) -> bool:
    paths = [[r for r in part.resources if r < layout.link_count] for part in placement.parts]
    for part, links in zip(placement.parts, paths, strict=True):
        if search.prices[part.resources].any() or any(
            lengths[links].sum() > most * (1 + LATENCY_TOLERANCE) for lengths, most in search.limits
        ):
            return False
        if search.via and _stops_passed(search.via, _nodes(task, layout, links)) < len(search.via):
            return False
    if not (search.disjoint and placement.has_backup):
        return True
    one, other = map(set, paths)
    if search.disjoint.nodes:
        first, second = (set(_nodes(task, layout, links)) for links in paths)
        if first & second - {*task.nodes, *_search(task, layout).via}:
            return False
    groups = map(set, search.disjoint.groups)
    return not (one & other or any(group & one and group & other for group in groups))


def _search(task: Task, layout: Layout) -> Search:
    search = Search(layout.graph, np.zeros(layout.bill.size))
    for constraint, value in constraints_of(task):
        constraint.narrow(value, task, layout, search)
    return search


def _stops_passed(stops: Sequence[int], nodes: Iterable[int]) -> int:
    passed = 0
    for node in nodes:
        while passed < len(stops) and stops[passed] == node:
            passed += 1
    return passed


def _nodes(task: Task, layout: Layout, links: list[int]) -> list[int]:
    nodes, graph = [task.nodes[0]], layout.graph
    for link in links:
        nodes.append(graph.link_source.item(link) + graph.link_target.item(link) - nodes[-1])
    return nodes


def _are_nodes(layout: Layout, names: Sequence[str]) -> bool:
    """Where a name is both a link's and a node's, it means the link."""
    links = (layout.resource_index.get(name, layout.link_count) for name in names)
    is_known = (layout.knows_node(name.removeprefix(NODE_PREFIX)) for name in names)
    return len(names) > 1 and min(links) >= layout.link_count and any(is_known)


def _links_along(task: Task, layout: Layout, names: Sequence[str]) -> list[int]:
    """A backup's nodes follow the first path's, from the source again."""
    graph, links = layout.graph, []
    nodes = [layout.node(name.removeprefix(NODE_PREFIX)) for name in names]
    is_pair = _search(task, layout).disjoint is not None
    for tail, head in pairwise(nodes):
        if tail == head or (is_pair and (head, tail) == task.nodes):
            continue
        arcs = slice(graph.out_start[tail], graph.out_start[tail + 1])
        joining = graph.out_link[arcs][graph.out_node[arcs] == head].tolist()
        if len(joining) != 1:
            ends = f"from {quoted(layout.node_ids[tail])} to {quoted(layout.node_ids[head])}"
            if not joining:
                raise _unfit(f"no link leads {ends}")
            choices = ", ".join(quoted(layout.resource_ids[link]) for link in joining[:8])
            raise _unfit(f"several links lead {ends}: {choices}", "give its links by their ids")
        links += joining
    return links


def _paths(task: Task, layout: Layout, links: list[int]) -> list[Walk]:
    """One path, or for a protected route two. At each node the first link that fits is taken."""
    search, (source, target) = _search(task, layout), task.nodes
    leaving, unused = _leaving(layout, links), set(range(len(links)))
    walks: list[Walk] = []
    while not walks or (unused and search.disjoint and len(walks) < 2):
        taken, nodes = [], [source]
        while nodes[-1] != target or _stops_passed(search.via, nodes) < len(search.via):
            arcs = leaving[nodes[-1]]
            while arcs and arcs[-1][0] not in unused:
                arcs.pop()
            if not arcs and nodes[-1] == target:
                break
            if not arcs:
                wanted = kind_of(task).wanted(task, layout)
                raise _unfit(f"it is no {wanted}: it stops at {quoted(layout.node_ids[nodes[-1]])}")
            place, head = arcs.pop()
            unused.remove(place)
            taken.append(links[place])
            nodes.append(head)
        if len(set(nodes)) < len(nodes) and not search.via:
            raise _unfit("it passes a node twice")
        walks.append((taken, nodes))
    if unused:
        raise _unfit(f"{quoted(layout.resource_ids[links[min(unused)]])} is not on its path")
    return walks


def _tree(task: Task, layout: Layout, links: list[int]) -> Walk:
    graph, links = layout.graph, list(dict.fromkeys(links))
    ends = {*graph.link_source[links].tolist(), *graph.link_target[links].tolist()}
    is_strong = kind_of(task).shape(graph) is ReplyShape.STRONG
    for is_reversed in (False, True)[: 1 + is_strong]:
        leaving, reached = _leaving(layout, links, is_reversed), [task.nodes[0]]
        for node in reached:
            reached += [head for _, head in leaving.pop(node, ())]
        for node in sorted({*task.nodes, *ends} - set(reached), key=lambda n: n not in task.nodes):
            one, other = (quoted(layout.node_ids[n]) for n in (task.nodes[0], node))
            one, other = (other, one) if is_reversed else (one, other)
            raise _unfit(f"its links do not lead from {one} to {other}")
    if not is_strong and len(links) >= len(ends) > 0:
        raise _unfit("its links close a circle, so they are no tree")
    return links, sorted({*task.nodes, *ends})


def _leaving(
    layout: Layout, links: list[int], is_reversed: bool = False
) -> dict[int, list[tuple[int, int]]]:
    """By node: the place of each link in the list, and where it leads. The first comes last."""
    graph, leaving = layout.graph, defaultdict(list)
    for place, link in reversed(list(enumerate(links))):
        ends = graph.link_source.item(link), graph.link_target.item(link)
        tail, head = ends[::-1] if is_reversed else ends
        leaving[tail].append((place, head))
        if not graph.directed:
            leaving[head].append((place, tail))
    return leaving


def _resources(layout: Layout, walk: Walk) -> list[int]:
    return walk[0] + [r for r in layout.graph.node_resource[walk[1]].tolist() if r >= 0]


def _unfit(cause: str, mend: str = "correct the list") -> Rejection:
    return Rejection("invalid_request", f"'start_on' does not serve the request: {cause}; {mend}")
