"""The cheapest pair of paths that share no link: exact, in O(m log m).

It is a cheapest flow of two units. The second search may undo parts of the first path, which is why
the cheapest path and then another is not the answer. Suurballe, Networks 4, 1974.
"""

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints, as_index, compiled
from gnd_worker.oracles.arcs import Arcs, distances, finite_arcs, make_arcs, way_back
from gnd_worker.oracles.graph import Graph
from gnd_worker.oracles.tariff import PriceQuery, Tariff, price_of


@compiled
def cheapest_pair(
    graph: Graph, prices: Floats, source: int, target: int, unshared: Flags
) -> tuple[Ints, float, int]:
    """The resources, cheaper path first; their price, or infinity; and where the backup begins."""
    arcs = finite_arcs(graph, prices)
    cost = np.empty(len(arcs.price), np.float64)
    for arc in range(len(cost)):
        cost[arc] = arcs.price[arc] + arcs.toll[arcs.head[arc]]
    first, second = disjoint_paths(arcs, cost, source, target, unshared)
    one = resources_along(arcs, graph.node_resource, first)
    other = resources_along(arcs, graph.node_resource, second)
    resources, price, backup_at = cheaper_first(prices, one, other)
    return resources, price if len(first) else np.inf, backup_at


@compiled
def find_pair(
    graph: Graph, tariff: Tariff, query: PriceQuery, ends: tuple[int, int], nodes: bool, found: Ints
) -> tuple[float, int]:
    """Like `find_path`, for a pair. With `nodes`, the two paths meet only at their ends."""
    prices = np.empty(len(tariff.rows), np.float64)
    for resource in range(len(prices)):
        prices[resource] = price_of(tariff, as_index(resource), query)
    unshared = np.empty(len(graph.node_resource), np.bool_)
    unshared[:] = nodes
    resources, price, _ = cheapest_pair(graph, prices, ends[0], ends[1], unshared)
    for place in range(len(resources)):
        found[place] = resources[place]
    return price, len(resources)


@compiled
def cheaper_first(prices: Floats, one: Ints, other: Ints) -> tuple[Ints, float, int]:
    """Two paths' resources joined, their price, and the first's length. In a tie, the shorter."""
    its_price, others_price = _total(prices, one), _total(prices, other)
    if others_price < its_price or (others_price == its_price and len(other) < len(one)):
        one, other = other, one
    both = np.empty(len(one) + len(other), np.int32)
    for place in range(len(both)):
        both[place] = one[place] if place < len(one) else other[place - len(one)]
    return both, its_price + others_price, len(one)


@compiled
def disjoint_paths(
    arcs: Arcs, cost: Floats, source: int, target: int, unshared: Flags
) -> tuple[Ints, Ints]:
    """Each path's arcs, or none. Between their ends, they also share no node that is `unshared`."""
    distance, first = _shortest(arcs, cost, source, target)
    if not len(first):
        return first, first
    residual, undone = _residual(arcs, cost, distance, first, unshared)
    _, second = _shortest(residual, residual.price, source, target)
    if not len(second):
        return second, second
    flow = np.empty(len(cost), np.float64)
    flow[:] = np.inf
    for arc in first:
        flow[arc] = cost[arc]
    for arc in second:
        flow[arc] = cost[arc]
        if undone[arc] >= 0:
            flow[undone[arc]] = np.inf
    # Where the two meet at a node, the first path takes the cheaper way on.
    _, first = _shortest(arcs, flow, source, target)
    for arc in first:
        flow[arc] = np.inf
    return first, _shortest(arcs, flow, source, target)[1]


@compiled
def resources_along(arcs: Arcs, node_resource: Ints, walk: Ints) -> Ints:
    """The links of a walk in order, and then its priced nodes."""
    resources = np.empty(2 * len(walk) + 1, np.int32)
    count = len(walk)
    for step in range(len(walk)):
        resources[step] = arcs.link[walk[step]]
    for step in range(len(walk) + 1 if len(walk) else 0):
        node = arcs.head[walk[step - 1]] if step else arcs.tail[walk[0]]
        if node_resource[node] >= 0:
            resources[count] = node_resource[node]
            count += 1
    return resources[:count]


@compiled
def _total(prices: Floats, resources: Ints) -> float:
    total = 0.0
    for resource in resources:
        total += prices[resource]
    return total


@compiled
def _shortest(arcs: Arcs, cost: Floats, source: int, target: int) -> tuple[Floats, Ints]:
    sources = np.empty(1, np.int32)
    sources[0] = source
    distance, parent = distances(arcs, cost, sources, np.inf, target)
    way = way_back(arcs.tail, parent, target)
    for i in range(len(way) // 2):
        way[i], way[-1 - i] = way[-1 - i], way[i]
    return distance, way


@compiled
def _residual(
    arcs: Arcs, cost: Floats, distance: Floats, first: Ints, unshared: Flags
) -> tuple[Arcs, Ints]:
    """What is open to a second path, and by arc, the arc of the first that it undoes or -1.

    The first path's arcs are turned round. Costs are reduced by the distances, so that none is
    negative. An arc into an unshared node of the first path must go on backwards along it, so it
    leads straight to the node before: that spares splitting the node in two.
    """
    target = arcs.head[first[-1]]
    entered_by = np.empty(len(distance), np.int32)
    entered_by[:] = -1
    for arc in first:
        entered_by[arcs.head[arc]] = arc
    tail, head = np.empty(len(cost), np.int32), np.empty(len(cost), np.int32)
    reduced, undone = np.empty(len(cost), np.float64), np.empty(len(cost), np.int32)
    for arc in range(len(cost)):
        u, v = arcs.tail[arc], arcs.head[arc]
        gain = min(distance[v], distance[target]) - min(distance[u], distance[target])
        tail[arc], head[arc], reduced[arc], undone[arc] = u, v, max(cost[arc] - gain, 0.0), -1
        if entered_by[v] == arc:
            tail[arc], head[arc], reduced[arc], undone[arc] = v, u, 0.0, arc
        elif entered_by[u] >= 0 and arcs.link[entered_by[u]] == arcs.link[arc]:
            reduced[arc] = np.inf
        elif entered_by[v] >= 0 and unshared[v] and v != target:
            head[arc], undone[arc] = arcs.tail[entered_by[v]], entered_by[v]
    return make_arcs(tail, head, arcs.link, reduced, arcs.toll), undone
