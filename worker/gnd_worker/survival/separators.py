"""The single links and nodes whose failure would separate two nodes.

They form a tree: the block-cut tree of an undirected graph (Hopcroft and Tarjan, 1973), in O(m), or
a directed graph's dominator tree from one root (Cooper, Harvey and Kennedy, 2001), in about O(m).
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Ints, in_place, inlined
from gnd_worker.oracles.graph import Graph

SAFE, APART = -2, -1
"""In place of a failure, which is a link's number, or the number of links plus a node's."""


class SeparatorTree(NamedTuple):
    """By node. Only `root` holds for a node that was not reached, where it is -1."""

    root: Ints
    above: Ints
    """The nearest node that every path from the root passes."""
    bridge: Ints
    """The link that every path from the root arrives by, or -1."""
    block: Ints
    """Equal for nodes under the same `above` that no one node separates."""
    ring: Ints
    """Equal for nodes that no one link separates."""
    depth: Ints
    search: Ints
    """Rows of scratch memory."""


def new_tree(graph: Graph) -> SeparatorTree:
    rows = np.zeros((12, len(graph.node_resource)), np.int32)
    return SeparatorTree(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6:])


@in_place
def grow_tree(graph: Graph, on: Flags, root: int, tree: SeparatorTree) -> None:
    """Of the links that are on. An undirected graph's covers all nodes, and needs no `root`."""
    order, count = tree.search[0], 0
    for node in range(len(order)):
        tree.root[node] = -1
    for start in range(root if graph.directed else 0, root + 1 if graph.directed else len(order)):
        if tree.root[start] < 0:
            count = _search(graph, on, start, count, tree)
    if graph.directed:
        _dominators(graph, on, count, tree)
    number, low, parent, via = tree.search[1], tree.search[2], tree.search[3], tree.search[4]
    for node in order[:count]:
        tree.block[node], tree.bridge[node] = node, -1
        if node == tree.root[node]:
            tree.above[node], tree.depth[node], tree.ring[node] = -1, 0, node
            continue
        before = parent[node]
        if graph.directed:
            tree.bridge[node] = _only_way_in(graph, on, node, tree)
        elif low[node] < number[before]:
            tree.above[node], tree.block[node] = tree.above[before], tree.block[before]
        else:
            tree.above[node] = before
            tree.bridge[node] = via[node] if low[node] > number[before] else -1
        tree.depth[node] = tree.depth[tree.above[node]] + 1
        tree.ring[node] = node if tree.bridge[node] >= 0 else tree.ring[tree.above[node]]


@inlined
def separator(tree: SeparatorTree, source: int, target: int, links: int, nodes_fail: bool) -> int:
    """A failure that separates the two, else `SAFE`, or `APART` if they are not joined at all."""
    if tree.root[source] != tree.root[target]:
        return APART
    if not nodes_fail and tree.ring[source] == tree.ring[target]:
        return SAFE
    near, far = source, target
    while tree.block[near] != tree.block[far]:
        if tree.depth[near] > tree.depth[far]:
            near, far = far, near
        if tree.bridge[far] >= 0:
            return int(tree.bridge[far])
        far = tree.above[far]
        if nodes_fail and far != source and far != target:
            return int(links + far)
    return SAFE


@in_place
def _search(graph: Graph, on: Flags, root: int, count: int, tree: SeparatorTree) -> int:
    """Depth first. `low` is the lowest number that an arc leads to from a node's subtree."""
    order, number, low = tree.search[0], tree.search[1], tree.search[2]
    parent, via, arc = tree.search[3], tree.search[4], tree.search[5]
    node, head, link = -1, root, -1
    while True:
        if tree.root[head] < 0:
            tree.root[head], order[count], number[head], low[head] = root, head, count, count
            parent[head], via[head], arc[head] = node, link, graph.out_start[head]
            node, count = head, count + 1
        elif link != via[node]:
            low[node] = min(low[node], number[head])
        while arc[node] == graph.out_start[node + 1] or not on[graph.out_link[arc[node]]]:
            if arc[node] < graph.out_start[node + 1]:
                arc[node] += 1
            elif node == root:
                return count
            else:
                low[parent[node]] = min(low[parent[node]], low[node])
                node = parent[node]
        head, link = graph.out_node[arc[node]], graph.out_link[arc[node]]
        arc[node] += 1


@in_place
def _dominators(graph: Graph, on: Flags, count: int, tree: SeparatorTree) -> None:
    """From the search tree, lift each node to where its predecessors meet, until none moves."""
    order, number, above = tree.search[0], tree.search[1], tree.above
    for node in order[:count]:
        above[node] = tree.search[3, node]
    moved = True
    while moved:
        moved = False
        for node in order[1:count]:
            top = above[node]
            for arc in range(graph.in_start[node], graph.in_start[node + 1]):
                other = graph.in_node[arc]
                if on[graph.in_link[arc]] and tree.root[other] >= 0:
                    while other != top:
                        if number[other] > number[top]:
                            other = above[other]
                        else:
                            top = above[top]
            moved |= top != above[node]
            above[node] = top


@inlined
def _only_way_in(graph: Graph, on: Flags, node: int, tree: SeparatorTree) -> int:
    """The link that the search came by, unless another comes from a node that is not behind it."""
    number, via = tree.search[1], tree.search[4]
    for arc in range(graph.in_start[node], graph.in_start[node + 1]):
        other, link = graph.in_node[arc], graph.in_link[arc]
        if on[link] and link != via[node] and tree.root[other] >= 0:
            while number[other] > number[node]:
                other = tree.above[other]
            if other != node:
                return -1
    return int(via[node])
