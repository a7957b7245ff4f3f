"""The load that one reply puts on a network, and the room that there is for it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints
from gnd_worker.problem.kinds import kind_of
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.task import Task

_NO_WAYS, _NO_WEIGHTS = np.zeros(0, np.int32), np.zeros(0)


class Part(NamedTuple):
    """A path, tree or option, and the share of the demand that it carries."""

    share: float
    resources: list[int]


class Placement(NamedTuple):
    """Where a request is: one part, a first path and its backup, or the shares of a split."""

    parts: tuple[Part, ...]
    is_split: bool = False

    @property
    def has_backup(self) -> bool:
        return len(self.parts) == 2 and not self.is_split


class Footprint(NamedTuple):
    """A resource that is loaded twice is listed twice. Only a duplex network counts ways."""

    demand: float
    resources: Ints
    weights: Floats
    ways: Ints = _NO_WAYS
    way_weights: Floats = _NO_WEIGHTS


class Headroom(NamedTuple):
    """The largest weight that each resource and each way still takes."""

    by_resource: Floats
    by_way: Floats

    def exceeded_by(self, footprint: Footprint) -> list[int]:
        """The resources that have no room for it."""
        short = _short(footprint.resources, footprint.weights, self.by_resource)
        ways = _short(footprint.ways, footprint.way_weights, self.by_way)
        # A duplex link that is crossed both ways is judged by its ways alone.
        duplex_links = len(self.by_way) // 2
        return sorted({*(r for r in short if r >= duplex_links), *(way // 2 for way in ways)})

    def share_of_excess(self, resource: int, footprint: Footprint) -> tuple[float, float]:
        """A request's weight where a resource is overloaded, and by how much it is."""
        room, items, weights = self.by_resource, *footprint[1:3]
        here = items == resource
        if 2 * resource < len(self.by_way):
            room, items, weights = self.by_way, *footprint[3:]
            here = items // 2 == resource
        here &= room[items] < 0
        return float(weights[here].sum()), float(-room[items[here]].min(initial=0))


def footprint_of(task: Task, layout: Layout, placement: Placement) -> Footprint:
    """Equal for a new reply and for the stored one, so that a release returns what was added."""
    own, demand = dict(task.weights), task.demand
    loaded = _carried([part.resources for part in placement.parts], placement)
    resources = np.array([resource for resource, _ in loaded], np.int32)
    weights = np.array([own.get(resource, demand) * share for resource, share in loaded])
    if not layout.duplex:
        return Footprint(demand, resources, weights)
    links = [[r for r in part.resources if r < layout.link_count] for part in placement.parts]
    loaded = _carried([kind_of(task).ways(task, layout.graph, each) for each in links], placement)
    ways = np.array([way for way, _ in loaded], np.int32)
    way_weights = np.array([own.get(way // 2, demand) * share for way, share in loaded])
    return Footprint(demand, resources, weights, ways, way_weights)


def _carried(by_part: Sequence[list[int]], placement: Placement) -> list[tuple[int, float]]:
    if not placement.is_split:
        return [(item, 1.0) for items in by_part for item in items]
    shares: dict[int, float] = {}
    for items, part in zip(by_part, placement.parts, strict=True):
        for item in items:
            shares[item] = shares.get(item, 0.0) + part.share
    return list(shares.items())


def _short(items: Ints, weights: Floats, room: Floats) -> list[int]:
    totals: dict[int, float] = {}
    for item, weight in zip(items.tolist(), weights.tolist(), strict=True):
        totals[item] = totals.get(item, 0.0) + weight
    return [item for item, total in totals.items() if total > 0 and total > room.item(item)]
