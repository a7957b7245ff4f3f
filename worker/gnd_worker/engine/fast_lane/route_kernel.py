"""Decide and apply a run of plain routes, and write their replies, in compiled code.

It gives the bytes that `policies` and `reply_text` would, and stops at any request that needs more.
"""

import math
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled import exact_sum
from gnd_worker.compiled.kernels import (
    Bytes,
    Floats,
    Ints,
    Longs,
    as_index,
    as_long,
    in_place,
    inlined,
)
from gnd_worker.engine.registry import id_index
from gnd_worker.loads.demands import shift_pair
from gnd_worker.loads.load_state import (
    ARRIVALS,
    FLOOR,
    GUARD_INTERVENTIONS,
    OWN_PRICE,
    SPENT,
    TOTAL_DEMAND,
    LoadState,
    shift_loads,
    would_overflow,
)
from gnd_worker.model.limits import MAX_MAGNITUDE
from gnd_worker.oracles.graph import Graph
from gnd_worker.oracles.paths.cheapest import NODES_SETTLED, PathScratch, find_path
from gnd_worker.oracles.paths.landmarks import Guide
from gnd_worker.oracles.tariff import ALSO_DARK, ALSO_LIT, PLANNED_ONLY, ROOM, PriceQuery, price_of
from gnd_worker.policies.guard import guard_allows, waived
from gnd_worker.policies.stages import stage_for

# A call returns after some milliseconds' work, so that its caller can look at the time.
_NODES_PER_CALL = 100_000
_QUOTE, _COMMA, _BACKSLASH, _ZERO = b'",\\0'


class RouteColumns(NamedTuple):
    """Requests as columns. A source or target of -1 marks one that is not a plain route."""

    id_hashes: Longs
    sources: Ints
    targets: Ints
    demands: Floats


class Run(NamedTuple):
    """The decisions of one call: request i loads resources[ends[i]:ends[i + 1]]."""

    resources: Ints
    ends: Longs
    marginal_costs: Floats
    planned: Ints
    weights: Floats


class Phrases(NamedTuple):
    """JSON text: the pieces between a reply's fields, then resource ids, then node ids."""

    text: Bytes
    starts: Longs
    first_node: int


BEFORE_ID, BEFORE_SEQUENCE, BEFORE_RESOURCES, BEFORE_PATH, BEFORE_COST, END, FIRST_RESOURCE = range(
    7
)


def new_run(nodes: int, requests: int) -> Run:
    """Room for a call's decisions."""
    longest = 2 * nodes
    return Run(
        np.empty(longest + 64 * requests, np.int32),
        np.zeros(requests + 1, np.int64),
        np.empty(requests),
        np.empty(longest, np.int32),
        np.empty(longest),
    )


@in_place
def assign_routes(
    graph: Graph,
    state: LoadState,
    guide: Guide,
    scratch: PathScratch,
    stage_limits: Floats,
    ids: Longs,
    pairs: Floats,
    phrases: Phrases,
    routes: RouteColumns,
    run: Run,
    first: int,
    first_sequence: int,
    must_fit: bool,
    max_names_bytes: int,
) -> tuple[int, int, bool]:
    """Returns how many were assigned, the bytes of their names, and whether the next needs more."""
    scratch.counters[NODES_SETTLED] = 0
    names_bytes = 0
    for done in range(len(routes.demands) - first):
        free = run.resources[run.ends[done] :]
        if len(free) < len(run.planned) or scratch.counters[NODES_SETTLED] > _NODES_PER_CALL:
            return done, names_bytes, False
        hashed, demand = routes.id_hashes[first + done], routes.demands[first + done]
        source, target = (
            as_long(routes.sources[first + done]),
            as_long(routes.targets[first + done]),
        )
        if source < 0 or target < 0 or id_index.find(ids, hashed, 0):
            return done, names_bytes, True

        terms = PriceQuery(demand, must_fit, 0.0, ALSO_DARK)
        floor, count = find_path(graph, state.tariff, terms, guide, scratch, source, target, free)
        if not floor <= MAX_MAGNITUDE or not _fits(state, free[:count], demand):
            return done, names_bytes, True
        price, overruled = floor, False
        if len(stage_limits):
            volume = exact_sum.value(state.totals, TOTAL_DEMAND) + demand
            on_plan = PriceQuery(
                demand,
                True,
                float(stage_for(stage_limits, volume)),
                PLANNED_ONLY if must_fit else ALSO_LIT,
            )
            unguided = Guide(guide.potentials[:0], guide.dials)
            cost, length = find_path(
                graph, state.plan_tariff, on_plan, unguided, scratch, source, target, run.planned
            )
            if cost == math.inf:
                return done, names_bytes, True
            planned_price = 0.0
            for index in range(length):
                planned_price += price_of(state.tariff, as_index(run.planned[index]), terms)
                planned_price -= waived(state, as_long(run.planned[index]), demand)
            overruled = not must_fit and not guard_allows(state.tally, planned_price, floor)
            if not overruled:
                price, count = planned_price, length
                for index in range(length):
                    free[index] = run.planned[index]

        resources = free[:count]
        for index in range(count):
            run.weights[index] = demand
        size = _names_bytes(graph, phrases, source, resources)
        too_large = size > max_names_bytes or price > MAX_MAGNITUDE
        if too_large or would_overflow(state, resources, run.weights, demand):
            return done, names_bytes, True

        state.tally[ARRIVALS] += 1
        state.tally[SPENT] += price
        state.tally[FLOOR] += floor
        state.tally[OWN_PRICE] += floor
        state.tally[GUARD_INTERVENTIONS] += overruled
        run.marginal_costs[done] = shift_loads(state, resources, run.weights, demand)
        run.ends[done + 1] = run.ends[done] + count
        id_index.insert(ids, hashed, first_sequence + done)
        shift_pair(pairs, graph, source, target, demand)
        names_bytes += size
    return len(routes.demands) - first, names_bytes, False


