"""What has a capacity, and what can fail.

A *column* is a way of a duplex link, or else a resource. Loads are whole numbers, and a member
holds ONE, so that taking a request out undoes putting it in, and a restart finds the same sums.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints, as_long, inlined
from gnd_worker.model.errors import InputError
from gnd_worker.model.network import GROUP_PREFIX, NODE_PREFIX
from gnd_worker.model.rules import OperatingRules, Survive
from gnd_worker.oracles.graph import ways_of
from gnd_worker.problem.bill import Costs
from gnd_worker.problem.layout import Layout
from gnd_worker.relaxation.path_tree import Adjacency

_BITS = 40
ONE = 1 << _BITS
ROUNDING = 256
"""So that three loads of 0.1 fit a capacity of 0.3."""
MOST_SUMS, MOST_NODES = 1 << 24, 2000
"""Failures times columns, at 8 bytes each; and the nodes of a table of limits on stretch."""
# The rows of Columns.figures. A detour that reserves no capacity has the SPARE_UNIT 0.
LOAD_UNIT, SPARE_UNIT, LATENCY = range(3)


class Columns(NamedTuple):
    """It never changes, but for `most_latency`."""

    arcs: Adjacency
    """Each arc has its column in place of its link."""
    node_column: Ints
    resource: Ints
    first: Ints
    """Resource r has the columns first[r]:first[r + 1]."""
    figures: Floats
    """By column: the whole numbers for a unit of demand, or 0 without a capacity; and latency."""
    closes: Ints
    closed_by: Ints
    """For each failure its columns, and the reverse. List i is list[list[i]:list[i + 1]]."""
    failed_node: Ints
    """By failure: the node, or -1."""
    costs: Costs
    most_latency: Floats
    """By source and target. Empty without a limit on stretch."""
    share: float
    """Of a capacity, that the load may fill."""
    step_price: float
    """Of one hop. Small beside any fixed cost."""


def failure_names(layout: Layout, survive: Survive | None) -> list[str]:
    """As a `link` request names them. The links come first."""
    names = layout.resource_ids[: layout.link_count] if survive else []
    if survive == Survive.NODE:
        return names + [NODE_PREFIX + node for node in layout.node_ids]
    return names + [GROUP_PREFIX + name for name in layout.groups if survive == Survive.GROUP]


def is_within_limits(layout: Layout, rules: OperatingRules) -> bool:
    sums = len(failure_names(layout, rules.survive)) * (layout.bill.size + layout.bill.ways // 2)
    return sums <= MOST_SUMS and not (rules.max_stretch and len(layout.node_ids) > MOST_NODES)


def columns_of(layout: Layout, rules: OperatingRules) -> Columns:
    """Raises `InputError` for a network that is too large."""
    if not is_within_limits(layout, rules):
        raise InputError(
            f"network {layout.network.name!r} is too large for --reserve or --survive group, which "
            f"take about 2,800 duplex links and {MOST_NODES:,} nodes; use --survive link alone"
        )
    graph, bill, nodes = layout.graph, layout.bill, len(layout.node_ids)
    widths = 1 + (np.arange(bill.size) < bill.ways // 2)
    first = np.append(0, np.cumsum(widths)).astype(np.int32)
    resource = np.repeat(np.arange(bill.size, dtype=np.int32), widths)
    tails = np.arange(nodes, dtype=np.int32).repeat(np.diff(graph.out_start))
    arcs = ways_of(graph, graph.out_link, tails).astype(np.int32) if bill.ways else graph.out_link

    failing = [[link] for link in range(layout.link_count)] if rules.survive else []
    failed_node = [-1] * len(failing)
    if rules.survive == Survive.NODE:
        failing = [*failing, *map(layout.links_at, range(nodes))]
        failed_node = [*failed_node, *range(nodes)]
    elif rules.survive == Survive.GROUP:
        failing += [links.tolist() for links in layout.groups.values()]
        failed_node += [-1] * len(layout.groups)
    closes = [
        [c for link in links for c in range(first[link], first[link + 1])] for links in failing
    ]
    closed_by: list[list[int]] = [[] for _ in resource]
    for failure, closed in enumerate(closes):
        for column in closed:
            closed_by[column].append(failure)

    unit = ONE / np.where(bill.member_capacity > 0, bill.member_capacity, np.inf)
    latency = np.append(layout.lengths, np.zeros(bill.size - layout.link_count))
    return Columns(
        Adjacency(graph.out_start, graph.out_node, arcs),
        np.where(graph.node_resource >= 0, first[graph.node_resource], -1).astype(np.int32),
        resource,
        first,
        np.ascontiguousarray(np.array([unit, unit * rules.reserve, latency])[:, resource]),
        _packed(closes),
        _packed(closed_by),
        np.array(failed_node, np.int32),
        layout.avoidable_costs,
        np.zeros((nodes, nodes) if rules.max_stretch else (0, 0)),
        float(rules.max_utilisation or 1),
        1e-4 * (bill.avoidable.fixed_cost(~bill.free) / bill.size or 1e-6),
    )


def _packed(lists: list[list[int]]) -> Ints:
    starts = len(lists) + 1 + np.cumsum([0, *map(len, lists)])
    return np.array([*starts, *(item for items in lists for item in items)], np.int32)


@inlined
def weight_on(columns: Columns, unit: int, column: int, demand: float) -> int:
    """At least 1, so that a link which something crosses is on."""
    return max(as_long(int(min(demand * columns.figures[unit, column], 2.0**52) + 0.5)), 1)


@inlined
def members_for(load: int) -> int:
    return max((load - ROUNDING + ONE - 1) >> _BITS, as_long(load > 0))


@inlined
def members_within_share(columns: Columns, load: int) -> int:
    return members_for(as_long(int(load / columns.share)))
