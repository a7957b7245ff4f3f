"""An edge list with no heading: two nodes a line, then a weight or networkx's attributes."""

import ast
import logging
import re
from typing import Any, NamedTuple

from gnd_worker.formats.files.units import TIME, split_cell
from gnd_worker.formats.networks.attributes import as_number
from gnd_worker.formats.networks.draft import Draft
from gnd_worker.formats.tables.heading import Heading, split_cells
from gnd_worker.formats.tables.table import RULE
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

log = logging.getLogger(__name__)

_SEPARATORS = "\t ,;"
_TUPLES = re.compile(r"(\([^()]*\))[ \t,;](\([^()]*\))(?:[ \t,;](\S*))?\s*")
# Text in quotes, to keep; then what Python prints but cannot read back.
_NOT_LITERAL = re.compile(r"""('[^']*'|"[^"]*")|\b(?:np|numpy)\.\w+(?=\()|\b(nan|inf)\b""")
_NUMPY_FLAG = re.compile(r"\bnp\.(True|False)_")


class _Line(NamedTuple):
    number: int
    ends: str
    attributes: str


def edge_separator(lines: list[str], heading: Heading | None) -> str | None:
    """What separates the cells, if this is an edge list.

    Two unknown words may be a heading too, so the first line must show that it is a link.
    """
    sample = _filled(lines[:200])
    if not sample:
        return None
    first = sample[0]
    if heading and not first.attributes:
        is_letters = all(len(heading.fields[end]) == 1 for end in ("source", "target"))
        if not is_letters or heading.line < first.number:
            return None
    for separator in _SEPARATORS:
        cells = _cells(first, separator)
        if cells is None or not (first.attributes or all(_cells(s, separator) for s in sample)):
            continue
        later = _filled(lines[first.number :]) if len(cells) == 2 and not first.attributes else []
        names = (name for line in later for name in _cells(line, separator) or ())
        is_numbered = all(cell.isdecimal() for cell in cells)
        if first.attributes or len(cells) == 3 or is_numbered or any(n in cells for n in names):
            return separator
    return None


def read_edge_list(lines: list[str], separator: str, draft: Draft) -> None:
    """A third cell is the attribute `weight`, as networkx has it, unless its unit says more."""
    draft.direction = "open"
    filled = _filled(lines)
    for line in filled:
        cells = _cells(line, separator)
        attributes = _attributes(line.attributes)
        if cells is None or attributes is None:
            raise InputError(
                f"{draft.file}, line {line.number}: cannot read {quoted(lines[line.number - 1])};"
                " write two nodes, then at most a number or attributes such as {'capacity': 10}"
            )
        weight = {_meaning(cell): cell for cell in cells[2:]}
        draft.add_link(cells[0], cells[1], weight | attributes, line.number)
    if not filled[0].attributes:
        log.info("%s: there is no heading, so the first line is a link too", draft.file)
    draft.drop_repeated_ids()


def _meaning(cell: str) -> str:
    unit = split_cell(cell)[1]
    return "weight" if unit is None else "latency" if unit.measure == TIME else "capacity"


def _filled(lines: list[str]) -> list[_Line]:
    filled = []
    for number, line in enumerate(lines, 1):
        ends, brace, rest = line.strip().partition("{")
        if ends and not ends.startswith(("#", "%")) and not RULE.fullmatch(line):
            ends = ends.partition(" #")[0].rstrip(_SEPARATORS)
            filled.append(_Line(number, ends, brace + rest))
    return filled


def _cells(line: _Line, separator: str) -> list[str] | None:
    if tuples := _TUPLES.fullmatch(line.ends):
        cells = [cell for cell in tuples.groups() if cell]
    else:
        cells = split_cells(line.ends, separator) or []
        if separator == " " and re.search("[,;]", line.ends):
            return None
    has_weight = len(cells) == 3 and isinstance(as_number(split_cell(cells[2])[0]), float)
    return cells if all(cells) and (len(cells) == 2 or has_weight) else None


def _attributes(text: str) -> dict[str, Any] | None:
    if not text:
        return {}
    text = _NUMPY_FLAG.sub(r"\1", text)
    text = _NOT_LITERAL.sub(lambda match: match[1] or (repr(match[2]) if match[2] else ""), text)
    try:
        attributes = ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return None
    return attributes if isinstance(attributes, dict) else None
