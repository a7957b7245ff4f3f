"""The cheapest path: exact, by Dijkstra's algorithm or, with a guide, A*. O(m log n).

Among equally cheap paths it takes one with the fewest links, and among those the first in link
order from the target back. That is read off the final distances, so it does not depend on the
order of the search, and hence not on the guide, batch sizes or restarts.

It is not `distances`: it prices only the arcs that it meets, and clears nothing between searches.
"""

import math
from functools import lru_cache
from threading import get_ident
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import (
    Floats,
    Ints,
    Longs,
    as_index,
    as_long,
    in_place,
    inlined,
)
from gnd_worker.compiled.splice import spliced
from gnd_worker.compiled.vector import aligned_zeros, prefetch
from gnd_worker.oracles.effort import GUIDES
from gnd_worker.oracles.graph import Found, Graph
from gnd_worker.oracles.paths.guide import (
    COLUMNS,
    WORK,
    Guide,
    aim,
    estimate,
    no_guide,
    serves,
)
from gnd_worker.oracles.tariff import PriceQuery, Tariff, flat_tariff, price_of

# A node's row in PathScratch.labels. It counts only while _SEARCH is the current search's number,
# so nothing is cleared between searches.
_SEARCH, _DISTANCE, _ESTIMATE, _STATE = range(4)
_CLOSED, _OPEN, _TRACED = 0.0, 1.0, 2.0
SEARCHES, NODES_SETTLED = range(2)
# Nodes within rounding of the cheapest price may lie on a tie, so they are settled too.
_TIE_MARGIN = 1 + 1e-9
_UNIT_WEIGHT = PriceQuery(1.0, must_fit=False)


class PathScratch(NamedTuple):
    """Memory that one thread's searches reuse."""

    labels: Floats
    keys: Floats
    items: Ints
    onward_arc: Ints
    onward_node: Ints
    counters: Longs


def new_scratch(graph: Graph) -> PathScratch:
    """Scratch memory for this graph."""
    return _scratch(len(graph.node_resource), len(graph.out_node))


@lru_cache(8)
def _kept_scratch(_thread: int, nodes: int, arcs: int) -> PathScratch:
    """Making it anew would take longer than a search on a small network."""
    return _scratch(nodes, arcs)


def _scratch(nodes: int, arcs: int) -> PathScratch:
    room = arcs + nodes + 1
    return PathScratch(
        aligned_zeros(nodes, 4, np.float64),
        np.empty(room),
        np.empty(room, np.int32),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int32),
        np.zeros(2, np.int64),
    )


def cheapest_path(graph: Graph, prices: Floats, source: int, target: int) -> Found | None:
    """The cheapest path at one price a resource, or None if there is none."""
    resources = np.empty(2 * len(graph.node_resource), np.int32)
    scratch = _kept_scratch(get_ident(), len(graph.node_resource), len(graph.out_node))
    price, count = find_path(
        graph, flat_tariff(prices), _UNIT_WEIGHT, no_guide(), scratch, source, target, resources
    )
    return Found(resources[:count].copy(), price, price) if price < math.inf else None


@in_place
def find_path(
    graph: Graph,
    tariff: Tariff,
    terms: PriceQuery,
    guide: Guide,
    scratch: PathScratch,
    source: int,
    target: int,
    resources: Ints,
) -> tuple[float, int]:
    """Write the path's resources, and return its price (infinite if none) and their number."""
    price = _settle(graph, tariff, terms, guide, scratch, source, target)
    if price == math.inf:
        return price, 0
    _trace_back(graph, tariff, terms, scratch, source, target)
    count, node = 0, source
    while node != target:
        resources[count] = graph.in_link[scratch.onward_arc[node]]
        count += 1
        node = scratch.onward_node[node]
    node = source
    while True:
        if graph.node_resource[node] >= 0:
            resources[count] = graph.node_resource[node]
            count += 1
        if node == target:
            return price, count
        node = scratch.onward_node[node]


@inlined
def way_from(graph: Graph, link: int, tail: int) -> int:
    """As `graph.ways_of`, for one link."""
    return as_long(2 * link + (graph.link_source[link] != tail))


@inlined
def _link_price(graph: Graph, tariff: Tariff, terms: PriceQuery, link: int, tail: int) -> float:
    counts_ways = terms.must_fit and len(tariff.way_room) > 0
    if counts_ways and terms.weight > tariff.way_room[way_from(graph, link, tail)]:
        return math.inf
    return price_of(tariff, link, terms)


@inlined
def _toll(graph: Graph, tariff: Tariff, terms: PriceQuery, node: int) -> float:
    resource = graph.node_resource[as_index(node)]
    return price_of(tariff, as_index(resource), terms) if resource >= 0 else 0.0


