"""The compiled steps, which both the rules and the runs take. Nothing else changes a load.

Each gives the marginal cost. One that puts a row needs `active.has_room`, and `admit` needs room in
the ids and the pairs as well.
"""

from typing import NamedTuple

from gnd_worker.compiled import exact_sum
from gnd_worker.compiled.kernels import Floats, Ints, as_long, in_place, inlined
from gnd_worker.engine.ledger.demands import shift_pair
from gnd_worker.engine.registry import id_index
from gnd_worker.engine.registry.id_index import IdTables
from gnd_worker.loads import active
from gnd_worker.loads.active import PLACE, PLAIN, SPLIT, ActiveTable, Header, PlacedColumns
from gnd_worker.loads.load_state import (
    ARRIVALS,
    FLOOR,
    GUARD_INTERVENTIONS,
    LEAST_WEIGHT,
    OWN_PRICE,
    ROOM_FREED,
    SPENT,
    TOTAL_DEMAND,
    UNSAVED,
    LoadState,
    refresh,
)
from gnd_worker.oracles.graph import Graph
from gnd_worker.oracles.paths.cheapest import way_from
from gnd_worker.problem.footprint import Footprint


class Tables(NamedTuple):
    """All that a step changes."""

    state: LoadState
    active: ActiveTable
    ids: IdTables
    pairs: Floats


class FootprintScratch(NamedTuple):
    """Memory for one footprint, as long as the longest."""

    weights: Floats
    ways: Ints


@inlined
def admit(tables: Tables, slot: int, id_hash: int, footprint: Footprint, header: Header) -> float:
    """Place a new request, whose slot is above all so far."""
    active.put(tables.active, slot, footprint.resources, footprint.demand, header)
    id_index.insert(tables.ids, id_hash, slot)
    tables.state.tally[ARRIVALS] += 1
    _count(tables.pairs, header, footprint.demand)
    return _shift(tables.state, footprint, 1.0)


@inlined
def lift(tables: Tables, footprint: Footprint) -> float:
    """Return a request's loads, so that it can be placed again or ended."""
    return _shift(tables.state, footprint, -1.0)


@inlined
def put_back(tables: Tables, slot: int, footprint: Footprint, header: Header) -> float:
    """Place a lifted or parked request."""
    table = tables.active
    row = active.row_of(table, slot)
    place, was = table.chains[row, PLACE], table.demands[row]
    active.put(table, slot, footprint.resources, footprint.demand, header)
    tables.state.totals[ROOM_FREED] += table.chains[row, PLACE] != place
    if footprint.demand != was:
        _count_resize(tables, row, footprint.demand, was)
    return _shift(tables.state, footprint, 1.0)


@inlined
def park(tables: Tables, slot: int, no_resources: Ints) -> None:
    """Take a lifted request out of the index."""
    row = active.row_of(tables.active, slot)
    header = active.header_at(tables.active, row)
    active.put(tables.active, slot, no_resources, tables.active.demands[row], header)
    tables.state.totals[ROOM_FREED] += 1


@inlined
def end(tables: Tables, slot: int) -> None:
    """Forget a lifted or parked request. Its id is retired with its last reply."""
    row = active.row_of(tables.active, slot)
    _count(tables.pairs, active.header_at(tables.active, row), -tables.active.demands[row])
    active.end_row(tables.active, row)
    tables.state.totals[ROOM_FREED] += 1


@in_place
def resize(tables: Tables, slot: int, old: Footprint, new: Footprint) -> float:
    """Change a request's loads where they are."""
    state, marginal_cost = tables.state, 0.0
    _shift_ways(state, old, -1.0)
    _shift_ways(state, new, 1.0)
    for index in range(len(old.resources)):
        resource = as_long(old.resources[index])
        exact_sum.enter(state.load_sums, resource, -old.weights[index])
        marginal_cost += _add_load(state, resource, new.weights[index])
    exact_sum.enter(state.totals, TOTAL_DEMAND, -old.demand)
    exact_sum.enter(state.totals, TOTAL_DEMAND, new.demand)
    _count_resize(tables, active.row_of(tables.active, slot), new.demand, old.demand)
    return marginal_cost


