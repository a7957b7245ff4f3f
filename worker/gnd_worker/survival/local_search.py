"""Cheaper links that survive, by local search. A heuristic, with counted work."""

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints
from gnd_worker.survival.check import Survival

_LEAST_GAIN = 1e-9
# Up to this many links, an exchange may make any other spare; beyond, only neighbours are tried.
_FEW_LINKS = 64


def improve(
    survival: Survival, on: Flags, kept: Flags, prices: Floats, work: int, seed: int = 0
) -> Flags:
    """From links that survive, drop those not needed, and then replace one at a time.

    Where `work` does not reach all links, `seed` chooses which are tried.
    """
    until = survival.work + work
    free, reach = ~kept & ~survival.forced & survival.up, work // survival.check_work + 1
    on = survival.prune(on, _dearest_first(on & free, prices, reach, seed), work)
    improved = True
    while improved:
        improved = False
        for link in _dearest_first(on & free, prices, reach // 16 + 1, seed).tolist():
            if survival.work >= until:
                return on
            if on[link]:
                trial = _without(survival, on, link, free, prices)
                if prices[trial & ~on].sum() < prices[on & ~trial].sum() * (1 - _LEAST_GAIN):
                    on, improved = trial, True
        seed += 1
    return on


def _without(survival: Survival, on: Flags, link: int, free: Flags, prices: Floats) -> Flags:
    """The link gives way to the cheapest others, and whatever those make spare goes too."""
    trial, asked = on.copy(), prices.copy()
    trial[link], asked[link] = False, 2 * prices.sum() + 1
    trial = survival.complete(trial, asked)
    if trial[link]:
        return on
    added, spare = trial & ~on, trial & free
    if np.count_nonzero(spare) > _FEW_LINKS:
        graph = survival.graph
        near = np.zeros(len(graph.node_resource), np.bool_)
        for ends in (graph.link_source, graph.link_target):
            near[ends[added[: len(ends)]]] = True
        spare[: len(graph.link_source)] &= near[graph.link_source] | near[graph.link_target]
    order = [_dearest_first(links, prices, len(on), 0) for links in (spare & ~added, added)]
    return survival.prune(trial, np.concatenate(order))


def _dearest_first(flags: Flags, prices: Floats, most: int, seed: int) -> Ints:
    links = np.flatnonzero(flags)
    if len(links) > most:
        start = seed * 2_654_435_761 % len(links)
        links = np.roll(links, -start)[:most]
    return links[np.argsort(-prices[links], kind="stable")].astype(np.int32)