@inlined
def _fits(state: LoadState, resources: Ints, demand: float) -> bool:
    for resource in resources:  # noqa: SIM110 (numba has no generators)
        if demand > state.tariff.rows[resource, ROOM]:
            return False
    return True


@inlined
def _far_end(graph: Graph, link: int, node: int) -> int:
    return int(graph.link_source[link] + graph.link_target[link] - node)


@inlined
def _names_bytes(graph: Graph, phrases: Phrases, node: int, resources: Ints) -> int:
    """The length of a reply's two lists, with their commas."""
    starts, nodes = phrases.starts, phrases.first_node
    size = starts[nodes + node + 1] - starts[nodes + node]
    for resource in resources:
        size += starts[FIRST_RESOURCE + resource + 1] - starts[FIRST_RESOURCE + resource] + 1
        if resource < len(graph.link_source):
            node = _far_end(graph, resource, node)
            size += starts[nodes + node + 1] - starts[nodes + node] + 1
    return int(size)


@inlined
def _put(phrases: Phrases, phrase: int, out: Bytes, at: int) -> int:
    for index in range(phrases.starts[phrase], phrases.starts[phrase + 1]):
        out[as_index(at)] = phrases.text[as_index(index)]
        at += 1
    return at


@inlined
def _put_number(number: int, out: Bytes, at: int) -> int:
    end, rest = at + 1, number // 10
    while rest:
        end, rest = end + 1, rest // 10
    for index in range(end - 1, at - 1, -1):
        out[index] = _ZERO + number % 10
        number //= 10
    return end


@in_place
def write_replies(
    graph: Graph,
    phrases: Phrases,
    run: Run,
    sources: Ints,
    first_sequence: int,
    ids_json: Bytes,
    costs_json: Bytes,
    out: Bytes,
) -> int:
    """One reply a line, with ids and costs taken from two JSON arrays. Returns the length."""
    at, id_at, cost_at = 0, 1, 1
    for reply in range(len(sources)):
        at = _put(phrases, BEFORE_ID, out, at)
        id_end = id_at + 1
        while ids_json[id_end] != _QUOTE:
            id_end += 2 if ids_json[id_end] == _BACKSLASH else 1
        for index in range(id_at, id_end + 1):
            out[at] = ids_json[index]
            at += 1
        id_at = id_end + 2
        at = _put_number(first_sequence + reply, out, _put(phrases, BEFORE_SEQUENCE, out, at))

        resources = run.resources[run.ends[reply] : run.ends[reply + 1]]
        at = _put(phrases, BEFORE_RESOURCES, out, at)
        for resource in resources:
            at = _put(phrases, FIRST_RESOURCE + resource, out, at)
            out[at] = _COMMA
            at += 1
        at = _put(phrases, BEFORE_PATH, out, at - 1 if len(resources) else at)
        node = as_long(sources[reply])
        at = _put(phrases, phrases.first_node + node, out, at)
        for resource in resources:
            if resource < len(graph.link_source):
                node = _far_end(graph, resource, node)
                out[at] = _COMMA
                at = _put(phrases, phrases.first_node + node, out, at + 1)

        at = _put(phrases, BEFORE_COST, out, at)
        while cost_at < len(costs_json) - 1 and costs_json[cost_at] != _COMMA:
            out[at] = costs_json[cost_at]
            at, cost_at = at + 1, cost_at + 1
        cost_at += 1
        at = _put(phrases, END, out, at)
    return at
