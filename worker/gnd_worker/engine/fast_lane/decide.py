"""Where a request goes, as `Policy.decide` would have it, if there is room within the limit."""

import math
from typing import NamedTuple

from gnd_worker.compiled import exact_sum
from gnd_worker.compiled.kernels import Ints, as_index, as_long, in_place, inlined
from gnd_worker.compiled.splice import spliced
from gnd_worker.engine.fast_lane.loading import is_welcome
from gnd_worker.engine.fast_lane.steps import END_OF_OPTION, NODE_PAIR, PAIRS, Deciding, Run
from gnd_worker.loads.load_state import TOTAL_DEMAND, LoadState
from gnd_worker.oracles.paths.cheapest import NODES_SETTLED, find_path
from gnd_worker.oracles.paths.guide import Guide
from gnd_worker.oracles.paths.pairs import find_pair
from gnd_worker.oracles.tariff import (
    ALSO_DARK,
    ALSO_LIT,
    PLANNED_ONLY,
    SLOPE,
    PriceQuery,
    Tariff,
    price_of,
)
from gnd_worker.policies.guard import guard_allows, waived
from gnd_worker.policies.stages import stage_for


class Wanted(NamedTuple):
    """A pair, a path that keeps off what is listed, or with a source below 0 a listed option."""

    action: int
    source: int
    target: int
    demand: float
    listed: Ints


@inlined
def stage_at(deciding: Deciding, state: LoadState, more: float) -> int:
    """The stage of the plan, with this much more demand."""
    if len(deciding.stage_limits) <= 1:
        return 0
    return stage_for(deciding.stage_limits, exact_sum.value(state.totals, TOTAL_DEMAND) + more)


@spliced
def decide(
    deciding: Deciding, state: LoadState, wanted: Wanted, run: Run, found: Ints
) -> tuple[int, float, float, bool]:
    """Write the resources. Gives their number, their price, the cheapest price, and whether the
    plan was overruled. The price is infinite if the general path must decide.
    """
    demand, has_plan = wanted.demand, len(deciding.stage_limits) > 0
    # The proof needs the cheapest reply of all, so while it holds the search ignores capacities.
    own = PriceQuery(demand, not deciding.proof_holds, 0.0, ALSO_DARK)
    floor, count = math.inf, 0
    if deciding.is_guarded or not has_plan:
        floor, count = _cheapest(deciding, state.tariff, deciding.guide, own, wanted, run, found)
        if floor == math.inf or not (
            own.must_fit or is_welcome(state, deciding.graph, wanted.source, found[:count], demand)
        ):
            return 0, math.inf, math.inf, False
        if not has_plan:
            return count, floor, floor, False

    stage, planned = float(stage_at(deciding, state, demand)), run.spare
    price, length = math.inf, 0
    for reach in range(ALSO_LIT if deciding.is_guarded else PLANNED_ONLY, ALSO_DARK + 1):
        if price == math.inf:
            query, guide = PriceQuery(demand, True, stage, reach), deciding.plan_guide
            price, length = _cheapest(
                deciding, state.plan_tariff, guide, query, wanted, run, planned
            )
    if deciding.is_guarded and price < math.inf:
        price = 0.0
        for resource in planned[:length]:
            price += price_of(state.tariff, as_index(resource), own)
            price -= waived(state, as_long(resource), demand)
        if not guard_allows(state.tally, price, floor):
            return count, floor, floor, True
    for index in range(length):
        found[index] = planned[index]
    return length, price, floor if deciding.is_guarded else price, False


@spliced
def _cheapest(
    deciding: Deciding,
    tariff: Tariff,
    guide: Guide,
    query: PriceQuery,
    wanted: Wanted,
    run: Run,
    found: Ints,
) -> tuple[float, int]:
    action, source, target, _, listed = wanted
    if action in PAIRS:
        # Its searches go over the whole network, and a run must end in time.
        deciding.scratch.counters[NODES_SETTLED] += 4 * len(deciding.graph.node_resource)
        ends = source, target
        return find_pair(deciding.graph, tariff, query, ends, action == NODE_PAIR, found)
    if source < 0:
        return _cheapest_option(tariff, query, listed, found[: len(run.spare)])
    if len(listed) > len(run.weights):
        return math.inf, 0
    # What is avoided is closed for this one search.
    for index in range(len(listed)):
        run.weights[index] = tariff.rows[listed[index], SLOPE]
        tariff.rows[listed[index], SLOPE] = math.inf
    path = find_path(deciding.graph, tariff, query, guide, deciding.scratch, source, target, found)
    for index in range(len(listed)):
        tariff.rows[listed[index], SLOPE] = run.weights[index]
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
