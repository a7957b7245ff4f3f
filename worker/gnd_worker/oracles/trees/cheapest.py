"""Cheapest trees and strongly connected subgraphs, each with a proven floor."""

import math

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints
from gnd_worker.oracles.arcs import EPSILON, reply, usable_arcs
from gnd_worker.oracles.graph import Found, Graph, ways_of
from gnd_worker.oracles.trees.steiner import TreeSearch
from gnd_worker.oracles.trees.strong import StrongSearch


def cheapest_tree(graph: Graph, prices: Floats, root: int, targets: Ints) -> Found | None:
    """A Steiner tree on root and targets, led away from the root on a directed graph.

    None if there is none. Exact for few terminals and on small graphs. Beyond that, within 2 of the
    optimum on an undirected graph without node prices, and within 2√k on others. The work is
    counted and bounded: near O(m log m) for each of a limited number of turns.
    """
    return _answer(graph, prices, [root, *targets.tolist()], strong=False)


def cheapest_strong_subgraph(graph: Graph, prices: Floats, terminals: Ints) -> Found | None:
    """Links of a directed graph on which every terminal reaches every other, none to spare.

    None if there are none. Exact on small graphs, and else within the sum of the ratios of a tree
    from the first terminal and a tree to it.
    """
    return _answer(graph, prices, terminals.tolist(), strong=True)


def _answer(graph: Graph, prices: Floats, nodes: list[int], *, strong: bool) -> Found | None:
    terminals = np.array(list(dict.fromkeys(nodes)), np.int32)
    arcs, unavoidable = usable_arcs(graph, prices, terminals)
    if unavoidable == math.inf:
        return None
    if len(terminals) < 2:
        return reply(graph, prices, np.empty(0, np.int32), terminals, math.inf)
    if graph.directed:
        # In a view of a duplex network two arcs share a link, and this search must tell them apart.
        arcs = arcs._replace(link=ways_of(graph, arcs.link, arcs.tail))
    search = (
        StrongSearch(arcs, terminals)
        if strong
        else TreeSearch(arcs, terminals, directed=graph.directed)
    )
    search.run()
    if search.links is None:
        return None
    # The search saw prices that were added up along chains, and rounded.
    floor = (search.floor + unavoidable) * (1 - EPSILON * (len(arcs.toll) + 2))
    links = search.links // 2 if graph.directed else search.links
    return reply(graph, prices, links, terminals, floor)
