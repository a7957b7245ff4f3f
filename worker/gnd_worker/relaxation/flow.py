"""A workload spread over the network as a fluid, which bounds and plans both improve.

A sweep is one pass of block-coordinate Frank-Wolfe (Lacoste-Julien, Jaggi, Schmidt and Pletscher,
2013). It minimises the sum of the costs' convex envelopes: g above a resource's knee, and the
tangent there below it. Each block of rows moves towards its cheapest replies, if that pays.
"""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints, in_place, inlined
from gnd_worker.oracles.graph import Graph
from gnd_worker.problem.bill import Bill, Costs
from gnd_worker.relaxation.path_tree import TreeScratch, new_scratch
from gnd_worker.relaxation.row_oracle import serve
from gnd_worker.relaxation.rows import CHOICE, ROUTES, Rows
from gnd_worker.relaxation.walls import Walls, by_way, no_walls


class FlowTuning(NamedTuple):
    """Work is in nodes and arcs visited. Not tuned, but for the time that is given."""

    step_work: int = 200_000  # For one call of the kernel: a few milliseconds.
    call_work: int = 2_500  # Counted for the Python code of that call.
    further_steps: int = 48  # Shared among the blocks of a sweep, by volume.
    most_blocks: int = 128  # That the rows are split into.
    most_block_numbers: int = 2_000_000  # Blocks times columns, which bounds the memory.
    searches_a_tree: int = 4  # What a tree is expected to take, in searches for paths.
    line_search_steps: int = 24  # For the length of one step.


FLOW = FlowTuning()


class SweepState(NamedTuple):
    """Block b holds the rows from block_end[b - 1] to block_end[b]. Loads are by column."""

    block_end: Ints
    block_loads: Floats
    replace: Flags
    """By block: its loads are a guess or use a closed resource, so the next step is a whole one."""
    repeats: Ints
    """By block: how many more steps it gets in this pass."""
    loads: Floats
    knees: Floats
    walls: Walls
    prices: Floats
    """Infinite for a closed resource."""
    trial: Floats
    floors: Floats


@in_place
def sweep(
    graph: Graph,
    costs: Costs,
    rows: Rows,
    state: SweepState,
    row: int,
    certify: bool,
    until: int,
    scratch: TreeScratch,
) -> int:
    """Go on from `row` until the work counter reaches `until`, and return the next row.

    With `certify` the prices stay as they are, so that all floors hold for the same prices.
    """
    block = 0
    _price_ways(state, len(state.knees))
    while row < len(rows.kind) and scratch.work[0] < until:
        serve(graph, rows, row, state.prices, certify, state.trial, state.floors, scratch)
        row += 1
        while state.block_end[block] < row:
            block += 1
        if state.block_end[block] == row:
            moved = _step(costs, state, block, certify)
            scratch.work[0] += len(state.loads) // 2
            if moved and state.repeats[block] > 0:
                state.repeats[block] -= 1
                row = state.block_end[block - 1] if block else 0
    return row


@in_place
def _step(costs: Costs, state: SweepState, block: int, keep_prices: bool) -> bool:
    own, change = state.block_loads[block], state.trial
    resources = len(state.knees)
    for way in range(len(change) - resources):
        change[way // 2] += change[resources + way]
    for resource in range(len(change)):
        change[resource] -= own[resource]
    length = 1.0 if state.replace[block] else _best_length(costs, state)
    state.replace[block] = False
    for resource in range(len(change)):
        if change[resource] != 0:
            own[resource] = max(own[resource] + length * change[resource], 0.0)
            load = max(state.loads[resource] + length * change[resource], 0.0)
            state.loads[resource] = load
            if not keep_prices and state.prices[resource] < np.inf:
                state.prices[resource] = _slope(costs, state, resource, load)
            change[resource] = 0.0
    _price_ways(state, resources)
    return length > 0


@in_place
def _best_length(costs: Costs, state: SweepState) -> float:
    """Near the root of the derivative: secant steps, with halving where they stall."""
    low, high = 0.0, 1.0
    start = at_low = _derivative(costs, state, low)
    if not start < 0:
        return 0.0
    at_high = _derivative(costs, state, high)
    if at_high <= 0:
        return 1.0
    for attempt in range(FLOW.line_search_steps):
        length = low + (high - low) * at_low / (at_low - at_high)
        if attempt % 3 == 2 or not low < length < high:
            length = (low + high) / 2
        value = _derivative(costs, state, length)
        if abs(value) < -0.1 * start:
            return length
        if value < 0:
            low, at_low = length, value
        else:
            high, at_high = length, value
    return low


@in_place
def _derivative(costs: Costs, state: SweepState, length: float) -> float:
    total = 0.0
    for resource in range(len(state.trial)):
        change = state.trial[resource]
        if change != 0:
            load = state.loads[resource] + length * change
            total += change * _slope(costs, state, resource, load)
    return total


@inlined
def _price_ways(state: SweepState, resources: int) -> None:
    for column in range(resources, len(state.prices)):
        wall = _wall_slope(state.walls, column, state.loads[column])
        state.prices[column] = state.prices[(column - resources) // 2] + wall


@inlined
def _wall_slope(walls: Walls, column: int, load: float) -> float:
    slope: float = walls.steepness[column] * max(load - walls.foot[column], 0.0)
    return slope


@inlined
def _slope(costs: Costs, state: SweepState, resource: int, load: float) -> float:
    slope = _wall_slope(state.walls, resource, load)
    if resource >= len(state.knees):
        return slope
    load = max(load, state.knees[resource])
    for term in range(costs.term_start[resource], costs.term_start[resource + 1]):
        alpha = costs.alpha[term]
        power = load if alpha == 2 else load * load if alpha == 3 else load ** (alpha - 1)
        slope += costs.xi[term] * power * alpha
    return slope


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
