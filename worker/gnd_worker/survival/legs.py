"""Ends, cut into legs at the links and nodes that the whole network cannot get round.

Every path between two ends passes those in the same order. So the ends survive all that they can
exactly when the bridges between them are on, and no one failure separates any leg in between.
"""

import numpy as np

from gnd_worker.compiled.kernels import Flags, Ints, Longs, as_long, compiled
from gnd_worker.oracles.graph import Graph, build_graph
from gnd_worker.survival.ends import Ends
from gnd_worker.survival.separators import SeparatorTree, grow_tree, new_tree

MAX_DIRECTED_GROUP = 256
"""A group on a directed network is checked pair by pair. A larger one keeps every link on."""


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
