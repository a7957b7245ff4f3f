"""A policy's choice for a simple request, within the preferred room, in one compiled call."""

import math
from typing import NamedTuple

from gnd_worker.compiled import exact_sum
from gnd_worker.compiled.kernels import Floats, Ints, as_index, as_long, in_place, inlined
from gnd_worker.compiled.splice import spliced
from gnd_worker.loads.load_state import TOTAL_DEMAND, LoadState
from gnd_worker.oracles.graph import Graph
from gnd_worker.oracles.paths.cheapest import NODES_SETTLED, PathScratch, find_path, way_from
from gnd_worker.oracles.paths.guide import Guide
from gnd_worker.oracles.paths.pairs import find_pair
from gnd_worker.oracles.tariff import (
    ALSO_DARK,
    ALSO_LIT,
    PLANNED_ONLY,
    ROOM,
    SLOPE,
    PriceQuery,
    Tariff,
    price_of,
)
from gnd_worker.policies.guard import guard_allows, guarded_price
from gnd_worker.policies.stages import stage_for

# What is searched for: a path that keeps off what is listed, two paths, or a listed option.
PATH, LINK_PAIR, NODE_PAIR, OPTION = range(4)
END_OF_OPTION = -1


class Chooser(NamedTuple):
    """A policy's `ChoiceRule`, and the memory that its searches use."""

    graph: Graph
    scratch: PathScratch
    guide: Guide
    plan_guide: Guide
    spare_prices: Floats
    spare_resources: Ints
    """Both are as long as the longest reply."""
    stage_limits: Floats
    is_guarded: bool
    proof_holds: bool


class SimpleTask(NamedTuple):
    search: int
    source: int
    target: int
    demand: float
    listed: Ints


@inlined
def stage_at(chooser: Chooser, state: LoadState, more: float) -> int:
    """The stage of the plan, with this much more demand."""
    if len(chooser.stage_limits) <= 1:
        return 0
    return stage_for(chooser.stage_limits, exact_sum.value(state.totals, TOTAL_DEMAND) + more)


@inlined
def has_room(state: LoadState, graph: Graph, node: int, resources: Ints, weight: float) -> bool:
    """Whether this much more stays within the utilisation limit, and off drained links."""
    for resource in resources:
        room = state.tariff.rows[resource, ROOM]
        if 2 * resource < len(state.way_loads):
            room = state.tariff.way_room[way_from(graph, resource, node)]
            node = as_long(graph.link_source[resource] + graph.link_target[resource] - node)
        if weight > room:
            return False
    return True


@spliced
def decide(
    chooser: Chooser, state: LoadState, task: SimpleTask, found: Ints
) -> tuple[int, float, float, bool]:
    """Write the resources. Gives their number, their price, the cheapest price, and whether the
    plan was overruled. The price is infinite if it finds none, and `Policy.decide` may.
    """
    demand, has_plan = task.demand, len(chooser.stage_limits) > 0
    # The proof needs the cheapest reply of all, so while it holds the search ignores capacities.
    own = PriceQuery(demand, not chooser.proof_holds, 0.0, ALSO_DARK)
    floor, count = math.inf, 0
    if chooser.is_guarded or not has_plan:
        floor, count = _cheapest(chooser, state.tariff, chooser.guide, own, task, found)
        if floor == math.inf or not (
            own.must_fit or has_room(state, chooser.graph, task.source, found[:count], demand)
        ):
            return 0, math.inf, math.inf, False
        if not has_plan:
            return count, floor, floor, False

    stage, planned = float(stage_at(chooser, state, demand)), chooser.spare_resources
    price, length = math.inf, 0
    for reach in range(ALSO_LIT if chooser.is_guarded else PLANNED_ONLY, ALSO_DARK + 1):
        if price == math.inf:
            query, guide = PriceQuery(demand, True, stage, reach), chooser.plan_guide
            price, length = _cheapest(chooser, state.plan_tariff, guide, query, task, planned)
    if chooser.is_guarded and price < math.inf:
        chooser.spare_prices[:length].fill(demand)
        price = guarded_price(state, planned[:length], chooser.spare_prices)
        if not guard_allows(state.tally, price, floor):
            return count, floor, floor, True
    for index in range(length):
        found[index] = planned[index]
    return length, price, floor if chooser.is_guarded else price, False


@spliced
def _cheapest(
    chooser: Chooser,
    tariff: Tariff,
    guide: Guide,
    query: PriceQuery,
    task: SimpleTask,
    found: Ints,
) -> tuple[float, int]:
    search, source, target, _, listed = task
    if search in (LINK_PAIR, NODE_PAIR):
        # Its searches go over the whole network, and a run must end in time.
        chooser.scratch.counters[NODES_SETTLED] += 4 * len(chooser.graph.node_resource)
        ends = source, target
        return find_pair(chooser.graph, tariff, query, ends, search == NODE_PAIR, found)
    if search == OPTION:
        return _cheapest_option(tariff, query, listed, found[: len(chooser.spare_resources)])
    if len(listed) > len(chooser.spare_prices):
        return math.inf, 0
    # What is avoided is closed for this one search.
    for index in range(len(listed)):
        chooser.spare_prices[index] = tariff.rows[listed[index], SLOPE]
        tariff.rows[listed[index], SLOPE] = math.inf
    path = find_path(chooser.graph, tariff, query, guide, chooser.scratch, source, target, found)
    for index in range(len(listed)):
        tariff.rows[listed[index], SLOPE] = chooser.spare_prices[index]
    return path


@in_place
def _cheapest_option(
    tariff: Tariff, query: PriceQuery, options: Ints, found: Ints
) -> tuple[float, int]:
    """The first of equally cheap ones wins."""
    least, first, end = math.inf, 0, 0
    price, start = 0.0, 0
    for index in range(len(options)):
        if options[index] != END_OF_OPTION:
            price += price_of(tariff, as_index(options[index]), query)
            continue
        if price < least:
            least, first, end = price, start, index
        price, start = 0.0, index + 1
    if end - first > len(found):
        return math.inf, 0
    for index in range(first, end):
        found[index - first] = options[index]
    return least, end - first
