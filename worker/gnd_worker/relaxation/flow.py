"""A workload spread over the network as a fluid, which bounds and plans both improve."""

from collections.abc import Iterator
from copy import copy
from typing import Self

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats
from gnd_worker.oracles.graph import Graph
from gnd_worker.problem.bill import Bill
from gnd_worker.relaxation.path_tree import new_scratch
from gnd_worker.relaxation.rows import CHOICE, ROUTES, Rows
from gnd_worker.relaxation.sweep import FLOW, SweepState, sweep
from gnd_worker.relaxation.walls import Walls, by_way, no_walls


class Flow:
    """The loads of each block of rows. They start as a guess, which the first sweep replaces."""

    def __init__(
        self,
        graph: Graph,
        bill: Bill,
        rows: Rows,
        spare_work: int,
        *,
        guess: Floats | None = None,
        base: Floats | None = None,
        walls: Walls | None = None,
    ) -> None:
        """`base` is load that is there already, and stays. Walls by way do not count it.

        A step adds one reply to a row's mixture, and a row with much of the volume needs many. So
        each sweep spends up to `spare_work` on further steps for those.
        """
        if guess is None:
            hops = max(1.0, 0.6 * len(graph.node_resource) ** 0.5)
            guess = np.full(bill.size, rows.item_volume.sum() * hops / bill.size)
        self.graph, self.bill, self.rows = graph, bill, rows
        self._walls = walls or no_walls(bill.size)
        columns = len(self._walls.foot)
        self._searched = by_way(graph, rows, bill.size) if columns > bill.size else (graph, rows)
        self.scratch = new_scratch(graph, columns)
        self.closed: Flags = np.zeros(bill.size, np.bool_)
        self.knees: Floats = np.zeros(bill.size)
        self._base: Floats = np.zeros(bill.size) if base is None else base
        self.floors: Floats = np.zeros(len(rows.item_volume))
        count = len(rows.kind)
        blocks = max(1, min(count, FLOW.most_blocks, FLOW.most_block_numbers // columns))
        self._block_end = (np.arange(1, blocks + 1) * count // blocks).astype(np.int32)
        volume = np.add.reduceat(rows.item_volume, rows.item_start[[0, *self._block_end[:-1]]])
        self._way_loads: Floats = np.zeros(columns - bill.size)
        self._block_loads = np.outer(volume / volume.sum(), np.append(guess, self._way_loads))
        self._replace = np.ones(blocks, np.bool_)
        steps = max(FLOW.further_steps, 2 * int(np.diff(rows.list_start).max()))
        steps = min(steps, spare_work * blocks // self.sweep_work())
        self._repeats = (steps * (volume / volume.sum())).astype(np.int32)
        self.loads: Floats = self._base + guess

    @property
    def work(self) -> int:
        """Done so far by this flow and its copies."""
        return int(self.scratch.work[0])

    def count_work(self, amount: int) -> None:
        self.scratch.work[0] += amount

    def sweep_work(self) -> int:
        """About how much work one sweep takes, without further steps."""
        kind = self.rows.kind
        searches = np.where(kind == ROUTES, 1, FLOW.searches_a_tree)[kind != CHOICE].sum()
        size = len(self.graph.node_resource) + len(self.graph.out_node)
        return int(searches * size + len(self.rows.entry_factor) + self._block_loads.size // 2) + 1

    def copy(self) -> Self:
        twin = copy(self)
        twin._block_loads, twin._replace = self._block_loads.copy(), self._replace.copy()
        twin.floors = self.floors.copy()
        return twin

    def close(self, closed: Flags) -> None:
        """Keep off exactly these resources from the next sweep on."""
        self._replace |= self._block_loads[:, np.flatnonzero(closed & ~self.closed)].any(axis=1)
        self.closed = closed

    @property
    def columns(self) -> Floats:
        """The loads by column, as `walls` numbers them."""
        return np.concatenate((self.loads, self._way_loads))

    def wall_cost(self) -> float:
        """What the loads pay for coming close to their limits, or passing them."""
        return self._walls.cost(self.columns)

    def sweep(self, prices: Floats | None = None) -> Iterator[None]:
        """Improve every block once, pausing after each short step.

        With `prices`, `floors` is afterwards proven for them.
        """
        certify = prices is not None
        size, loads = self.bill.size, np.concatenate((self.loads, self._way_loads))
        if prices is None:
            prices = self.bill.slope(np.maximum(self.loads, self.knees))
            prices += self._walls.slope(loads)[:size]
        state = SweepState(
            self._block_end,
            self._block_loads,
            self._replace,
            self._repeats * np.int32(not certify),
            loads,
            self.knees,
            self._walls,
            np.concatenate((np.where(self.closed, np.inf, prices), self._way_loads)),
            np.zeros(len(loads)),
            self.floors,
        )
        graph, rows = self._searched
        row, fixed = 0, (graph, self.bill.costs, rows)
        while row < len(self.rows.kind):
            row = sweep(*fixed, state, row, certify, self.work + FLOW.step_work, self.scratch)
            self.count_work(FLOW.call_work)
            yield
        # Summed afresh, so that an unused resource is at a true 0.
        loads = self._block_loads.sum(axis=0)
        self.loads, self._way_loads = self._base + loads[:size], loads[size:]

    def improve(self, sweeps: int) -> None:
        """Whole sweeps, with no pause."""
        for _ in range(sweeps):
            for _ in self.sweep():
                pass
