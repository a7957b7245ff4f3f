"""The compiled loop. It chooses as the policy would, and takes the ledger's own steps."""

import math
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints, Longs, as_long, in_place, inlined
from gnd_worker.compiled.splice import spliced
from gnd_worker.engine.ledger import steps as ledger
from gnd_worker.engine.ledger.steps import FootprintScratch, Tables, even_footprint
from gnd_worker.engine.reading.steps import (
    ASSIGN,
    BY_RULE,
    DRAIN,
    EXPIRE,
    MAX_RUN,
    MOVE,
    RELEASE,
    RESIZE,
    RETRY,
    Steps,
)
from gnd_worker.engine.registry import id_index
from gnd_worker.engine.writing.places import BACKUP_END, END, FIRST, SOURCE
from gnd_worker.loads import active, places
from gnd_worker.loads.active import OPAQUE, PLACE, PLAIN, Header
from gnd_worker.loads.load_state import LOAD, MEMBERS_CHANGED, LoadState, would_overflow
from gnd_worker.loads.places import NONE
from gnd_worker.model.limits import MAX_MAGNITUDE
from gnd_worker.oracles.graph import Graph
from gnd_worker.oracles.paths.cheapest import NODES_SETTLED, find_path
from gnd_worker.oracles.paths.guide import is_due, note_prices
from gnd_worker.oracles.tariff import ALSO_DARK, PriceQuery
from gnd_worker.policies.compiled_choice import Chooser, SimpleTask, decide, has_room, stage_at

# Why a call ends. The last three leave the next step untaken.
_GOING, PAUSED, SWITCHED, NEEDS_RULE, NEEDS_ROOM, NEEDS_GUIDE = range(6)
# What became of a step's request.
ASSIGNED, RELEASED, RESIZED, REROUTED, DROPPED, EXPIRED, PARKED = range(7)
# A run ends after some milliseconds' work, so that its caller can look at the time.
_NODES_A_RUN = 400_000


class Run(NamedTuple):
    """What a run did, a row for each step."""

    outcomes: Ints
    slots: Longs
    marginal_costs: Floats
    former_demands: Floats
    headers: Ints
    """The request's source, target and form."""
    places: Longs
    """Its new place within `resources`, as `PlaceWriter` takes it. There is one more row."""
    resources: Ints
    old: FootprintScratch
    new: FootprintScratch


def new_run(longest: int) -> Run:
    """For replies of up to so many resources. Memory that is not touched costs nothing."""
    return Run(
        np.empty(MAX_RUN, np.int32),
        np.empty(MAX_RUN, np.int64),
        np.empty(MAX_RUN),
        np.empty(MAX_RUN),
        np.empty((MAX_RUN, 3), np.int32),
        np.zeros((MAX_RUN + 1, 4), np.int64),
        np.empty(longest + 64 * MAX_RUN, np.int32),
        *(FootprintScratch(np.empty(longest), np.empty(longest, np.int32)) for _ in range(2)),
    )


class RunBounds(NamedTuple):
    """Which steps a run is to take, and what it may do."""

    first: int
    end: int
    first_sequence: int
    most_resources: int
    """A reply with more might be too long."""
    may_unload: bool
    """False until the proof has been withdrawn, which a rule does with the reason."""
    watches_links: bool
    """Whether to stop after a step that switches a link or a member, or the plan's stage."""
    may_wake: bool
    """False while a link is held without load, as a rule then looks for a way over that one."""
    fills_to_capacity: bool
    """Whether a request that the preferred room cannot take has no room at all."""
    parks_before: int
    """Up to this row, a request that a failure leaves without room is simply parked."""


