"""A table with a node for each row and each column: of traffic, or of links."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from gnd_worker.formats.files.cells import Numerals, is_formula_error, is_stated
from gnd_worker.formats.files.units import Unit, known_unit, split_cell, split_heading
from gnd_worker.formats.tables.table import (
    MAX_HEADING_BYTES,
    MAX_TITLE_LINES,
    RULE,
    SEPARATORS,
    TOTAL,
    Heading,
    split_cells,
)
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

_ROWS_SAMPLED = 20
_NUMERIC = re.compile(r"[-+.]?\d[\d.,' ]*([eE][-+]?\d+)?")
_FROM, _TO = "(from|src|sources?|origins?)", "(to|dst|dest(inations?)?|targets?)"
_SOURCES_ABOVE = re.compile(rf"(?i){_TO}\s*[\\/]\s*{_FROM}")
_BOTH_ENDS = re.compile(rf"(?i)({_FROM}|{_TO})\s*[\\/]\s*({_FROM}|{_TO})")


class Entry(NamedTuple):
    """A cell off the diagonal that holds a number."""

    line: int
    source: str
    target: str
    number: float
    unit: Unit | None


class MatrixHeading(NamedTuple):
    """The row of column nodes."""

    line: int
    separator: str
    margin: int
    """The position in a row of its node's name."""
    corner: str
    nodes: list[str]
    width: int
    """Counts any columns of notes after the nodes too."""


def find_matrix(lines: Sequence[str], table: Heading | None) -> MatrixHeading | None:
    """`table` is the ordinary heading, if one was found: nodes named A and B look like one."""
    for index, line in enumerate(lines[: table.line if table else MAX_TITLE_LINES + 1]):
        for separator in SEPARATORS if len(line) < MAX_HEADING_BYTES else "":
            if separator not in line or len(names := split_cells(line, separator) or []) < 2:
                continue
            following = lines[index + 1 : index + 1 + 2 * _ROWS_SAMPLED]
            rows = [cells for _, cells in islice(_rows(following, separator, 0), _ROWS_SAMPLED)]
            if rows and (found := _as_matrix(index + 1, separator, names, rows, table is None)):
                return found
    return None


def matrix_entries(lines: Sequence[str], heading: MatrixHeading, file: str) -> Iterator[Entry]:
    """Sources are in the rows, unless the corner says `to\\from`. Totals are left out."""
    rows = list(_rows(lines, heading.separator, heading.line))
    numerals = Numerals(heading.separator)
    numerals.learn(cell for _, cells in rows for cell in cells[heading.margin + 1 :])
    usual = _stated_unit(heading.corner, lines[: heading.line - 1])
    seen: set[str] = set()
    for line, cells in rows:
        node, *values = cells[heading.margin :] or [""]
        if TOTAL.fullmatch(node) or not any(values):
            continue
        if not node or node in seen or any(values[heading.width :]):
            problem = "each row needs a node of its own, then one cell for each column"
            raise InputError(f"{file}, line {line}: {problem}; mend this one")
        seen.add(node)
        for other, cell in zip(heading.nodes, values, strict=False):
            if other == node or TOTAL.fullmatch(other) or not is_stated(cell):
                continue
            text, unit = split_cell("1" if cell in ("x", "X") else cell)
            try:
                number = numerals.read(text)
            except ValueError as error:
                raise InputError(f"{file}, line {line}, column {quoted(other)}: {error}") from None
            ends = (other, node) if _SOURCES_ABOVE.match(heading.corner) else (node, other)
            yield Entry(line, *ends, number, unit or usual)


def _as_matrix(
    line: int, separator: str, names: list[str], rows: list[list[str]], is_only_reading: bool
) -> MatrixHeading | None:
    margin = next(at for at, cell in enumerate(rows[0]) if cell)
    labels = [row[margin] for row in rows if any(row[margin + 1 :])]
    # R and pandas print no cell for the corner.
    if len(rows[0]) == len(names) + 1 and margin == 0 and names[0] in labels:
        names = ["", *names]
    corner, *nodes = names[margin:] or [""]
    while nodes and not nodes[-1]:
        nodes.pop()
    width = len(nodes)
    while nodes and nodes[-1] not in labels and _is_notes(rows, margin + len(nodes)):
        nodes.pop()
    values = [cell for row in rows for cell in row[margin + 1 :][: len(nodes)] if cell]
    if len(nodes) < 2 or not all(nodes) or len(set(nodes)) < len(nodes) or not values:
        return None
    if _NUMERIC.fullmatch(corner) or 4 * sum(map(_is_value, values)) < 3 * len(values):
        return None
    # A heading row is often in capitals where the rows' names are not.
    spelt = {label.casefold(): label for label in labels if label not in nodes}
    nodes = [node if node in labels else spelt.get(node.casefold(), node) for node in nodes]
    is_square = 2 * sum(label in nodes for label in labels) > len(labels)
    is_matrix = is_square or _BOTH_ENDS.match(corner) or (is_only_reading and not corner)
    return MatrixHeading(line, separator, margin, corner, nodes, width) if is_matrix else None


def _rows(lines: Sequence[str], separator: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines[skipped:], skipped + 1):
        cells = split_cells(line, separator) or line.split(separator)
        if any(map(is_stated, cells)) and not line.startswith("# ") and not RULE.fullmatch(line):
            yield number, cells


def _is_notes(rows: list[list[str]], column: int) -> bool:
    cells = [cell for row in rows for cell in row[column : column + 1] if cell]
    return bool(cells) and not any(map(_is_value, cells))


def _is_value(cell: str) -> bool:
    is_mark = not is_stated(cell) or cell in ("x", "X") or is_formula_error(cell)
    return is_mark or _NUMERIC.fullmatch(split_cell(cell)[0]) is not None


def _stated_unit(corner: str, titles: Sequence[str]) -> Unit | None:
    """From the corner, or from a title such as `Busy hour, in Mbit/s`."""
    words = (word for title in titles for word in re.findall(r"[\w/]{4,}", title))
    rates = (known_unit(word) for word in words if re.search(r"(?i)(/s|ps)$", word))
    return split_heading(corner)[1] or next(filter(None, rates), None)