@inlined
def count_decision(tally: Floats, price: float, floor: float, own: float, overruled: bool) -> None:
    """Add a choice to the sums of the proof."""
    tally[SPENT] += price
    tally[FLOOR] += floor
    tally[OWN_PRICE] += own
    tally[GUARD_INTERVENTIONS] += overruled


@inlined
def restore(tables: Tables, slot: int, footprint: Footprint, header: Header) -> None:
    """Enter a stored request. The loads of resources are stored themselves; those of ways not."""
    active.put(tables.active, slot, footprint.resources, footprint.demand, header)
    _count(tables.pairs, header, footprint.demand)
    _shift_ways(tables.state, footprint, 1.0)


@in_place
def restore_each(
    tables: Tables,
    graph: Graph,
    scratch: FootprintScratch,
    rows: PlacedColumns,
    span: tuple[int, int],
) -> int:
    """`restore` the rows in this span, which have even footprints. Gives the first not done."""
    for row in range(span[0], span[1]):
        resources = rows.resources[rows.starts[row] : rows.starts[row + 1]]
        if not active.has_room(tables.active, len(resources)):
            return row
        source, target = as_long(rows.sources[row]), as_long(rows.targets[row])
        footprint = even_footprint(tables, graph, scratch, source, resources, rows.demands[row])
        restore(
            tables, rows.slots[row], footprint, Header(source, target, as_long(rows.forms[row]))
        )
    return span[1]


@inlined
def even_footprint(
    tables: Tables,
    graph: Graph,
    scratch: FootprintScratch,
    node: int,
    resources: Ints,
    demand: float,
) -> Footprint:
    """The demand on each resource. On a duplex network they must be a path from the node."""
    weights, ways = scratch.weights[: len(resources)], 0
    weights.fill(demand)
    while ways < len(resources) and 2 * resources[ways] < len(tables.state.way_loads):
        link = resources[ways]
        scratch.ways[ways] = way_from(graph, link, node)
        node = as_long(graph.link_source[link] + graph.link_target[link] - node)
        ways += 1
    return Footprint(demand, resources, weights, scratch.ways[:ways], weights[:ways])


@in_place
def _shift(state: LoadState, footprint: Footprint, sign: float) -> float:
    marginal_cost = 0.0
    _shift_ways(state, footprint, sign)
    for index in range(len(footprint.resources)):
        weight = sign * footprint.weights[index]
        marginal_cost += _add_load(state, as_long(footprint.resources[index]), weight)
        if 0 < weight < state.tally[LEAST_WEIGHT]:
            state.tally[LEAST_WEIGHT] = weight
    exact_sum.enter(state.totals, TOTAL_DEMAND, sign * footprint.demand)
    return marginal_cost


@inlined
def _shift_ways(state: LoadState, footprint: Footprint, sign: float) -> None:
    """It comes before the loads of the same links change, which refreshes the room of each way."""
    for index in range(len(footprint.ways)):
        way = as_long(footprint.ways[index])
        exact_sum.enter(state.way_sums, way, sign * footprint.way_weights[index])


@inlined
def _add_load(state: LoadState, resource: int, weight: float) -> float:
    exact_sum.enter(state.load_sums, resource, weight)
    if not state.facts[resource, UNSAVED]:
        state.facts[resource, UNSAVED] = 1
        state.unsaved[0] += 1
        state.unsaved[state.unsaved[0]] = resource
    return refresh(state, resource)


@inlined
def _count(pairs: Floats, header: Header, demand: float) -> None:
    if header.form in (PLAIN, SPLIT):
        shift_pair(pairs, header.source, header.target, demand)


@inlined
def _count_resize(tables: Tables, row: int, demand: float, was: float) -> None:
    header = active.header_at(tables.active, row)
    _count(tables.pairs, header, -was)
    _count(tables.pairs, header, demand)
    tables.active.demands[row] = demand
    tables.state.tally[ARRIVALS] += 1
    tables.state.totals[ROOM_FREED] += demand < was