@in_place
def take_steps(
    chooser: Chooser, tables: Tables, steps: Steps, run: Run, bounds: RunBounds, done: int
) -> tuple[int, int]:
    """Go on after `done` steps of the run. Gives how many are done then, and why no more."""
    longest = len(chooser.spare_resources)
    while bounds.first + done < bounds.end:
        row, is_full = bounds.first + done, run.places[done, FIRST] + longest > len(run.resources)
        if is_full or chooser.scratch.counters[NODES_SETTLED] > _NODES_A_RUN:
            break
        if is_due(chooser.guide) or is_due(chooser.plan_guide):
            return done, NEEDS_GUIDE
        action, stage = steps.actions[row], stage_at(chooser, tables.state, 0.0)
        ends_proof = action != ASSIGN or steps.forms[row] == OPAQUE
        if action == BY_RULE or (ends_proof and not bounds.may_unload):
            return done, NEEDS_RULE
        if action < MOVE and id_index.find(tables.ids.table, steps.id_hashes[row], 0):
            return done, NEEDS_RULE
        members_changed = tables.state.totals[MEMBERS_CHANGED]
        run.places[done + 1, FIRST] = run.places[done, FIRST]
        run.places[done, END] = run.places[done, BACKUP_END] = NONE
        if action in (RELEASE, RESIZE, EXPIRE):
            why = _change(chooser, tables, steps, run, bounds, done)
        elif active.has_room(tables.active, longest):
            why = _place(chooser, tables, steps, run, bounds, done)
        else:
            why = NEEDS_ROOM
        if why not in (_GOING, SWITCHED):
            return done, why
        done += 1
        why = SWITCHED if tables.state.totals[MEMBERS_CHANGED] != members_changed else why
        if bounds.watches_links and (
            why == SWITCHED or stage != stage_at(chooser, tables.state, 0.0)
        ):
            return done, SWITCHED
    return done, PAUSED


@spliced
def _place(
    chooser: Chooser, tables: Tables, steps: Steps, run: Run, bounds: RunBounds, done: int
) -> int:
    """A new request, or a plain route that a failure or a drain moves."""
    state, graph, row = tables.state, chooser.graph, bounds.first + done
    action = steps.actions[row]
    listed = steps.lists[steps.list_starts[row] : steps.list_starts[row + 1]]
    slot, demand, refund, former = bounds.first_sequence + done, steps.demands[row], 0.0, listed[:0]
    header = Header(
        as_long(steps.sources[row]), as_long(steps.targets[row]), as_long(steps.forms[row])
    )
    if action != ASSIGN:
        slot, refund = steps.subjects[row], steps.demands[row]
        held = active.row_of(tables.active, slot)
        header, demand = active.header_at(tables.active, held), tables.active.demands[held]
        if header.form != PLAIN:
            return NEEDS_RULE
        former = _resources_at(tables, held)
    old = even_footprint(tables, graph, run.old, header.source, former, demand)
    if action in (MOVE, DRAIN):
        refund = ledger.lift(tables, old)
        _note_fall(chooser, state, former, demand)

    task = SimpleTask(as_long(steps.searches[row]), header.source, header.target, demand, listed)
    free = run.resources[run.places[done, FIRST] :]
    count, price, floor, overruled = decide(chooser, state, task, free)
    new = even_footprint(tables, graph, run.new, header.source, free[:count], demand)
    in_range = price <= MAX_MAGNITUDE and floor <= MAX_MAGNITUDE and count <= bounds.most_resources
    outcome, why = ASSIGNED if action == ASSIGN else REROUTED, _GOING
    if not in_range or would_overflow(state, new.resources, new.weights, demand):
        is_cut_off = price == math.inf and action in (MOVE, RETRY)
        outcome = _without_place(chooser, state, task, action, bounds, row) if is_cut_off else NONE
    elif not bounds.may_wake and _any_dark(state, new.resources):
        outcome = NONE
    # A refusal tells of the room at its time, so no place is taken after a drop.
    is_after_drop = done > 0 and run.outcomes[done - 1] == DROPPED and action == RETRY
    if outcome == NONE or (outcome == REROUTED and is_after_drop):
        if action in (MOVE, DRAIN):
            ledger.put_back(tables, slot, old, header)
        return NEEDS_RULE if outcome == NONE else PAUSED

    if outcome == DROPPED:
        ledger.end(tables, slot)
    elif outcome == PARKED:
        ledger.park(tables, slot, former[:0])
    else:
        why = SWITCHED if bounds.watches_links and _any_dark(state, new.resources) else _GOING
        ledger.count_decision(state.tally, price, floor, floor, overruled)
        if action == ASSIGN:
            refund += ledger.admit(tables, slot, steps.id_hashes[row], new, header)
        else:
            refund += ledger.put_back(tables, slot, new, header)
        _note_fall(chooser, state, new.resources, -demand)
        _record_place(run, done, graph, header, count)
    _record(run, done, outcome, slot, refund, demand, header)
    return why


