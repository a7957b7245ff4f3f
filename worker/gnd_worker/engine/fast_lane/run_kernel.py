"""Takes steps one after another, as `lifecycle` would, and stops at any that needs more."""

import math
from typing import NamedTuple

from gnd_worker.compiled.kernels import Floats, as_long, in_place
from gnd_worker.compiled.splice import spliced
from gnd_worker.engine.fast_lane.decide import Wanted, decide, stage_at
from gnd_worker.engine.fast_lane.loading import any_dark, resize, shift
from gnd_worker.engine.fast_lane.steps import (
    CHOICE,
    MOVE,
    PAIRS,
    RELEASE,
    RESIZE,
    ROUTE,
    Deciding,
    Run,
    Steps,
)
from gnd_worker.engine.registry import id_index
from gnd_worker.engine.registry.id_index import IdTables
from gnd_worker.loads import active, places
from gnd_worker.loads.active import EVEN, OPAQUE, PLACE, PLAIN, ActiveTable
from gnd_worker.loads.demands import shift_pair
from gnd_worker.loads.load_state import (
    ARRIVALS,
    LoadState,
    count_decision,
    would_overflow,
)
from gnd_worker.loads.places import NONE
from gnd_worker.model.limits import MAX_MAGNITUDE
from gnd_worker.oracles.paths.cheapest import NODES_SETTLED
from gnd_worker.oracles.paths.guide import is_due

# Why a call ends. The last three leave the next step untaken.
_GOING, PAUSED, SWITCHED, NEEDS_MORE, NEEDS_ROOM, NEEDS_GUIDE = range(6)
# A run ends after some milliseconds' work, so that its caller can look at the time.
_NODES_A_RUN = 400_000


class Tables(NamedTuple):
    """All that a step changes."""

    state: LoadState
    active: ActiveTable
    ids: IdTables
    pairs: Floats


class Limits(NamedTuple):
    """Of one run."""

    first: int
    end: int
    first_sequence: int
    most_resources: int
    """A reply with more might be too long."""
    may_unload: bool
    """False until the proof has been withdrawn, which the general path does with the reason."""
    watches_links: bool
    """Whether to stop after a step that lights or darkens a link, or changes the plan's stage."""


@in_place
def take_steps(
    deciding: Deciding, tables: Tables, steps: Steps, run: Run, limits: Limits, done: int
) -> tuple[int, int]:
    """Go on after `done` steps of the run. Gives how many are done then, and why no more."""
    state = tables.state
    while limits.first + done < limits.end:
        row, free = limits.first + done, run.resources[run.starts[done] :]
        if len(free) < len(run.spare) or deciding.scratch.counters[NODES_SETTLED] > _NODES_A_RUN:
            break
        if is_due(deciding.guide) or is_due(deciding.plan_guide):
            return done, NEEDS_GUIDE
        action, stage = steps.actions[row], stage_at(deciding, state, 0.0)
        if action > MOVE or ((action > CHOICE or action in PAIRS) and not limits.may_unload):
            return done, NEEDS_MORE
        if action != MOVE and id_index.find(tables.ids.table, steps.id_hashes[row], 0):
            return done, NEEDS_MORE
        if action in (RELEASE, RESIZE):
            outcome = _change(deciding, tables, steps, run, limits, done)
        else:
            outcome = _place(deciding, tables, steps, run, limits, done)
        if outcome > SWITCHED:
            return done, outcome
        done += 1
        if limits.watches_links and (
            outcome == SWITCHED or stage != stage_at(deciding, state, 0.0)
        ):
            return done, SWITCHED
    return done, PAUSED


