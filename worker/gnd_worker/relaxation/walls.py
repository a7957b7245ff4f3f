"""Capacities as walls: a cost that is 0 well below a limit, and rises steeply towards it.

A flow's loads are held in columns: one a resource, then on a duplex network one for each way of
each link. A search there travels on the ways, and a link's load is the sum of its two.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats
from gnd_worker.oracles.graph import Graph, ways_of
from gnd_worker.problem.bill import Bill
from gnd_worker.relaxation.rows import CHOICE, Rows

# Requests are whole and traffic varies, so the last tenth of a limit cannot be counted on.
_FOOT = 0.9


class Walls(NamedTuple):
    """By column: a load above `foot` costs steepness · (load − foot)² / 2."""

    foot: Floats
    steepness: Floats

    def slope(self, loads: Floats) -> Floats:
        return self.steepness * np.maximum(loads - self.foot, 0)

    def cost(self, loads: Floats) -> float:
        return float((self.steepness * np.maximum(loads - self.foot, 0) ** 2).sum() / 2)


def no_walls(resources: int) -> Walls:
    return Walls(np.full(resources, np.inf), np.zeros(resources))


def walls_at(bill: Bill, share: float | None) -> Walls:
    """At `share` of its capacity, a resource's wall costs as much as switching on a typical one."""
    limit, typical = bill.limits(share), bill.fixed_cost(np.ones(bill.size, np.bool_)) / bill.size
    height = typical + bill.load_costs(np.where(np.isfinite(limit), limit, 0))
    limit = bill.column_limits(share)
    height = np.append(height, bill.on_each_way(height))[: len(limit)]
    steepness = 2 * height / ((1 - _FOOT) * limit) ** 2
    return Walls(_FOOT * limit, np.where(np.isfinite(steepness), steepness, 0))


def by_way(graph: Graph, rows: Rows, resources: int) -> tuple[Graph, Rows]:
    """The same, with the columns of ways in place of links. A choice has no way to travel."""
    tails = np.repeat(np.arange(len(graph.node_resource), dtype=np.int32), np.diff(graph.out_start))
    ways = (resources + ways_of(graph, graph.out_link, tails)).astype(np.int32)
    entries = np.diff(rows.entry_start[rows.list_start])
    travels = np.repeat(rows.kind != CHOICE, entries)
    travels &= rows.entry_resource < len(graph.link_source)
    starts = np.append(0, np.cumsum(1 + travels)).astype(np.int32)
    columns = np.where(travels, resources + 2 * rows.entry_resource, rows.entry_resource)
    columns = np.repeat(columns, 1 + travels).astype(np.int32)
    columns[starts[:-1][travels] + 1] += 1
    return graph._replace(out_link=ways, in_link=ways), rows._replace(
        entry_start=starts[rows.entry_start],
        entry_resource=columns,
        entry_factor=np.repeat(rows.entry_factor, 1 + travels),
    )
