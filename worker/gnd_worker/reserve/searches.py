"""What the searches for paths and for detours share."""

import math
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints, as_long, in_place, inlined
from gnd_worker.oracles.graph import Graph
from gnd_worker.relaxation.path_tree import TreeScratch, grow, new_scratch
from gnd_worker.reserve.book import (
    END,
    MISSING,
    SOURCE,
    TARGET,
    WORK,
    Book,
    columns_on,
)
from gnd_worker.reserve.columns import (
    Columns,
)


class SearchTuning(NamedTuple):
    """Prices are in hops, or in fixed costs. Not tuned."""

    unshared: float = 3.0
    """More hops for a detour that adds to the room kept on a link, rather than sharing it."""
    only_held: float = 0.3
    """Of its fixed cost, for a member that is on but would otherwise sleep."""
    displacing: float = 30.0
    """Hops for a path that takes room which detours must then give up."""
    retries: int = 8
    """How many detours that lack room are sought again when a message has freed some."""


SEARCHES = SearchTuning()


class Scratch(NamedTuple):
    tree: TreeScratch
    prices: Floats
    """By column. The second row is spare."""
    marks: Ints
    """By failure. All 0 between calls."""
    keys: Floats
    rows: Ints
    """A heap of requests, and from its other end a stack of those that are lifted."""


def scratch_for(graph: Graph, columns: Columns) -> Scratch:
    prices = np.empty((2, len(columns.resource)))
    marks = np.zeros(len(columns.failed_node), np.int32)
    return Scratch(new_scratch(graph, 0), prices, marks, np.empty(0), np.empty(0, np.int32))


@in_place
def search(book: Book, columns: Columns, tree: TreeScratch, prices: Floats, row: int) -> int:
    """Add a route's cheapest path to the cells: its links in order, and then its nodes."""
    source, target = book.requests[row, SOURCE], book.requests[row, TARGET]
    # The source is reached by no link, so its cell is free to list the target.
    targets = tree.via[source : source + 1]
    targets[0], work = target, tree.work[0]
    grow(columns.arcs, columns.node_column, prices, source, targets, False, tree)
    book.counters[WORK] += tree.work[0] - work + len(prices)
    if tree.distance[target] == math.inf:
        return -1
    links, nodes, node = 0, as_long(columns.node_column[source] >= 0), target
    while node != source:
        links = links + 1
        nodes = nodes + (columns.node_column[node] >= 0)
        node = as_long(tree.parent[node])
    path, cells, node = book.counters[END], book.cells, target
    cells[path], book.counters[END] = links + nodes, path + 1 + links + nodes
    for link in range(links, -1, -1):
        if columns.node_column[node] >= 0:
            cells[path + links + nodes], nodes = columns.node_column[node], nodes - 1
        if link:
            cells[path + link], node = tree.via[node], as_long(tree.parent[node])
    return as_long(path)


@in_place
def add_record(book: Book, columns: Columns, marks: Ints, own: int, ends: Ints) -> int:
    """For a path in the cells, with every detour MISSING. A failure of one of its ends has none."""
    cells, record = book.cells, book.counters[END]
    cells[record], end = own, record + 2
    for column in columns_on(book, own):
        for failure in columns.closed_by[columns.closed_by[column] : columns.closed_by[column + 1]]:
            is_new = not marks[failure]
            for node in ends:
                is_new &= columns.failed_node[failure] != node
            if is_new:
                marks[failure], cells[end], cells[end + 1] = 1, failure, MISSING
                end += 2
    for entry in range(record + 2, end, 2):
        marks[cells[entry]] = 0
    cells[record + 1], book.counters[END] = (end - record - 2) // 2, end
    return as_long(record)


@inlined
def close(columns: Columns, failure: int, prices: Floats) -> None:
    for column in columns.closes[columns.closes[failure] : columns.closes[failure + 1]]:
        prices[column] = math.inf


@inlined
def rank(measure: float, row: int) -> float:
    """The least first, and of those nearly equal the oldest."""
    return math.floor(256 * measure) * 2.0**32 + row
