"""The limit on stretch, and other facts that follow from which links work."""

from functools import lru_cache
from typing import TypeVar

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats
from gnd_worker.oracles.graph import Graph
from gnd_worker.oracles.paths.cheapest import cheapest_path
from gnd_worker.problem.layout import Layout
from gnd_worker.relaxation.path_tree import Adjacency, grow, new_scratch

_MOST_DISTANCES = 4_000_000
_MARGIN = 1 + 1e-12
_Latency = TypeVar("_Latency", float, Floats)


class Stretch:
    """A route may take `factor` times the least latency, plus `slack`."""

    def __init__(self, layout: Layout, factor: float, slack: float) -> None:
        self._graph, self._factor, self._slack = layout.graph, factor, slack
        self.lengths = np.append(layout.lengths, np.zeros(layout.bill.size - layout.link_count))
        """By resource."""
        self._scratch, nodes = new_scratch(layout.graph, 0), len(layout.node_ids)
        self._nodes = np.arange(nodes, dtype=np.int32)
        self.limits_from = lru_cache(_MOST_DISTANCES // (nodes + 1))(self._limits_from)
        """By target, while every link works."""

    def limit(self, least: _Latency) -> _Latency:
        return (self._factor * least + self._slack) * _MARGIN

    def limits(self, is_usable: Flags) -> Floats:
        """By source and target: as with every link, unless the usable ones cannot keep to that."""
        limits = np.array([self.limits_from(source) for source in self._nodes.tolist()])
        if not is_usable.all():
            lengths = np.where(is_usable, self.lengths, np.inf)
            least = np.array([self._least(source, lengths) for source in self._nodes.tolist()])
            limits = np.where(least <= limits, limits, self.limit(least))
        return limits

    def _limits_from(self, source: int) -> Floats:
        return self.limit(self._least(source, self.lengths))

    def _least(self, source: int, lengths: Floats) -> Floats:
        graph = self._graph
        arcs = Adjacency(graph.out_start, graph.out_node, graph.out_link)
        grow(arcs, graph.node_resource, lengths, source, self._nodes, False, self._scratch)
        return self._scratch.distance.copy()


def only_ways(graph: Graph, is_up: Flags) -> Flags:
    """By resource: whether it is a link that is up, and no other way joins its ends."""
    hops, found = np.where(is_up, 1.0, np.inf), np.zeros(len(is_up), np.bool_)
    for link in np.flatnonzero(is_up[: len(graph.link_source)]).tolist():
        hops[link] = np.inf
        ends = graph.link_source.item(link), graph.link_target.item(link)
        found[link], hops[link] = cheapest_path(graph, hops, *ends) is None, 1.0
    return found
