"""A workload as arrays. A row is what one search serves: the routes from a source, or one task."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints
from gnd_worker.problem.constraints import constraints_of
from gnd_worker.problem.kinds import kind_of
from gnd_worker.problem.kinds.contract import ReplyShape
from gnd_worker.problem.task import Task
from gnd_worker.problem.workload import Workload

CHOICE, ROUTES, TREE, STRONG = range(4)
_TREE_ROWS = {ReplyShape.TREE: TREE, ReplyShape.STRONG: STRONG}
# A larger weight over demand is lowered to this, as infinity would mean "avoid".
_MAX_FACTOR = 1e150

_Entries = tuple[tuple[int, float], ...]


class Rows(NamedTuple):
    """Row r has the items item_start[r]:item_start[r + 1], and lists of entries likewise.

    Each item of a ROUTES row is a target with its volume. The items of other rows are terminals,
    and the first holds the row's volume. An entry is a resource and its weight over the demand. A
    CHOICE row has a list for each option; others have one, where infinity means "avoid".
    """

    kind: Ints
    root: Ints
    item_start: Ints
    item_node: Ints
    item_volume: Floats
    list_start: Ints
    entry_start: Ints
    entry_resource: Ints
    entry_factor: Floats


class _Row(NamedTuple):
    kind: int
    root: int
    nodes: Sequence[int]
    volumes: Sequence[float]
    lists: Sequence[_Entries]
    tasks: Sequence[Task]


class Grouped(NamedTuple):
    """The rows, and the item that holds each of the workload's groups."""

    rows: Rows
    pair_items: Ints
    task_items: dict[Task, int]


def group(workload: Workload) -> Grouped:
    """Drops custom kinds, and of constraints all but what they bar: that only makes it cheaper."""
    listed = sorted(_task_rows(workload), key=lambda row: row.kind)
    order = np.argsort(workload.sources, kind="stable")
    roots, counts = np.unique(workload.sources, return_counts=True)
    lists = [entries for row in listed for entries in row.lists]
    rows = Rows(
        _ints([row.kind for row in listed], np.full(len(roots), ROUTES)),
        _ints([row.root for row in listed], roots),
        _starts(_ints([len(row.nodes) for row in listed], counts)),
        _ints([node for row in listed for node in row.nodes], workload.targets[order]),
        np.concatenate(([v for row in listed for v in row.volumes], workload.volumes[order])),
        _starts(_ints([len(row.lists) for row in listed], np.ones(len(roots)))),
        _starts(_ints([len(entries) for entries in lists], np.zeros(len(roots)))),
        _ints([resource for entries in lists for resource, _ in entries]),
        np.array([factor for entries in lists for _, factor in entries], np.float64),
    )
    starts = rows.item_start[: len(listed)].tolist()
    pair_items = np.empty(len(order), np.int32)
    pair_items[order] = rows.item_start[len(listed)] + np.arange(len(order))
    task_items = {
        task: start + place
        for row, start in zip(listed, starts, strict=True)
        for place, task in enumerate(row.tasks)
    }
    return Grouped(rows, pair_items, task_items)


def single_row(kind: int, root: int, nodes: Ints) -> Rows:
    """One row of volume 1, with no weights."""
    volumes = (np.arange(len(nodes)) == 0).astype(np.float64)
    lists = (_ints([0, 1]), _ints([0, 0]), _ints([]), np.zeros(0))
    return Rows(_ints([kind]), _ints([root]), _ints([0, len(nodes)]), _ints(nodes), volumes, *lists)


def item_rows(rows: Rows) -> Ints:
    """The row of each item."""
    return np.repeat(np.arange(len(rows.kind), dtype=np.int32), np.diff(rows.item_start))


def _task_rows(workload: Workload) -> Iterable[_Row]:
    layout = workload.layout
    routes: dict[tuple[int, _Entries], list[Task]] = defaultdict(list)
    for task, value in workload.tasks.items():
        volume = task.demand * value
        factors = {r: min(weight / task.demand, _MAX_FACTOR) for r, weight in task.weights}
        shape = kind_of(task).shape(layout.graph)
        if shape is ReplyShape.OPTION:
            options = [tuple((r, factors.get(r, 1.0)) for r in option) for option in task.options]
            yield _Row(CHOICE, -1, [-1], [volume], options, [task])
            continue
        barred = (r for rule, given in constraints_of(task) for r in rule.barred(given, layout))
        entries = tuple((factors | dict.fromkeys(barred, np.inf)).items())
        if shape is ReplyShape.PATH:
            routes[task.nodes[0], entries].append(task)
        elif shape is not ReplyShape.UNKNOWN:
            volumes = [volume] + [0.0] * (len(task.nodes) - 1)
            yield _Row(_TREE_ROWS[shape], task.nodes[0], task.nodes, volumes, [entries], [task])
    for (source, entries), tasks in routes.items():
        volumes = [task.demand * workload.tasks[task] for task in tasks]
        yield _Row(ROUTES, source, [task.nodes[1] for task in tasks], volumes, [entries], tasks)


def _ints(*parts: object) -> Ints:
    return np.concatenate([np.asarray(part, np.int32) for part in parts])


def _starts(counts: Ints) -> Ints:
    return _ints([0], np.cumsum(counts))
