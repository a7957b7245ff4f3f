"""The graph of arcs under every oracle, and what an oracle returns.

Resources are numbered links first, so link i is resource i. Oracles take one price a resource:
at least 0, or infinite for one that may not be used.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Ints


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
    """Each resource once: links (a path's in order), then the nodes touched that have a price."""
    price: float
    floor: float
    """A proven lower bound on the cheapest price; the price itself when the reply is exact."""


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


def _adjacency(tails: Ints, heads: Ints, links: Ints, nodes: int) -> tuple[Ints, Ints, Ints]:
    order = np.lexsort((links, tails))
    start = np.zeros(nodes + 1, np.int32)
    np.cumsum(np.bincount(tails, minlength=nodes), out=start[1:])
    return start, heads[order], links[order]
