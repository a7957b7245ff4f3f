"""The cheapest route, whatever it asks for: each query goes to the simplest search that fits."""

import math
from itertools import groupby

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints
from gnd_worker.oracles.graph import Found, Graph, without_ways
from gnd_worker.oracles.paths.cheapest import cheapest_path
from gnd_worker.oracles.paths.conflicts import ConflictSearch
from gnd_worker.oracles.paths.constrained import cheapest_path_within
from gnd_worker.oracles.paths.pairs import cheaper_first, cheapest_pair
from gnd_worker.oracles.paths.query import Crossings, Disjointness, Limit, RouteQuery

__all__ = ["Crossings", "Disjointness", "Limit", "RouteQuery", "cheapest_route"]


def cheapest_route(graph: Graph, prices: Floats, query: RouteQuery) -> Found | None:
    """The cheapest reply, or None if it is proven that none exists.

    Each path lists its links in order and then its priced nodes, as often as it passes them. The
    cheaper path comes first. A kept path comes first whatever it costs, and adds nothing to the
    price or the floor.

    Exact for a plain path and for a pair that shares no link or no node. The rest is NP-hard, and
    exact unless the counted effort runs out. Raises SearchGaveUp if it does with nothing found.
    """
    if query.kept is not None:
        return _with_backup(graph, prices, query, query.kept)
    stops, limits, disjoint, _, crossings = query
    if crossings is not None:
        prices = np.where(crossings.by_resource > 0, prices, np.inf)
        graph = without_ways(graph, crossings.by_way <= 0)
    stops = tuple(stop for stop, _ in groupby(stops))
    source, target = stops[0], stops[-1]
    if len(stops) == 1:
        return _going_nowhere(graph, prices, query)
    if len(stops) == 2 and disjoint is None and len(limits) <= 1:
        if not limits:
            return cheapest_path(graph, prices, source, target)
        lengths, most = limits[0]
        return cheapest_path_within(graph, prices, lengths, source, target, most)
    if len(stops) == 2 and disjoint is not None and not (limits or disjoint.groups):
        return _pair(graph, prices, source, target, disjoint, crossings)
    search = ConflictSearch(graph, prices, query._replace(stops=stops))
    return _reply(prices, *search.run())


def _reply(prices: Floats, paths: list[Ints], floor: float) -> Found | None:
    if not paths:
        return None
    if len(paths) == 1:
        resources, price, backup_at = paths[0], math.fsum(prices[paths[0]].tolist()), -1
    else:
        resources, price, backup_at = cheaper_first(prices, *paths)
    return Found(resources, price, min(price, floor), backup_at)


def _going_nowhere(graph: Graph, prices: Floats, query: RouteQuery) -> Found | None:
    """The source is the only stop, so a path is that node alone."""
    found = cheapest_path(graph, prices, query.stops[0], query.stops[0])
    if found is None or query.disjoint is None:
        return found
    if query.crossings is not None and (query.crossings.by_resource[found.resources] < 2).any():
        return None
    return _reply(prices, [found.resources] * 2, math.inf)


def _pair(
    graph: Graph,
    prices: Floats,
    source: int,
    target: int,
    disjoint: Disjointness,
    crossings: Crossings | None,
) -> Found | None:
    unshared = np.full(len(graph.node_resource), disjoint.nodes)
    if crossings is not None and len(prices) > len(graph.link_source):
        narrow = (graph.node_resource >= 0) & (crossings.by_resource[graph.node_resource] < 2)
        if narrow[source] or narrow[target]:
            return None
        unshared |= narrow
    resources, price, backup_at = cheapest_pair(graph, prices, source, target, unshared)
    return Found(resources, price, price, backup_at) if price < math.inf else None


def _with_backup(graph: Graph, prices: Floats, query: RouteQuery, kept: Ints) -> Found | None:
    """Bar all that the backup may not share with the kept path, and seek one path."""
    links = kept[kept < len(graph.link_source)]
    disjoint = query.disjoint or Disjointness()
    used = np.zeros(len(graph.link_source), np.bool_)
    used[links] = True
    barred = used.copy()
    if disjoint.nodes:
        passed = np.zeros(len(graph.node_resource), np.bool_)
        passed[graph.link_source[links]] = passed[graph.link_target[links]] = True
        passed[list(query.stops)] = False
        barred |= passed[graph.link_source] | passed[graph.link_target]
    for group in disjoint.groups:
        if used[group].any():
            barred[group] = True
    prices = prices.copy()
    prices[np.flatnonzero(barred)] = np.inf
    crossings = query.crossings
    if crossings is not None:
        # The kept links are barred both ways, so only the kept nodes matter here.
        taken = np.bincount(kept, minlength=len(prices)).astype(np.int32)
        crossings = crossings._replace(by_resource=crossings.by_resource - taken)
    backup = cheapest_route(
        graph, prices, RouteQuery(query.stops, query.limits, crossings=crossings)
    )
    if backup is None:
        return None
    resources = np.concatenate((kept, backup.resources), dtype=np.int32)
    return backup._replace(resources=resources, backup_at=len(kept))
