"""`connect`: a tree, or on a directed network a strongly connected subgraph."""

import numpy as np

from gnd_worker.model.requests import ConnectRequest
from gnd_worker.oracles.graph import Found, Graph
from gnd_worker.problem.kinds.contract import Kind, ReplyShape
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.names import Names
from gnd_worker.problem.search import Search
from gnd_worker.problem.task import Task


class Connect(Kind[ConnectRequest]):
    name = "connect"
    model = ConnectRequest
    slow_field = "terminals"
    has_direction = False

    def resolve(self, request: ConnectRequest, names: Names) -> Task:
        return Task(self.name, tuple(sorted(set(map(names.node, request.terminals)))))

    def shape(self, graph: Graph) -> ReplyShape:
        return ReplyShape.STRONG if graph.directed else ReplyShape.TREE

    def cheapest(self, task: Task, search: Search) -> Found | None:
        # Imported here, so that a stream of routes starts without it.
        from gnd_worker.oracles.trees.cheapest import cheapest_strong_subgraph, cheapest_tree

        nodes = np.array(task.nodes, np.int32)
        if search.graph.directed:
            return cheapest_strong_subgraph(search.graph, search.prices, nodes)
        return cheapest_tree(search.graph, search.prices, task.nodes[0], nodes[1:])

    def wanted(self, task: Task, layout: Layout) -> str:
        return "way to connect all the terminals"