@spliced
def _settle(
    graph: Graph,
    tariff: Tariff,
    terms: PriceQuery,
    guide: Guide,
    scratch: PathScratch,
    source: int,
    target: int,
) -> float:
    """Give every node on a cheapest path its final distance, and return the target's."""
    labels, keys, items = scratch.labels, scratch.keys, scratch.items
    scratch.counters[SEARCHES] += 1
    search = float(scratch.counters[SEARCHES])
    guided = serves(guide, terms)
    is_large = guided and not len(guide.hubs.tree) and len(labels) > GUIDES.nodes_in_cache
    scales = aim(guide, target, terms.weight) if guided else (0.0, 0.0)
    start = _toll(graph, tariff, terms, source)
    labels[source, _SEARCH], labels[source, _DISTANCE] = search, start
    labels[source, _ESTIMATE], labels[source, _STATE] = 0.0, _OPEN
    best = start if source == target else math.inf
    size, settled = push(keys, items, 0, start, source), 0
    while size and keys[0] <= best * _TIE_MARGIN:
        node = as_index(items[0])
        size = pop(keys, items, size)
        if labels[node, _STATE] != _OPEN or node == target:
            continue
        labels[node, _STATE] = _CLOSED
        settled += 1
        for arc in range(as_index(graph.out_start[node]), as_index(graph.out_start[node + 1])):
            reached, distance, passed = _follow(graph, tariff, terms, labels, node, arc, target)
            settled += passed
            if reached < 0:
                continue
            head = as_index(reached)
            if is_large:
                _prefetch_around(graph, tariff, guide, scratch, head)
            labels[head, _ESTIMATE] = (
                estimate(guide, graph.directed, head, target, scales) if guided else 0.0
            )
            labels[head, _STATE] = _OPEN
            key = distance + labels[head, _ESTIMATE]
            if head == target:
                best = distance
            elif size == len(keys):
                size = _rebuild_heap(scratch, search)
            elif key <= best * _TIE_MARGIN:
                size = push(keys, items, size, key, as_long(head))
    scratch.counters[NODES_SETTLED] += settled
    guide.scalars[WORK] += settled
    return best


@inlined
def _follow(
    graph: Graph,
    tariff: Tariff,
    terms: PriceQuery,
    labels: Floats,
    node: int,
    arc: int,
    target: int,
) -> tuple[int, float, int]:
    """Relax an arc, and go straight on through nodes with no other way on: they need no heap.

    Returns the node to queue (-1 if none got nearer), its distance, and how many were passed.
    """
    search, distance = labels[node, _SEARCH], labels[node, _DISTANCE]
    passed = 0
    while True:
        head = as_index(graph.out_node[arc])
        known = labels[head, _DISTANCE] if labels[head, _SEARCH] == search else math.inf
        if known <= distance:
            return -1, distance, passed
        distance += _link_price(graph, tariff, terms, as_index(graph.out_link[arc]), node)
        distance += _toll(graph, tariff, terms, as_long(head))
        if not distance < known:
            return -1, distance, passed
        labels[head, _SEARCH], labels[head, _DISTANCE] = search, distance
        first = as_index(graph.out_start[head])
        if (
            graph.out_start[head + 1] - first != 2
            or head == target
            or passed == GUIDES.longest_chain
        ):
            return as_long(head), distance, passed
        first_leads_back = graph.out_node[first] == node
        if not (first_leads_back or graph.out_node[first + 1] == node):
            return as_long(head), distance, passed
        labels[head, _STATE] = _CLOSED
        node, arc, passed = head, as_index(first + first_leads_back), passed + 1


@spliced
def _prefetch_around(
    graph: Graph, tariff: Tariff, guide: Guide, scratch: PathScratch, node: int
) -> None:
    """Waiting for memory is most of a large search, so ask early for what settling will read."""
    for arc in range(as_index(graph.out_start[node]), as_index(graph.out_start[node + 1])):
        head = as_long(graph.out_node[arc])
        prefetch(tariff.rows, 8 * as_long(graph.out_link[arc]))
        prefetch(scratch.labels, 4 * head)
        prefetch(guide.potentials, 2 * COLUMNS * head)
        prefetch(guide.potentials, 2 * COLUMNS * head + COLUMNS)


@in_place
def _rebuild_heap(scratch: PathScratch, search: float) -> int:
    """Drop outdated items. Only nodes that rounding reopens can fill the heap."""
    size, labels = 0, scratch.labels
    for node in range(len(labels)):
        if labels[node, _SEARCH] == search and labels[node, _STATE] == _OPEN:
            key = labels[node, _DISTANCE] + labels[node, _ESTIMATE]
            size = push(scratch.keys, scratch.items, size, key, node)
    return size


@spliced
def _trace_back(
    graph: Graph, tariff: Tariff, terms: PriceQuery, scratch: PathScratch, source: int, target: int
) -> None:
    """Breadth first from the target, over the arcs that lie on a cheapest path."""
    labels, queue = scratch.labels, scratch.items
    search = labels[target, _SEARCH]
    labels[target, _STATE] = _TRACED
    queue[0] = target
    front, back = 0, 1
    while labels[source, _STATE] != _TRACED and front < back:
        node = as_index(queue[front])
        front += 1
        here, toll = labels[node, _DISTANCE], _toll(graph, tariff, terms, as_long(node))
        for arc in range(graph.in_start[node], graph.in_start[node + 1]):
            tail = as_index(graph.in_node[arc])
            if labels[tail, _SEARCH] != search or labels[tail, _STATE] == _TRACED:
                continue
            before = labels[tail, _DISTANCE]
            if before > here:
                continue
            if (
                before
                + _link_price(graph, tariff, terms, as_index(graph.in_link[arc]), tail)
                + toll
                == here
            ):
                labels[tail, _STATE] = _TRACED
                scratch.onward_arc[tail], scratch.onward_node[tail] = arc, node
                queue[back] = tail
                back += 1
