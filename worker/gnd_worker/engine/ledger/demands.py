"""The active requests, grouped, so that a bound need not read them one by one.

Memory is bounded: beyond a number of groups, new ones are left out. Each total also carries a
bound on its rounding error, which is taken off when it is read. Either way demand is understated,
so a lower bound on it stays true.
"""

from typing import Any

import msgspec
import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, in_place, inlined
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.task import Task
from gnd_worker.problem.workload import Workload

# A row of the open-addressing table of node pairs. Row 0 holds facts about the table instead.
_KEY, _VOLUME, _ERROR, _REQUESTS = range(4)
_ROWS_USED, _ROWS_EMPTIED, _KEEPS_DIRECTION, _NODES = range(4)
_MAX_PAIR_ROWS = 1 << 20
_MAX_TASK_NUMBERS = 2_000_000
_TASK_OVERHEAD = 20
# A quick measure of a constraint's size, whatever its value is made of.
_packed = msgspec.msgpack.Encoder(enc_hook=repr).encode


class Demands:
    """Plain routes by pair of nodes, in a table that kernels update; other tasks in a dict."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.pairs: Floats = self._new_pairs(256)
        self._tasks: dict[tuple[Any, ...], list[float]] = {}
        """By the fields of a `Task`. Each is like a row of `pairs`, with its size as the key."""
        self._task_numbers = 0

    def reserve(self, more: int) -> None:
        """Make room for new pairs, before a kernel adds them."""
        rows = len(self.pairs) - 1
        used, emptied = self.pairs[0, _ROWS_USED], self.pairs[0, _ROWS_EMPTIED]
        most = len(self._layout.node_ids) ** 2
        if 2 * min(used + more, most) <= rows or (rows == _MAX_PAIR_ROWS and 8 * emptied < rows):
            return
        kept = self._live_pairs()
        while rows < _MAX_PAIR_ROWS and rows < 3 * min(len(kept) + more, most):
            rows *= 2
        self.pairs = self._new_pairs(rows)
        _copy_pairs(self.pairs, kept)

    def shift(self, task: Task, sign: float) -> None:
        """Count in (sign 1) or out (sign -1) a task that is not a plain pair."""
        # Without weights of its own, a task is a multiple of the same task at demand 1.
        kind, nodes, options, demand, weights, constraints = task
        demand, volume = (demand, 1.0) if weights else (1.0, demand)
        key = kind, nodes, options, demand, weights, constraints
        group = self._tasks.get(key)
        if group is None:
            numbers = _TASK_OVERHEAD + len(nodes) + len(weights) + sum(map(len, options))
            numbers += len(_packed(constraints)) if constraints else 0
            if sign < 0 or self._task_numbers + numbers > _MAX_TASK_NUMBERS:
                return
            group = self._tasks[key] = [numbers, 0.0, 0.0, 0.0]
            self._task_numbers += numbers
        if _shift_group(group, sign * volume):
            self._task_numbers -= int(self._tasks.pop(key)[_KEY])

    def workload(self, down: Flags) -> Workload:
        pairs = self._live_pairs()
        pairs = pairs[pairs[:, _VOLUME] > pairs[:, _ERROR]]
        pairs = pairs[np.argsort(pairs[:, _KEY])]
        nodes = max(len(self._layout.node_ids), 1)
        sources, targets = np.divmod(pairs[:, _KEY].astype(np.int64) - 1, nodes)
        volumes = (group[_VOLUME] - group[_ERROR] for group in self._tasks.values())
        return Workload(
            self._layout,
            sources.astype(np.int32),
            targets.astype(np.int32),
            pairs[:, _VOLUME] - pairs[:, _ERROR],
            {
                Task(*key): volume
                for key, volume in zip(self._tasks, volumes, strict=True)
                if volume > 0
            },
            down,
        )

    def _new_pairs(self, rows: int) -> Floats:
        pairs = np.zeros((1 + rows, 4))
        pairs[0, _KEEPS_DIRECTION] = self._layout.graph.directed or self._layout.duplex
        pairs[0, _NODES] = len(self._layout.node_ids)
        return pairs

    def _live_pairs(self) -> Floats:
        rows = self.pairs[1:]
        live: Floats = rows[rows[:, _REQUESTS] > 0]
        return live


@inlined
def shift_pair(pairs: Floats, source: int, target: int, demand: float) -> None:
    """Count a route in, or with a negative demand out."""
    if not pairs[0, _KEEPS_DIRECTION] and source > target:
        source, target = target, source
    key = source * int(pairs[0, _NODES]) + target + 1
    row = _row_of(pairs, key)
    if pairs[row, _REQUESTS] == 0 and demand < 0:
        return
    if pairs[row, _KEY] == 0:
        if 2 * pairs[0, _ROWS_USED] >= len(pairs) - 1:
            return
        pairs[row, _KEY] = key
        pairs[0, _ROWS_USED] += 1
    if _shift_row(pairs[row], demand):
        pairs[0, _ROWS_EMPTIED] += 1


def _shift_group(group: Floats | list[float], volume: float) -> bool:
    """Returns whether the group is now empty."""
    before = group[_VOLUME]
    after = before + volume
    virtual = after - before
    group[_VOLUME] = after
    group[_ERROR] += 2 * abs((before - (after - virtual)) + (volume - virtual))
    group[_REQUESTS] += 1 if volume > 0 else -1
    if group[_REQUESTS] > 0:
        return False
    group[_VOLUME] = group[_ERROR] = 0
    return True


_shift_row = inlined(_shift_group)


@inlined
def _row_of(pairs: Floats, key: int) -> int:
    mask = len(pairs) - 2
    row = ((key * 0x2545F4914F6CDD1D) >> 32) & mask
    while pairs[1 + row, _KEY] != 0 and pairs[1 + row, _KEY] != key:
        row = (row + 1) & mask
    return 1 + row


@in_place
def _copy_pairs(pairs: Floats, kept: Floats) -> None:
    for old in range(len(kept)):
        row = _row_of(pairs, int(kept[old, _KEY]))
        for column in range(4):
            pairs[row, column] = kept[old, column]
    pairs[0, _ROWS_USED] = len(kept)
