"""Exact distances between all pairs of nodes, measured anew in about the time of two searches.

Nodes are eliminated one by one, which puts them in a tree where every path passes through a common
ancestor of its ends. A node's label holds its distance to each of its ancestors, so a distance is
the least sum of two labels (Blum and Storandt, "Customizable Hub Labeling", 2022). The tree is low
on networks that a few links cut in two, as real ones are; others get `guide.Landmarks`.

On backbone/world at fixed prices, a search took 13 µs with these, 22 µs with landmarks and 117 µs
with no guide. A measurement took 0.18 ms, and one of landmarks 4.3 ms.
"""

import heapq
from itertools import chain
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints, as_index, as_long, in_place, inlined
from gnd_worker.compiled.vector import (
    LARGEST_SHORT,
    SHORT_LANES,
    Shorts,
    aligned_zeros,
    least_sum,
    lower_to_sum,
)
from gnd_worker.oracles.effort import GUIDES
from gnd_worker.oracles.graph import Graph

# The columns of HubLabels.tree. A subtree's nodes have _SIZE ranks, from its root's _RANK on.
_RANK, _SIZE, _DEPTH, _PARENT = range(4)


class HubLabels(NamedTuple):
    """Distances are whole numbers, capped at LARGEST_SHORT. No rows means no labels."""

    labels: Shorts
    """By node and depth, the distance to that ancestor. If directed, rows of those from it follow.

    Two last rows hold the _RANK and _SIZE of each ancestor of the target that was aimed at.
    """
    tree: Shorts


class _Elimination(NamedTuple):
    """Node order[i] had the neighbours above[starts[i]:starts[i + 1]] left, the deepest first."""

    order: Ints
    starts: Ints
    above: Ints
    depths: Ints
    """Of the nodes in `above`."""


def no_labels() -> HubLabels:
    """For a guide that has none."""
    return HubLabels(np.zeros((0, SHORT_LANES), np.uint16), np.zeros((0, 4), np.uint16))


