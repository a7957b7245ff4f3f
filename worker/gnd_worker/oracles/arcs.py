"""One request's own graph: the arcs that it may use, their prices, and distances along them."""

import math
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Floats, Ints, compiled
from gnd_worker.oracles.graph import Found, Graph

EPSILON = 2.0**-52
NOWHERE = -1


class Arcs(NamedTuple):
    """Node v is left by out_arc[out_start[v]:out_start[v + 1]], and entered likewise."""

    tail: Ints
    head: Ints
    link: Ints
    """The link behind each arc. The two ways of an undirected link share it."""
    price: Floats
    toll: Floats
    """By node: what it costs to touch it."""
    out_start: Ints
    out_arc: Ints
    in_start: Ints
    in_arc: Ints


@compiled
def make_arcs(tail: Ints, head: Ints, link: Ints, price: Floats, toll: Floats) -> Arcs:
    """Index arcs by both of their ends."""
    out_start, out_arc = _group(tail, len(toll))
    in_start, in_arc = _group(head, len(toll))
    return Arcs(tail, head, link, price, toll, out_start, out_arc, in_start, in_arc)


def usable_arcs(graph: Graph, prices: Floats, terminals: Ints) -> tuple[Arcs, float]:
    """The arcs of finite price, and apart from them the terminals' tolls, which every reply pays.

    `terminals` holds no node twice.
    """
    arcs = finite_arcs(graph, prices)
    unavoidable = math.fsum(arcs.toll[terminals].tolist())
    arcs.toll[terminals] = 0.0
    return arcs, unavoidable


def entry_costs(arcs: Arcs) -> Floats:
    """Each arc's price with its head's toll. A path or a tree enters no node twice."""
    return arcs.price + arcs.toll.take(arcs.head)


def backwards(arcs: Arcs) -> Arcs:
    """Every arc turned round, under its old number."""
    tail, head, link, price, toll, out_start, out_arc, in_start, in_arc = arcs
    return Arcs(head, tail, link, price, toll, in_start, in_arc, out_start, out_arc)


def reply(graph: Graph, prices: Floats, links: Ints, terminals: Ints, floor: float) -> Found:
    """The links with the priced nodes that they touch. An infinite floor says they are cheapest."""
    ends = np.concatenate((terminals, graph.link_source[links], graph.link_target[links]))
    nodes = graph.node_resource[ends]
    nodes = nodes[nodes >= 0]
    resources = np.concatenate((links, np.unique(nodes))) if len(nodes) else links
    price = math.fsum(prices[resources].tolist())
    return Found(resources, price, min(price, floor))


@compiled
def finite_arcs(graph: Graph, prices: Floats) -> Arcs:
    """The arcs whose link and ends all have a finite price."""
    toll = np.empty(len(graph.node_resource), np.float64)
    for v in range(len(toll)):
        toll[v] = prices[graph.node_resource[v]] if graph.node_resource[v] >= 0 else 0.0
    node, links = graph.out_node, graph.out_link
    tail = np.empty(len(node), np.int32)
    head = np.empty(len(node), np.int32)
    link = np.empty(len(node), np.int32)
    price = np.empty(len(node), np.float64)
    count = 0
    for v in range(len(toll)):
        for i in range(graph.out_start[v], graph.out_start[v + 1]):
            if prices[links[i]] + toll[v] + toll[node[i]] < np.inf:
                tail[count], head[count] = v, node[i]
                link[count], price[count] = links[i], prices[links[i]]
                count += 1
    return make_arcs(tail[:count], head[:count], link[:count], price[:count], toll)


@compiled
def _group(ends: Ints, nodes: int) -> tuple[Ints, Ints]:
    start = np.empty(nodes + 1, np.int32)
    start[:] = 0
    for v in ends:
        start[v] += 1
    for v in range(nodes):
        start[v + 1] += start[v]
    grouped = np.empty(len(ends), np.int32)
    for arc in range(len(ends) - 1, -1, -1):
        start[ends[arc]] -= 1
        grouped[start[ends[arc]]] = arc
    return start, grouped


@compiled
def distances(
    arcs: Arcs, cost: Floats, sources: Ints, radius: float, goal: int
) -> tuple[Floats, Ints]:
    """Each node's distance from the nearest source, and the last arc on the way there, or -1.

    Nodes beyond `radius` are left at infinity. The search ends at `goal`, if it is a node; then
    only distances up to the goal's are final. O(m log m). Dijkstra, 1959.
    """
    distance = np.empty(len(arcs.toll), np.float64)
    distance[:] = np.inf
    parent = np.empty(len(arcs.toll), np.int32)
    parent[:] = -1
    keys = np.empty(len(cost) + len(sources), np.float64)
    items = np.empty(len(keys), np.int32)
    size = 0
    for source in sources:
        distance[source] = 0.0
        size = push(keys, items, size, 0.0, source)
    while size:
        here, v = keys[0], items[0]
        size = pop(keys, items, size)
        if here > distance[v]:
            continue
        if v == goal:
            break
        for i in range(arcs.out_start[v], arcs.out_start[v + 1]):
            arc = arcs.out_arc[i]
            w, there = arcs.head[arc], here + cost[arc]
            if there < distance[w] and there <= radius:
                distance[w], parent[w] = there, arc
                size = push(keys, items, size, there, w)
    return distance, parent


@compiled
def way_back(tail: Ints, parent: Ints, node: int) -> Ints:
    """The arcs from a node back to its source."""
    way = np.empty(len(parent), np.int32)
    count = 0
    while parent[node] >= 0:
        way[count] = parent[node]
        node = tail[parent[node]]
        count += 1
    return way[:count]