@spliced
def _place(
    deciding: Deciding, tables: Tables, steps: Steps, run: Run, limits: Limits, done: int
) -> int:
    """A new request, or one that a failure moves."""
    state, graph, row = tables.state, deciding.graph, limits.first + done
    action, free = steps.actions[row], run.resources[run.starts[done] :]
    listed = steps.lists[steps.list_starts[row] : steps.list_starts[row + 1]]
    cells, old, refund = tables.active.places.cells, listed[:0], 0.0
    if action == MOVE:
        slot = steps.subjects[row]
        held = active.row_of(tables.active, slot)
        place = tables.active.chains[held, PLACE]
        if cells[place + places.FORM] != PLAIN:
            return NEEDS_MORE
        source = as_long(cells[place + places.SOURCE])
        target = as_long(cells[place + places.TARGET])
        demand, form = tables.active.demands[held], PLAIN
        old = cells[place + places.HEADER : places.end_of(cells, place)]
        refund = shift(deciding, state, run, source, old, -demand)
    else:
        slot, demand = limits.first_sequence + done, steps.demands[row]
        source, target = max(steps.sources[row], NONE), max(steps.targets[row], NONE)
        form = PLAIN if action == ROUTE else OPAQUE if action in PAIRS else EVEN

    wanted = Wanted(as_long(action), source, target, demand, listed)
    count, price, floor, overruled = decide(deciding, state, wanted, run, free)
    resources, outcome = free[:count], _GOING
    run.starts[done + 1] = run.starts[done] + count
    run.weights[:count].fill(demand)
    in_range = price <= MAX_MAGNITUDE and floor <= MAX_MAGNITUDE and count <= limits.most_resources
    if not in_range or would_overflow(state, resources, run.weights, demand):
        outcome = NEEDS_MORE
    elif not active.put(tables.active, slot, resources, demand, source, target, form):
        outcome = NEEDS_ROOM
    if outcome != _GOING:
        if action == MOVE:
            shift(deciding, state, run, source, old, demand)
        return outcome

    if limits.watches_links and any_dark(state, resources):
        outcome = SWITCHED
    count_decision(state.tally, price, floor, floor, overruled)
    marginal_cost = shift(deciding, state, run, source, resources, demand)
    run.marginal_costs[done] = refund + marginal_cost
    run.slots[done], run.sources[done] = slot, source
    if action != MOVE:
        state.tally[ARRIVALS] += 1
        id_index.insert(tables.ids, steps.id_hashes[row], slot)
    if action == ROUTE:
        shift_pair(tables.pairs, graph, source, target, demand)
    return outcome


@spliced
def _change(
    deciding: Deciding, tables: Tables, steps: Steps, run: Run, limits: Limits, done: int
) -> int:
    """A release, or a resize that stays where it is."""
    state, graph, row = tables.state, deciding.graph, limits.first + done
    slot = id_index.find(tables.ids.table, steps.subjects[row], 0)
    held = active.row_of(tables.active, slot)
    if held == NONE:
        return NEEDS_MORE
    cells, place = tables.active.places.cells, tables.active.chains[held, PLACE]
    source, target = as_long(cells[place + places.SOURCE]), as_long(cells[place + places.TARGET])
    form, was = cells[place + places.FORM], tables.active.demands[held]
    resources = cells[place + places.HEADER : places.end_of(cells, place)]
    has_unknown_ways = source == NONE and len(state.way_loads) > 0
    if form == OPAQUE or has_unknown_ways or len(resources) > limits.most_resources:
        return NEEDS_MORE

    demand = steps.demands[row]
    if steps.actions[row] == RELEASE:
        run.marginal_costs[done] = shift(deciding, state, run, source, resources, -was)
        active.end_row(tables.active, held)
        id_index.remove(tables.ids, steps.subjects[row], slot)
        id_index.add_finished(tables.ids, steps.subjects[row])
    else:
        run.marginal_costs[done] = resize(deciding, state, run, source, resources, was, demand)
        if math.isnan(run.marginal_costs[done]):
            return NEEDS_MORE
        tables.active.demands[held] = demand
        state.tally[ARRIVALS] += 1
    id_index.add_finished(tables.ids, steps.id_hashes[row])
    if form == PLAIN:
        shift_pair(tables.pairs, graph, source, target, -was)
        if demand > 0:
            shift_pair(tables.pairs, graph, source, target, demand)
    start = run.starts[done]
    for index in range(len(resources)):
        run.resources[start + index] = resources[index]
    run.starts[done + 1] = start + len(resources)
    run.slots[done], run.forms[done], run.former_demands[done] = slot, form, was
    return SWITCHED if limits.watches_links and any_dark(state, resources) else _GOING
