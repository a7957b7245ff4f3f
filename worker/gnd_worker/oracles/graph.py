"""The graph of arcs under every oracle, and what an oracle returns.

Resources are numbered links first, so link i is resource i. Oracles take one price a resource:
at least 0, or infinite for one that may not be used.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Ints


class Graph(NamedTuple):
    """Node v's arcs are start[v]:start[v + 1], in link order. An undirected link is two arcs."""

    directed: bool
    link_source: Ints
    link_target: Ints
    node_resource: Ints
    """The resource that a reply touching the node loads, or -1."""
    out_start: Ints
    out_node: Ints
    out_link: Ints
    in_start: Ints
    in_node: Ints
    in_link: Ints


class Found(NamedTuple):
    """An oracle's reply."""

    resources: Ints
    """Links (a path's in order), then the nodes touched that have a price; then a backup's.

    Only a route with stops on the way or with a backup can list a resource twice.
    """
    price: float
    floor: float
    """A proven lower bound on the cheapest price; the price itself when the reply is exact."""
    backup_at: int = -1
    """Where the backup path's resources begin, or -1 if there is none."""


class SearchGaveUp(Exception):
    """A search spent its effort and found no reply, but did not prove that none exists."""


def build_graph(sources: Ints, targets: Ints, node_resource: Ints, *, directed: bool) -> Graph:
    """The arcs of the given links. A loop gets none, as no cheapest reply needs one."""
    links = np.flatnonzero(sources != targets).astype(np.int32)
    tails, heads = sources[links], targets[links]
    if not directed:
        tails, heads = np.concatenate((tails, heads)), np.concatenate((heads, tails))
        links = np.concatenate((links, links))
    outgoing = _adjacency(tails, heads, links, len(node_resource))
    incoming = _adjacency(heads, tails, links, len(node_resource)) if directed else outgoing
    return Graph(directed, sources, targets, node_resource, *outgoing, *incoming)


def ways_of(graph: Graph, links: Ints, tails: Ints) -> Ints:
    """Way 2*link leaves the link's source, and way 2*link+1 leaves its target."""
    ways: Ints = 2 * links + (graph.link_source.take(links) != tails)
    return ways


def without_ways(graph: Graph, blocked: Flags) -> Graph:
    """A directed view that lacks the blocked ways. The other arcs keep their order and links."""
    if not blocked.any():
        return graph
    nodes = np.arange(len(graph.node_resource), dtype=np.int32)
    tails = nodes.repeat(np.diff(graph.out_start))
    leaving = ~blocked.take(ways_of(graph, graph.out_link, tails))
    entering = ~blocked.take(ways_of(graph, graph.in_link, graph.in_node))
    outgoing = _kept(graph.out_start, graph.out_node, graph.out_link, leaving)
    incoming = _kept(graph.in_start, graph.in_node, graph.in_link, entering)
    ends = graph.link_source, graph.link_target
    return Graph(True, *ends, graph.node_resource, *outgoing, *incoming)


def _kept(start: Ints, nodes: Ints, links: Ints, keep: Flags) -> tuple[Ints, Ints, Ints]:
    before = np.zeros(len(keep) + 1, np.int32)
    np.cumsum(keep, out=before[1:])
    return before.take(start), nodes[keep], links[keep]


def _adjacency(tails: Ints, heads: Ints, links: Ints, nodes: int) -> tuple[Ints, Ints, Ints]:
    order = np.lexsort((links, tails))
    start = np.zeros(nodes + 1, np.int32)
    np.cumsum(np.bincount(tails, minlength=nodes), out=start[1:])
    return start, heads[order], links[order]
