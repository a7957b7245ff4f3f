"""Survival as linear constraints: of the links that leave a set of nodes, enough must be on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Ints
from gnd_worker.survival.check import Survival


class Cut(NamedTuple):
    """All links that survive have at least `least` of these on."""

    links: Ints
    least: int


def cuts_missed(survival: Survival, on: Flags) -> Iterator[Cut]:
    """Round each side of each leg that a failure separates: two links, or one besides a node's."""
    graph, legs = survival.graph, survival.legs
    links, weak = len(graph.link_source), survival.weak_legs(on)
    found = zip(
        *(v[weak].tolist() for v in (legs.failures, legs.sources, legs.targets)), strict=True
    )
    searched, seen = None, set[int]()
    for failure, source, target in sorted(found):
        if searched != (search := (failure, source if graph.directed else 0)):
            searched, seen, parts = search, set(), survival.parts(on, failure, source)
            usable = survival.up[:links].copy()
            usable[survival.failed_links(failure)] = failure < links
            tails, heads = parts[graph.link_source], parts[graph.link_target]
            crossing = np.flatnonzero(usable & (tails != heads)).astype(np.int32)
            tails, heads = tails[crossing], (tails if graph.directed else heads)[crossing]
        for part in sorted({parts.item(source), parts.item(target)} - seen - {-1}):
            seen.add(part)
            yield Cut(crossing[(tails == part) | (heads == part)], 2 if failure < links else 1)