@spliced
def _without_place(
    chooser: Chooser, state: LoadState, task: SimpleTask, action: int, bounds: RunBounds, row: int
) -> int:
    """What becomes of a route that a failure has left with no path in the preferred room."""
    graph, any_path = chooser.graph, PriceQuery(task.demand, False, 0.0, ALSO_DARK)
    searching = chooser.guide, chooser.scratch, task.source, task.target, chooser.spare_resources
    if find_path(graph, state.tariff, any_path, *searching)[0] == math.inf:
        return DROPPED
    if not bounds.fills_to_capacity:
        return NONE
    return DROPPED if action == RETRY else PARKED if row < bounds.parks_before else NONE


@spliced
def _change(
    chooser: Chooser, tables: Tables, steps: Steps, run: Run, bounds: RunBounds, done: int
) -> int:
    """A release, a resize that stays where it is, or the end of a plain route's lease."""
    state, graph, row = tables.state, chooser.graph, bounds.first + done
    action, slot = steps.actions[row], steps.subjects[row]
    if action != EXPIRE:
        slot = id_index.find(tables.ids.table, steps.subjects[row], 0)
    held = active.row_of(tables.active, slot)
    if held == NONE:
        return NEEDS_RULE
    header, resources = active.header_at(tables.active, held), _resources_at(tables, held)
    has_unknown_ways = header.source == NONE and len(state.way_loads) > 0
    if header.form <= OPAQUE or has_unknown_ways or len(resources) > len(run.old.weights):
        return NEEDS_RULE
    if action == EXPIRE and header.form != PLAIN:
        return NEEDS_RULE
    was, demand = tables.active.demands[held], steps.demands[row]
    old = even_footprint(tables, graph, run.old, header.source, resources, was)
    if action != RESIZE:
        outcome = RELEASED if action == RELEASE else EXPIRED
        marginal_cost = ledger.lift(tables, old)
        ledger.end(tables, slot)
    else:
        run.new.weights[: len(resources)].fill(demand - was)
        fits = demand <= was or has_room(state, graph, header.source, resources, demand - was)
        if not fits or would_overflow(state, resources, run.new.weights, demand):
            return NEEDS_RULE
        new = even_footprint(tables, graph, run.new, header.source, resources, demand)
        outcome, marginal_cost = RESIZED, ledger.resize(tables, slot, old, new)
    _note_fall(chooser, state, resources, was - demand)
    _record(run, done, outcome, slot, marginal_cost, was, header)
    if action == EXPIRE:
        return _GOING
    if action == RELEASE:
        id_index.retire(tables.ids, steps.subjects[row], slot)
    id_index.retire(tables.ids, steps.id_hashes[row], as_long(0))
    return SWITCHED if bounds.watches_links and _any_dark(state, resources) else _GOING


@spliced
def _record(
    run: Run, done: int, outcome: int, slot: int, cost: float, demand: float, header: Header
) -> None:
    run.outcomes[done], run.slots[done] = outcome, slot
    run.marginal_costs[done], run.former_demands[done] = cost, demand
    run.headers[done, 0], run.headers[done, 1], run.headers[done, 2] = header


@spliced
def _record_place(run: Run, done: int, graph: Graph, header: Header, count: int) -> None:
    place = run.places[done]
    run.places[done + 1, FIRST] = place[END] = place[FIRST] + count
    place[SOURCE], node = header.source, header.source
    if header.form == OPAQUE:
        place[END], place[BACKUP_END] = place[FIRST], place[END]
        while node != header.target:
            link = run.resources[place[END]]
            node = as_long(graph.link_source[link] + graph.link_target[link] - node)
            place[END] += 1


@spliced
def _resources_at(tables: Tables, row: int) -> Ints:
    cells, place = tables.active.places.cells, as_long(tables.active.chains[row, PLACE])
    return cells[place + places.HEADER : places.end_of(cells, place)]


@inlined
def _any_dark(state: LoadState, resources: Ints) -> bool:
    """Whether one of them has no load."""
    for resource in resources:  # noqa: SIM110 (numba has no generators)
        if state.facts[resource, LOAD] == 0:
            return True
    return False


@inlined
def _note_fall(chooser: Chooser, state: LoadState, resources: Ints, fall: float) -> None:
    note_prices(chooser.guide, state.tariff, resources, fall)
    note_prices(chooser.plan_guide, state.plan_tariff, resources, fall)
