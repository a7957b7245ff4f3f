"""Whether a set of links survives, and how to add links until it does, or spare some.

Ends are cut into legs at the links and nodes that the whole network cannot get round. Every path
between two ends passes those in the same order. So the ends survive all that they can exactly when
the bridges between them are on, and no one failure separates any leg in between.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints, Longs, as_long, compiled, in_place
from gnd_worker.model.rules import Survive
from gnd_worker.oracles.graph import Graph, build_graph
from gnd_worker.oracles.paths.cheapest import cheapest_path
from gnd_worker.survival.ends import Ends
from gnd_worker.survival.separators import (
    APART,
    SAFE,
    SeparatorTree,
    grow_tree,
    new_tree,
    separator,
)

MOST_WORK = 30_000_000
"""Nodes and arcs visited: about a quarter of a second."""
_CALL_WORK = 2_000
_LITTLE = 1e-6
MAX_DIRECTED_GROUP = 256
"""A group on a directed network is checked pair by pair. A larger one keeps every link on."""


class Legs(NamedTuple):
    """Pairs of nodes that no one failure may separate, and the work done on them."""

    sources: Ints
    targets: Ints
    nodes_fail: bool
    failures: Ints
    """By leg: what the last check found."""
    work: Longs


class Survival:
    """Ends that stay joined after a failure on all links that are up must do so on those on.

    The failure is of any one link, or for `Survive.NODE` also of any one node but the two ends.
    Arrays are by resource, and only their links are read. A check takes O(links + nodes), on a
    directed network for each source.
    """

    def __init__(self, graph: Graph, survive: Survive, up: Flags, ends: Ends) -> None:
        self.graph, self.up = graph, links_up(graph, up)
        sources, targets, self.forced = legs_of(graph, self.up, ends)
        found, work = np.zeros(len(sources), np.int32), np.zeros(1, np.int64)
        self.legs = Legs(sources, targets, survive == Survive.NODE, found, work)
        self._tree = new_tree(graph)
        self._size = len(graph.node_resource) + len(graph.out_node)
        searches = len(np.unique(sources)) if graph.directed else 1
        self.check_work = searches * self._size + len(sources) + 1
        self._count(self.check_work + 10 * len(ends.sources))

    @property
    def work(self) -> int:
        """Nodes and arcs visited so far."""
        return int(self.legs.work[0])

    def holds(self, on: Flags) -> bool:
        """Whether these links survive."""
        return not (self.forced & ~on).any() and self._weak(on & self.up, 0) < 0

    def complete(self, on: Flags, prices: Floats) -> Flags:
        """Add the cheapest way round each failure that separates a leg. Prices are finite."""
        on, leg = (on & self.up) | self.forced, 0
        if self._weak(on, 0) < 0:
            return on
        prices = np.where(self.up, prices, np.inf)
        prices[len(self.graph.link_source) :] = 0
        # With a little to pay on links that are on, a search stays near its start.
        little = _LITTLE * prices.min(where=prices > 0, initial=1.0)
        while (leg := self._weak(on, leg)) >= 0:
            asked = np.where(on, little, prices)
            asked[self.failed_links(self.legs.failures.item(leg))] = np.inf
            found = cheapest_path(self.graph, asked, *self._gap(leg))
            assert found is not None, "the whole network joins a leg after any one failure"
            on[found.resources] |= self.up[found.resources]
            self._count(2 * self._size + 4 * _CALL_WORK)
        return on

    def prune(self, on: Flags, candidates: Ints, work: int = MOST_WORK) -> Flags:
        """From links that survive, take each candidate in turn that they can do without."""
        on = on & self.up
        candidates = candidates[on[candidates] & ~self.forced[candidates]].astype(np.int32)
        if len(candidates):
            self._count(_CALL_WORK)
            _prune(self.graph, on, self.legs, self._tree, candidates, self.work + work)
        return on

    def weak_legs(self, on: Flags) -> Ints:
        """The legs that some failure separates on these links; `legs.failures` says which."""
        self._count(_CALL_WORK)
        _first_weak(self.graph, on & self.up, self.legs, self._tree, 0, False)
        return np.flatnonzero(self.legs.failures != SAFE).astype(np.int32)

    def parts(self, on: Flags, failure: int, source: int) -> Ints:
        """By node: equal to the source's for those that it still reaches after the failure."""
        left = on & self.up
        left[self.failed_links(failure)] = False
        grow_tree(self.graph, left, source, self._tree)
        self._count(self._size + _CALL_WORK)
        return self._tree.root.copy()

    def failed_links(self, failure: int) -> Ints:
        """The links by which nothing can arrive any more."""
        graph, node = self.graph, failure - len(self.graph.link_source)
        if node < 0:
            return np.array([] if failure == APART else [failure], np.int32)
        return graph.in_link[graph.in_start[node] : graph.in_start[node + 1]]

    def _gap(self, leg: int) -> tuple[int, int]:
        """Two nodes to join, so that the failure just found no longer separates this leg."""
        graph, failure = self.graph, self.legs.failures.item(leg)
        if graph.directed or not 0 <= failure < len(graph.link_source):
            return self.legs.sources.item(leg), self.legs.targets.item(leg)
        # The side that hangs from a bridge is as a rule the smaller, and so the quicker to search.
        first, second = graph.link_source.item(failure), graph.link_target.item(failure)
        return (first, second) if self._tree.bridge[first] == failure else (second, first)

    def _weak(self, on: Flags, first: int) -> int:
        self._count(_CALL_WORK)
        return _first_weak(self.graph, on, self.legs, self._tree, first, True)

    def _count(self, work: int) -> None:
        self.legs.work[0] += work