class HubMeasurer:
    """If the tree would be too large, `hubs` has no rows."""

    def __init__(self, graph: Graph) -> None:
        self._graph, nodes = graph, len(graph.node_resource)
        self.hubs = no_labels()
        if nodes > GUIDES.most_hub_nodes or not (eliminated := _eliminate(graph)):
            return
        tree = _tree(eliminated)
        depths = tree[:, _DEPTH].astype(np.int32)
        columns = (int(depths.max()) // SHORT_LANES + 1) * SHORT_LANES
        rows = nodes * (1 + graph.directed) + 2
        self.hubs = HubLabels(aligned_zeros(rows, columns, np.uint16), tree)
        counts = list(map(len, eliminated.values()))
        above = np.fromiter(chain.from_iterable(eliminated.values()), np.int32)
        above = above[np.lexsort((-depths[above], np.repeat(np.arange(nodes), counts)))]
        starts = np.cumsum([0, *counts]).astype(np.int32)
        order = np.fromiter(eliminated, np.int32)
        self._elimination = _Elimination(order, starts, above, depths[above])
        self._links_across = 4 * nodes**0.5

    def measure(self, lengths: Floats) -> float:
        """Fill the labels from one length a link, rounded down. Returns their unit's length."""
        typical = _typical(lengths[: len(self._graph.link_source)])
        unit: float = typical * self._links_across / LARGEST_SHORT
        radius = _measure(self.hubs, self._elimination, self._graph, lengths, unit)
        # Next time, let the longest distance just fit the numbers.
        self._links_across = max(self._links_across * 2 * radius / LARGEST_SHORT, 4.0)
        return unit


def _tree(eliminated: dict[int, set[int]]) -> Shorts:
    nodes = len(eliminated)
    depths, parents, sizes = [0] * nodes, [nodes] * nodes, [1] * (nodes + 1)
    for node, above in reversed(eliminated.items()):
        if above:
            parents[node] = max(above, key=depths.__getitem__)
            depths[node] = depths[parents[node]] + 1
    for node in eliminated:
        sizes[parents[node]] += sizes[node]
    ranks, next_rank = [0] * nodes, [0] * (nodes + 1)
    for node in reversed(eliminated):
        rank = ranks[node] = next_rank[parents[node]]
        next_rank[parents[node]], next_rank[node] = rank + sizes[node], rank + 1
    return np.array([ranks, sizes[:nodes], depths, parents], np.uint16).T.copy()


def _eliminate(graph: Graph) -> dict[int, set[int]] | None:
    """Each node with the neighbours it had left. Those with few, and few below them, go first."""
    neighbours: list[set[int]] = [set() for _ in graph.node_resource]
    for source, target in zip(graph.link_source.tolist(), graph.link_target.tolist(), strict=True):
        if source != target:
            neighbours[source].add(target)
            neighbours[target].add(source)
    heights, eliminated = [0] * len(neighbours), {}
    queue = sorted((3 * len(others), node) for node, others in enumerate(neighbours))
    while queue:
        key, node = heapq.heappop(queue)
        above, height = neighbours[node], heights[node]
        if node in eliminated or key != 3 * len(above) + height:
            continue
        if height + len(above) >= GUIDES.most_hub_depth:
            return None
        eliminated[node] = above
        for other in above:
            joined = neighbours[other]
            joined |= above
            joined.remove(node)
            joined.remove(other)
            if heights[other] <= height:
                heights[other] = height + 1
            heapq.heappush(queue, (3 * len(joined) + heights[other], other))
    return eliminated


@inlined
def aim(hubs: HubLabels, target: int) -> None:
    """Before the distances to a target are asked for."""
    tree, ranks, sizes = hubs.tree, hubs.labels[-2], hubs.labels[-1]
    sizes.fill(0)
    node = as_index(target)
    for depth in range(as_long(tree[target, _DEPTH]), -1, -1):
        ranks[as_index(depth)], sizes[as_index(depth)] = tree[node, _RANK], tree[node, _SIZE]
        node = as_index(tree[node, _PARENT])


@inlined
def distance(hubs: HubLabels, node: int, target: int) -> int:
    """In the unit of the last measurement."""
    labels, rank = hubs.labels, as_long(hubs.tree[node, _RANK])
    rows, columns = labels.shape
    here, there = node * columns, (rows - 2 - len(hubs.tree) + target) * columns
    ranks, sizes, least = (rows - 2) * columns, (rows - 1) * columns, as_long(LARGEST_SHORT)
    for at in range(0, columns, SHORT_LANES):
        least = min(least, least_sum(labels, here + at, there + at, ranks + at, sizes + at, rank))
    return least


@in_place
def _measure(
    hubs: HubLabels, elimination: _Elimination, graph: Graph, lengths: Floats, unit: float
) -> int:
    """Returns the longest distance to a root that is below the cap."""
    labels, tree, (order, starts, above, depths) = hubs.labels, hubs.tree, elimination
    back, columns = len(labels) - 2 - len(tree), labels.shape[1]
    for row in range(len(labels)):
        labels[row].fill(LARGEST_SHORT)
    for link in range(len(graph.link_source)):
        source, target = graph.link_source[link], graph.link_target[link]
        row = source if tree[source, _DEPTH] > tree[target, _DEPTH] else back + target
        depth = min(tree[source, _DEPTH], tree[target, _DEPTH])
        labels[row, depth] = int(min(lengths[link] / unit, labels[row, depth]))
    # From the leaves up, a path through an eliminated node becomes a link between its neighbours.
    for place in range(len(order)):
        node, first, end = as_long(order[place]), starts[place], starts[place + 1]
        _join_through(labels, elimination, first, end, back + node, node, 0)
        if back:
            _join_through(labels, elimination, first, end, node, back + node, back)
    # From the root down, a node reaches its ancestors through those neighbours.
    radius = 0
    for side in range(0, back + 1, len(tree)):
        for place in range(len(order) - 1, -1, -1):
            row = side + order[place]
            for arc in range(as_index(starts[place]), as_index(starts[place + 1])):
                step = labels[as_index(row), as_index(depths[arc])]
                other = (side + above[arc]) * columns
                for at in range(0, columns, SHORT_LANES):
                    lower_to_sum(labels, row * columns + at, other + at, step)
            labels[row, tree[order[place], _DEPTH]] = 0
            if labels[row, 0] < LARGEST_SHORT:
                radius = max(radius, as_long(labels[row, 0]))
    return radius


@inlined
def _join_through(
    labels: Shorts, elimination: _Elimination, first: int, end: int, come: int, go: int, side: int
) -> None:
    for lower in range(first, end - 1):
        row = as_index(side + elimination.above[as_index(lower)])
        arrival = as_long(labels[as_index(come), as_index(elimination.depths[as_index(lower)])])
        for depth in elimination.depths[lower + 1 : end]:
            through = arrival + as_long(labels[as_index(go), as_index(depth)])
            labels[row, as_index(depth)] = min(as_long(labels[row, as_index(depth)]), through)


@in_place
def _typical(lengths: Floats) -> float:
    """The geometric mean of a sample, so that a few huge lengths do not round the rest to 0."""
    logarithms, count = 0.0, 0
    for length in lengths[:: 1 + len(lengths) // 256]:
        if 1e-250 < length < 1e250:
            logarithms, count = logarithms + np.log(length), count + 1
    return float(np.exp(logarithms / max(count, 1)))
