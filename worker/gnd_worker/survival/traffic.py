"""A workload's traffic as the variables of a program: a fluid, which may split over paths."""

from typing import Any

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints
from gnd_worker.problem.layout import Layout
from gnd_worker.relaxation.rows import CHOICE, ROUTES, STRONG, Rows
from gnd_worker.survival.program import Program

# A smaller part of a source's traffic could pass a link that is off, within the solver's tolerance.
_LEAST_SHARE = 2e-5


def variable_count(layout: Layout, rows: Rows) -> int:
    """About how many variables `Traffic` would add."""
    terminals = np.diff(rows.item_start) * (1 + (rows.kind == STRONG))
    flows = np.where(rows.kind == ROUTES, 1, terminals)[rows.kind != CHOICE].sum()
    return int(flows * len(layout.graph.out_node) + len(rows.entry_start))


class Traffic:
    """Loads are shares of the whole volume. They pass only resources that are on."""

    def __init__(self, program: Program, layout: Layout, rows: Rows) -> None:
        self._program, self._rows = program, rows
        self._graph = graph = layout.graph
        self._nodes = np.arange(len(graph.node_resource))
        self._tails = np.repeat(self._nodes, np.diff(graph.out_start))
        self._backwards = (self._tails != graph.link_source[graph.out_link]).astype(np.int32)
        self._terms: list[tuple[Any, Any, Any]] = []
        self._way_terms: list[tuple[Any, Any, Any]] = []
        self.shares: Floats = rows.item_volume / rows.item_volume.sum()
        self.unserved = program.columns(len(self.shares), upper=1)
        """By item: the part of it that is not carried."""
        for row, kind in enumerate(rows.kind.tolist()):
            if kind == CHOICE:
                self._add_choice(row)
            else:
                (self._add_routes if kind == ROUTES else self._add_tree)(row)
        self.loads = self.limited = self._sums(len(program.on), self._terms)
        self.owners: Ints = program.on
        """The resource of each of the `limited` loads, for which its capacity holds."""
        if layout.network.duplex and self._way_terms:
            links = layout.link_count
            ways = self._sums(2 * links, self._way_terms)
            self.limited = np.concatenate((ways, self.loads[links:]))
            self.owners = np.concatenate((np.repeat(program.on[:links], 2), program.on[links:]))

    def _add_choice(self, row: int) -> None:
        program, rows, item = self._program, self._rows, self._rows.item_start[row]
        options = range(rows.list_start[row], rows.list_start[row + 1])
        taken = program.columns(len(options))
        program.rows(1, 1, 1, (0, taken, 1), (0, self.unserved[item], 1))
        for option, column in zip(options, taken, strict=True):
            entries = slice(rows.entry_start[option], rows.entry_start[option + 1])
            resources, factors = rows.entry_resource[entries], rows.entry_factor[entries]
            self._load(resources, np.full(len(resources), column), factors * self.shares[item])

    def _add_routes(self, row: int) -> None:
        items = slice(self._rows.item_start[row], self._rows.item_start[row + 1])
        volume = self.shares[items].sum()
        parts = np.maximum(self.shares[items] / volume, _LEAST_SHARE)
        root, targets = self._rows.root[row], self._rows.item_node[items]
        flow = self._flow(root, targets, parts / parts.sum(), self.unserved[items])
        self._carry(row, flow, volume * parts.sum(), self._backwards)
        self._load_root(row, self.unserved[items], parts / parts.sum())

    def _add_tree(self, row: int) -> None:
        """An arc carries the tree if it carries the path to any terminal."""
        program, rows, item = self._program, self._rows, self._rows.item_start[row]
        root, unserved = rows.root[row], self.unserved[item : item + 1]
        tree, arcs = program.columns(len(self._tails)), np.arange(len(self._tails))
        pairs = [(root, node) for node in rows.item_node[item + 1 : rows.item_start[row + 1]]]
        pairs += [(node, root) for _, node in pairs if rows.kind[row] == STRONG]
        for source, target in pairs:
            flow = self._flow(source, np.array([target]), np.ones(1), unserved)
            program.rows(len(arcs), 0, np.inf, (arcs, tree, 1), (arcs, flow, -1))
        self._carry(row, tree, self.shares[item], np.array([[0], [1]]))
        self._load_root(row, unserved, np.ones(1))

    def _flow(self, source: int, targets: Ints, parts: Floats, unserved: Ints) -> Ints:
        flow = self._program.columns(len(self._tails))
        arriving = np.bincount(targets, parts, len(self._nodes))
        arriving[source] -= 1
        terms = (self._graph.out_node, flow, 1), (self._tails, flow, -1)
        left = (targets, unserved, parts), (source, unserved, -parts)
        self._program.rows(len(arriving), arriving, arriving, *terms, *left)
        return flow

    def _carry(self, row: int, flow: Ints, volume: float, ways: Ints) -> None:
        """Each arc loads its link, and the node that it enters."""
        graph, factors = self._graph, self._factors(row)
        avoided = np.isinf(factors[graph.out_link])
        self._program.bound(flow[avoided], 0, 0)
        weights = np.where(np.isinf(factors), 0, factors) * volume
        self._load(graph.out_link, flow, weights[graph.out_link])
        self._way_terms.append((2 * graph.out_link + ways, flow, weights[graph.out_link]))
        entered = graph.node_resource[graph.out_node]
        counted = (entered >= 0) & (graph.out_node != self._rows.root[row])
        self._load(entered[counted], flow[counted], weights[entered[counted]])

    def _load_root(self, row: int, unserved: Ints, parts: Floats) -> None:
        rows = self._rows
        resource = self._graph.node_resource[rows.root[row]]
        if resource >= 0:
            served = self._program.columns(1)
            self._program.rows(1, 1, 1, (0, served, 1), (0, unserved, parts))
            volume = self.shares[rows.item_start[row] : rows.item_start[row + 1]].sum()
            factor = np.nan_to_num(self._factors(row)[resource], posinf=1)
            self._load(np.array([resource]), served, np.array([volume * factor]))

    def _load(self, resources: Ints, columns: Ints, weights: Floats) -> None:
        self._terms.append((resources, columns, weights))
        used, places = np.unique(resources, return_inverse=True)
        switches = np.arange(len(used)), self._program.on[used], -1
        self._program.rows(len(used), -np.inf, 0, (places, columns, 1), switches)

    def _factors(self, row: int) -> Floats:
        rows, factors = self._rows, np.ones(len(self._program.on))
        entries = slice(*rows.entry_start[rows.list_start[row] : rows.list_start[row] + 2])
        factors[rows.entry_resource[entries]] = rows.entry_factor[entries]
        return factors

    def _sums(self, count: int, terms: list[tuple[Any, Any, Any]]) -> Ints:
        sums = self._program.columns(count)
        self._program.rows(count, 0, 0, (np.arange(count), sums, -1), *terms)
        return sums
