"""A network as a square table, with a number wherever two nodes are linked."""

import logging

from gnd_worker.formats.files.spellings import fields_of
from gnd_worker.formats.files.units import TIME
from gnd_worker.formats.networks.attributes import Quantity
from gnd_worker.formats.networks.draft import LINK_NUMBERS, Draft
from gnd_worker.formats.tables.matrix import MatrixHeading, matrix_entries
from gnd_worker.formats.tables.table import TOTAL

log = logging.getLogger(__name__)

_CELLS = "cells"


def read_link_matrix(lines: list[str], heading: MatrixHeading, draft: Draft) -> None:
    """0 is no link. Other numbers mean what the corner, their unit or `--column` says."""
    entries = [entry for entry in matrix_entries(lines, heading, draft.file) if entry.number]
    draft.names |= dict.fromkeys((_CELLS, heading.corner))
    named = fields_of((_CELLS, heading.corner), "link", draft.hints.columns)
    field = next((field for field in LINK_NUMBERS if field in named), None)
    if field is None and (unit := next((entry.unit for entry in entries if entry.unit), None)):
        field = "latency" if unit.measure == TIME else "capacity"
    if field is None and any(entry.number != 1 for entry in entries):
        log.warning(
            "%s: the numbers only say which nodes are linked; if they are capacities, add"
            " --column capacity=%s, and if they are traffic, give the network first",
            draft.file,
            _CELLS,
        )
    for node in heading.nodes:
        if not TOTAL.fullmatch(node):
            draft.add_node(node, {})
    for line, source, target, number, unit in entries:
        value = Quantity(number, unit) if field in ("capacity", "latency") else number
        draft.add_link(source, target, {field: value} if field else {}, line)
    pairs = {(entry.source, entry.target) for entry in entries}
    order = {node: at for at, node in enumerate(heading.nodes)}
    is_symmetric = all((target, source) in pairs for source, target in pairs)
    is_triangle = (
        len({order.get(source, -1) < order[target] for source, target in pairs if target in order})
        == 1
    )
    draft.direction = "directed"
    if is_symmetric or is_triangle:
        draft.usual_direction = "undirected"
    elif draft.hints.direction is None:
        text = "%s: the matrix is not symmetric, so links are one-way; --direction can change that"
        log.warning(text, draft.file)