def links_up(graph: Graph, up: Flags) -> Flags:
    """By resource: whether it is a link that is up, between nodes that are."""
    links, usable = len(graph.link_source), np.zeros(len(up), np.bool_)
    node_up = np.append(up, True)[graph.node_resource]
    usable[:links] = up[:links] & node_up[graph.link_source] & node_up[graph.link_target]
    return usable


@in_place
def _first_weak(
    graph: Graph, on: Flags, legs: Legs, tree: SeparatorTree, first: int, stop: bool
) -> int:
    """The first leg from `first` on that some failure separates, if asked to `stop`; else -1."""
    for leg in range(first, len(legs.sources)):
        source, target = as_long(legs.sources[leg]), as_long(legs.targets[leg])
        if leg == first or (graph.directed and source != legs.sources[leg - 1]):
            grow_tree(graph, on, source, tree)
            legs.work[0] += len(tree.root) + len(graph.out_node)
        legs.work[0] += 1
        failure = separator(tree, source, target, len(graph.link_source), legs.nodes_fail)
        legs.failures[leg] = failure
        if stop and failure != SAFE:
            return leg
    return -1


@in_place
def _prune(
    graph: Graph, on: Flags, legs: Legs, tree: SeparatorTree, candidates: Ints, until: int
) -> None:
    """Tries runs of candidates at once, which double in length while they can be spared."""
    done, run = 0, 1
    while done < len(candidates) and legs.work[0] < until:
        tried = candidates[done : done + run]
        for link in tried:
            on[link] = False
        if _first_weak(graph, on, legs, tree, as_long(0), bool(run)) < 0:
            done, run = done + run, 2 * run
            continue
        for link in tried:
            on[link] = True
        done, run = done + (run == 1), 1


def legs_of(graph: Graph, up: Flags, ends: Ends) -> tuple[Ints, Ints, Flags]:
    """The legs' sources, in order, their targets, and by link whether it must be on."""
    tree, forced = new_tree(graph), np.zeros(len(up), np.bool_)
    if graph.directed and any(len(group) > MAX_DIRECTED_GROUP for group in ends.groups):
        return ends.sources[:0], ends.targets[:0], up
    if not graph.directed:
        grow_tree(graph, up, 0, tree)
    pairs = [_pairs(group, graph.directed, tree) for group in ends.groups]
    sources = np.concatenate([ends.sources, *(pair[0] for pair in pairs)])
    targets = np.concatenate([ends.targets, *(pair[1] for pair in pairs)])
    if graph.directed:
        order = np.argsort(sources, kind="stable")
        sources, targets = sources[order], targets[order]
    keys = np.sort(_cut(graph, up, sources, targets, tree, forced))
    keys = keys[np.diff(keys, prepend=-1) > 0]
    sources, targets = (keys >> 32).astype(np.int32), keys.astype(np.int32)
    if not graph.directed and len(keys) > 2 * len(tree.root):
        sources, targets = _fewer(sources, targets, graph)
    return sources, targets, forced


def _pairs(group: tuple[int, ...], directed: bool, tree: SeparatorTree) -> tuple[Ints, Ints]:
    """Pairs that all survive exactly when the group does."""
    if directed:
        nodes = np.array(group, np.int32)
        return np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes))

    def place(node: int) -> list[tuple[int, int]]:
        way = []
        while node >= 0:
            way.append((tree.block.item(node), node))
            node = tree.above.item(node)
        return way[::-1]

    # A tour round the tree makes a cycle of legs in each block, and one block holds such a cycle.
    tour = np.array(sorted(group, key=place), np.int32)
    parts = np.split(tour, np.flatnonzero(np.diff(tree.root[tour])) + 1)
    return tour, np.concatenate([np.roll(part, 1) for part in parts])


def _fewer(sources: Ints, targets: Ints, graph: Graph) -> tuple[Ints, Ints]:
    """At most two legs a node that say the same: legs on a cycle of legs share a block anyway."""
    legs, tree = build_graph(sources, targets, graph.node_resource, directed=False), new_tree(graph)
    grow_tree(legs, np.ones(len(sources), np.bool_), 0, tree)
    nodes = np.flatnonzero(tree.above >= 0).astype(np.int32)
    others = nodes[tree.block[nodes] != nodes]
    return np.concatenate((nodes, others)), np.concatenate((tree.above[nodes], tree.block[others]))


@compiled
def _cut(
    graph: Graph, up: Flags, sources: Ints, targets: Ints, tree: SeparatorTree, forced: Flags
) -> Longs:
    """Each leg as one number. Marks the bridges in `forced`."""
    keys = [np.int64(0) for _ in range(0)]
    climbed = np.zeros(len(tree.root), np.bool_)
    for pair in range(len(sources)):
        near, far = sources[pair], targets[pair]
        if graph.directed and (pair == 0 or near != sources[pair - 1]):
            grow_tree(graph, up, as_long(near), tree)
            climbed[:] = False
        if tree.root[near] != tree.root[far]:
            continue
        while tree.block[near] != tree.block[far]:
            if tree.depth[near] > tree.depth[far]:
                near, far = far, near
            if tree.bridge[far] >= 0:
                forced[tree.bridge[far]] = True
            elif not climbed[far]:
                keys.append(np.int64(tree.above[far]) << 32 | far)
            climbed[far], far = True, tree.above[far]
        if near != far:
            keys.append(np.int64(min(near, far)) << 32 | max(near, far))
    return np.array(keys)
