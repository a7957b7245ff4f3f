"""Each kind of task goes to its oracle."""

import math

import numpy as np

from gnd_worker.compiled.kernels import Floats
from gnd_worker.oracles.graph import Found
from gnd_worker.oracles.paths.cheapest import cheapest_path
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.task import Task


def cheapest(layout: Layout, task: Task, prices: Floats) -> Found | None:
    """The oracle's reply at one price a resource, or None if the task has none."""
    if task.kind == "choose":
        return _cheapest_option(task, prices)
    if not task.nodes or set(task.avoid_nodes).intersection(task.nodes):
        return None
    if task.avoid_nodes or task.avoid_resources:
        prices = _without_avoided(layout, task, prices)
    graph, first = layout.graph, task.nodes[0]
    if task.kind == "route" and task.max_latency is None:
        return cheapest_path(graph, prices, first, task.nodes[1])

    # Imported here, so that a stream of plain routes starts without them.
    from gnd_worker.oracles.paths.constrained import cheapest_path_within
    from gnd_worker.oracles.trees.cheapest import cheapest_strong_subgraph, cheapest_tree

    if task.max_latency is not None:
        target = task.nodes[1]
        return cheapest_path_within(graph, prices, layout.latency, first, target, task.max_latency)
    nodes = np.array(task.nodes, np.int32)
    if task.kind == "connect" and graph.directed:
        return cheapest_strong_subgraph(graph, prices, nodes)
    return cheapest_tree(graph, prices, first, nodes[1:])


def _cheapest_option(task: Task, prices: Floats) -> Found | None:
    """Exact, in time linear in the options. The first of equally cheap ones wins."""
    totals = [sum(map(prices.item, option), 0.0) for option in task.options]
    price = min(totals)
    if price == math.inf:
        return None
    return Found(np.array(task.options[totals.index(price)], np.int32), price, price)


def _without_avoided(layout: Layout, task: Task, prices: Floats) -> Floats:
    graph = layout.graph
    prices = prices.copy()
    prices[list(task.avoid_resources)] = np.inf
    for node in task.avoid_nodes:
        prices[graph.in_link[graph.in_start[node] : graph.in_start[node + 1]]] = np.inf
    return prices
