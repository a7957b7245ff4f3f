"""One pass of block-coordinate Frank-Wolfe (Lacoste-Julien, Jaggi, Schmidt and Pletscher, 2013).

It minimises the sum of the costs' convex envelopes: g above a resource's knee, and the tangent
there below it. Each block of rows in turn moves towards its cheapest replies, as far as pays.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints, in_place, inlined
from gnd_worker.oracles.graph import Graph
from gnd_worker.problem.bill import Costs
from gnd_worker.relaxation.path_tree import TreeScratch
from gnd_worker.relaxation.row_oracle import serve
from gnd_worker.relaxation.rows import Rows
from gnd_worker.relaxation.walls import Walls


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
