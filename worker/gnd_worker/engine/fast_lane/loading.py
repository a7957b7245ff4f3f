"""Loads of a request that puts its demand on each of its resources, as `Allocator` changes them.

A source of 0 or more means that the resources are a path from it, whose ways count if duplex.
"""

import math

from gnd_worker.compiled import exact_sum
from gnd_worker.compiled.kernels import Ints, as_long, in_place, inlined
from gnd_worker.compiled.splice import spliced
from gnd_worker.engine.fast_lane.steps import Deciding, Run
from gnd_worker.loads.load_state import LOAD, LoadState, reweigh_loads, shift_loads, would_overflow
from gnd_worker.oracles.graph import Graph
from gnd_worker.oracles.paths.cheapest import way_from
from gnd_worker.oracles.paths.guide import note_prices
from gnd_worker.oracles.tariff import ROOM


@inlined
def is_welcome(state: LoadState, graph: Graph, node: int, resources: Ints, weight: float) -> bool:
    """Whether this much more stays within the utilisation limit, and off drained links."""
    for resource in resources:
        room = state.tariff.rows[resource, ROOM]
        if 2 * resource < len(state.way_loads):
            room = state.tariff.way_room[way_from(graph, resource, node)]
            node = far_end(graph, resource, node)
        if weight > room:
            return False
    return True


@inlined
def far_end(graph: Graph, link: int, node: int) -> int:
    """The link's other end."""
    return as_long(graph.link_source[link] + graph.link_target[link] - node)


@inlined
def any_dark(state: LoadState, resources: Ints) -> bool:
    """Whether one of them has no load."""
    for resource in resources:  # noqa: SIM110 (numba has no generators)
        if state.facts[resource, LOAD] == 0:
            return True
    return False


@inlined
def shift_path_ways(state: LoadState, graph: Graph, node: int, path: Ints, weight: float) -> None:
    """Like `shift_ways`, it comes before the loads of the same links change."""
    if len(state.way_loads):
        for link in path:
            if link < len(graph.link_source):
                exact_sum.enter(state.way_sums, way_from(graph, link, node), weight)
                node = far_end(graph, link, node)


@in_place
def shift(
    deciding: Deciding, state: LoadState, run: Run, source: int, resources: Ints, demand: float
) -> float:
    """Add the loads, or with a negative demand return them. Gives the marginal cost."""
    run.weights[: len(resources)].fill(demand)
    shift_path_ways(state, deciding.graph, source, resources, demand)
    marginal_cost = shift_loads(state, resources, run.weights, demand)
    _note_fall(deciding, state, resources, -demand)
    return marginal_cost


@spliced
def resize(
    deciding: Deciding,
    state: LoadState,
    run: Run,
    source: int,
    resources: Ints,
    was: float,
    demand: float,
) -> float:
    """The marginal cost; or NaN, with nothing changed, if the growth does not fit."""
    graph, before, after = deciding.graph, run.weights, run.more_weights
    before[: len(resources)].fill(demand - was)
    has_room = demand <= was or is_welcome(state, graph, source, resources, demand - was)
    if not has_room or would_overflow(state, resources, before, demand):
        return math.nan
    before[: len(resources)].fill(was)
    after[: len(resources)].fill(demand)
    shift_path_ways(state, graph, source, resources, -was)
    shift_path_ways(state, graph, source, resources, demand)
    marginal_cost = reweigh_loads(state, resources, before, after, was, demand)
    _note_fall(deciding, state, resources, was - demand)
    return marginal_cost


@spliced
def _note_fall(deciding: Deciding, state: LoadState, resources: Ints, fall: float) -> None:
    note_prices(deciding.guide, state.tariff, resources, fall)
    note_prices(deciding.plan_guide, state.plan_tariff, resources, fall)
