"""`multicast`: a tree that reaches every target from the source."""

from collections import defaultdict

import numpy as np

from gnd_worker.model.explain import quoted
from gnd_worker.model.requests import MulticastRequest
from gnd_worker.oracles.graph import Found, Graph
from gnd_worker.problem.kinds.contract import Kind, ReplyShape
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.names import Names
from gnd_worker.problem.search import Search
from gnd_worker.problem.task import Task


class Multicast(Kind[MulticastRequest]):
    name = "multicast"
    model = MulticastRequest
    slow_field = "targets"
    has_direction = True

    def resolve(self, request: MulticastRequest, names: Names) -> Task:
        source = names.node(request.source)
        return Task(self.name, (source, *sorted(set(map(names.node, request.targets)) - {source})))

    def shape(self, graph: Graph) -> ReplyShape:
        return ReplyShape.TREE

    def cheapest(self, task: Task, search: Search) -> Found | None:
        # Imported here, so that a stream of routes starts without it.
        from gnd_worker.oracles.trees.cheapest import cheapest_tree

        targets = np.array(task.nodes[1:], np.int32)
        return cheapest_tree(search.graph, search.prices, task.nodes[0], targets)

    def wanted(self, task: Task, layout: Layout) -> str:
        return f"tree from {quoted(layout.node_ids[task.nodes[0]])} to all the targets"

    def ways(self, task: Task, graph: Graph, links: list[int]) -> list[int]:
        """Away from the source."""
        leaving = defaultdict(list)
        for link in links:
            source, target = graph.link_source.item(link), graph.link_target.item(link)
            leaving[source].append((2 * link, target))
            leaving[target].append((2 * link + 1, source))
        ways, reached = [], [task.nodes[0]]
        for node in reached:
            for way, head in leaving.pop(node, ()):
                if head in leaving:
                    ways.append(way)
                    reached.append(head)
        return ways
