"""The nodes that active requests join, whatever their demands and constraints."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Ints
from gnd_worker.oracles.graph import Graph
from gnd_worker.problem.kinds import kind_of
from gnd_worker.problem.kinds.contract import ReplyShape
from gnd_worker.problem.task import Task
from gnd_worker.problem.workload import Workload

_Key = int | tuple[int, ...]
"""A pair of nodes as one number, or a group."""


class Ends(NamedTuple):
    """Each source must reach its target, and each node of a group every other one."""

    sources: Ints
    targets: Ints
    groups: tuple[tuple[int, ...], ...] = ()


def ends_of(workload: Workload) -> Ends:
    """Of every request in the workload."""
    graph = workload.layout.graph
    more = _as_ends({key for task in workload.tasks for key in _keys(task, graph)})
    return Ends(
        np.concatenate((workload.sources, more.sources)),
        np.concatenate((workload.targets, more.targets)),
        more.groups,
    )


class ActiveEnds:
    """Counts the requests on each pair and group. Unlike a workload, it leaves none out."""

    def __init__(self, graph: Graph, counting: bool) -> None:
        self._graph, self._counting = graph, counting
        self._requests: Counter[_Key] = Counter()
        self._was_active: dict[_Key, bool] = {}

    def __len__(self) -> int:
        return len(self._requests)

    def shift(self, task: Task, sign: float) -> None:
        """Count a task in (sign 1) or out (sign -1)."""
        if self._counting:
            self._count(_keys(task, self._graph), int(sign))

    def add_routes(self, sources: Ints, targets: Ints) -> None:
        if self._counting:
            self._count((sources.astype(np.int64) << 32 | targets).tolist(), 1)

    def all(self) -> Ends:
        return _as_ends(self._requests)

    def take_news(self) -> Ends | None:
        """Those that arrived since the last call, or None if none arrived and none left."""
        if not self._was_active:
            return None
        changed = [key for key, was in self._was_active.items() if was != (key in self._requests)]
        self._was_active.clear()
        return _as_ends(key for key in changed if key in self._requests) if changed else None

    def _count(self, keys: Iterable[_Key], change: int) -> None:
        for key in keys:
            self._was_active.setdefault(key, key in self._requests)
            self._requests[key] += change
            if self._requests[key] <= 0:
                del self._requests[key]


def _keys(task: Task, graph: Graph) -> list[_Key]:
    # Only where links are one-way does a shape tell "all to all" from "the first to the rest".
    shape = kind_of(task).shape(graph._replace(directed=True))
    if shape is ReplyShape.STRONG:
        return [task.nodes]
    if shape in (ReplyShape.PATH, ReplyShape.TREE):
        return [task.nodes[0] << 32 | node for node in task.nodes[1:]]
    return []


def _as_ends(keys: Iterable[_Key]) -> Ends:
    """Sorted, so that the order in which requests came or were restored makes no difference."""
    keys = list(keys)
    pairs = np.sort(np.array([key for key in keys if isinstance(key, int)], np.int64))
    groups = sorted(key for key in keys if not isinstance(key, int))
    return Ends((pairs >> 32).astype(np.int32), pairs.astype(np.int32), tuple(groups))
