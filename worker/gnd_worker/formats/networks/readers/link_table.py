"""A network as a table: a row for each link, a square matrix, or an edge list with no heading."""

import ast
import logging
import math
import re
from typing import Any, NamedTuple, get_args

from gnd_worker.formats.files.cells import as_flag, column_letters, is_formula_error, is_stated
from gnd_worker.formats.files.columns import fields_of, is_spelling, plain
from gnd_worker.formats.files.documents import NETWORK_FORMS
from gnd_worker.formats.files.hints import ColumnChoices, Direction, Hints
from gnd_worker.formats.files.source import Source
from gnd_worker.formats.files.units import TIME, split_cell
from gnd_worker.formats.networks.attributes import UNLIMITED, Quantity, as_number
from gnd_worker.formats.networks.default_cost import COST_PARTS
from gnd_worker.formats.networks.direction import Given
from gnd_worker.formats.networks.draft import LINK_NUMBERS, STATUSES, Draft
from gnd_worker.formats.networks.readers import netbox
from gnd_worker.formats.tables.matrix import MatrixHeading, find_matrix, matrix_entries
from gnd_worker.formats.tables.table import (
    RULE,
    TOTAL,
    Heading,
    Row,
    Table,
    find_heading,
    has_ends,
    split_cells,
    why_no_heading,
)
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

log = logging.getLogger(__name__)

_ENDS = ("source", "target")
_NUMBERS = (*LINK_NUMBERS, "members")
_NUMBER = re.compile(r"(?<![\w.])\d")
_DEMANDS_TITLE = re.compile(r"(?i)demand|traffic|request")
_DIRECTIONS: dict[str, Given] = {name: name for name in get_args(Direction)}

_CELLS = "cells"

_EDGE_SEPARATORS = "\t ,;"
_TUPLES = re.compile(r"(\([^()]*\))[ \t,;](\([^()]*\))(?:[ \t,;](\S*))?\s*")
# Text in quotes, to keep; then what Python prints but cannot read back.
_NOT_LITERAL = re.compile(r"""('[^']*'|"[^"]*")|\b(?:np|numpy)\.\w+(?=\()|\b(nan|inf)\b""")
_NUMPY_FLAG = re.compile(r"\bnp\.(True|False)_")


def read_lines(lines: list[str], draft: Draft) -> None:
    """Whichever of the three forms these lines have."""
    heading = _link_heading(lines, draft.hints.columns)
    if matrix := find_matrix(lines, heading):
        _read_link_matrix(lines, matrix, draft)
    elif separator := _edge_separator(lines, heading):
        _read_edge_list(lines, separator, draft)
    elif heading:
        _read_link_table(lines, heading, draft)
    elif cause := why_no_heading(lines, "link row", draft.hints.columns):
        raise InputError(f"{draft.file}: {cause}")
    else:
        first = next((line.strip() for line in lines if line.strip()), "")
        problem = f"no network found in what starts with {quoted(first)}"
        mend = f"{NETWORK_FORMS}; other headings can be named with --column source=HEADING"
        raise InputError(f"{draft.file}: {problem if first else 'it is empty'}; {mend}")


def network_sheet(file: Source, hints: Hints) -> Source:
    """The sheet of a workbook that holds the links."""
    from gnd_worker.formats.tables.workbook import chosen_sheet

    def fitness(lines: list[str]) -> int:
        heading = _link_heading(lines, hints.columns)
        if find_matrix(lines, heading):
            return 1
        if heading is None or _demand_column(heading):
            return 0
        return 1 if heading.fields.keys().isdisjoint(LINK_NUMBERS) else 2

    return chosen_sheet(file, "links", fitness)


def _link_heading(lines: list[str], chosen: ColumnChoices) -> Heading | None:
    """The heading, if these lines are a table of links."""
    heading = find_heading(lines, "link row", has_ends, chosen)
    if heading is None:
        return None
    # A plainer heading above is a title, unless links stand under it.
    above = lines[: heading.line - 1]
    if (first := find_heading(above, "link row", has_ends, chosen)) and first.separator != " ":
        columns = [first.names.index(first.fields[end]) for end in _ENDS]
        rows = (split_cells(line, first.separator) or [] for line in above[first.line :])
        if any(len(row) > max(columns) and all(row[at] for at in columns) for row in rows):
            heading = first
    return netbox.with_cable_columns(heading, chosen)


def _demand_column(heading: Heading) -> str | None:
    """The column that shows a table to be of demands, if nothing shows it to be of links."""
    name = fields_of(heading.unused, "request row").get("demand", "")
    is_demand = plain(name).startswith(("demand", "traffic", "volume"))
    return name if is_demand and heading.fields.keys().isdisjoint(LINK_NUMBERS) else None


def _read_link_table(lines: list[str], heading: Heading, draft: Draft) -> None:
    """Any bad row stops the reading: a network with a link missing gives wrong replies."""
    table = Table(heading, draft.file, _NUMBERS)
    _refuse_second_table(lines, heading, draft.file)
    rows = table.rows(enumerate(lines, 1), is_last=True)
    if is_netbox := netbox.is_cable_table(heading):
        rows = netbox.link_rows(rows, draft)
    rows = [row for row in rows if not _is_down(row, draft)]
    draft.names |= dict.fromkeys(heading.names)
    if (unit := table.units.get("capacity")) and not any("capacity" in row.cells for row in rows):
        draft.describe({"unit": unit.name})
    for row in rows:
        draft.cost_unit = draft.cost_unit or row.cells.get("cost_unit")
        if row.cells.get("cost_unit", draft.cost_unit) != draft.cost_unit:
            cause = f"the cost unit is not {quoted(draft.cost_unit)}, as above"
            raise InputError(f"{draft.file}, line {row.line}: {cause}; give all costs in one unit")
        try:
            attributes = _attributes(row, table)
        except ValueError as error:
            raise InputError(f"{draft.file}, line {row.line}: {error}") from None
        draft.add_link(row.cells["source"], row.cells["target"], attributes, row.line)
    _refuse_link_as_heading(rows, heading, draft.file)
    draft.direction = "undirected" if is_netbox else _direction(rows, heading, draft)
    duplex = {row.cells.get("duplex", "").lower() for row in rows}
    is_duplex = [cell == "full" or as_flag(cell) for cell in duplex]
    if all(is_duplex):
        draft.usual_direction = "duplex"
    elif any(is_duplex) and not draft.hints.direction:
        text = "%s: only some links are duplex, so none is read so; --direction duplex makes all so"
        log.warning(text, draft.file)
    if "id" in heading.fields and not plain(heading.fields["id"]).endswith("id"):
        draft.drop_repeated_ids()
    if name := _demand_column(heading):
        text = "%s: with its column %s, this looks like a table of demands; give the network first"
        log.warning(text, draft.file, quoted(name))
    elif not is_netbox:
        table.say_unused((*_NUMBERS, "always_on", "groups"))


def _refuse_second_table(lines: list[str], heading: Heading, file: str) -> None:
    """Nodes may be named `source` and `sink`, or A and B, so a heading needs two signs."""
    title = ""
    for number, line in enumerate(lines[heading.line :], heading.line + 1):
        is_row = _NUMBER.search(line) or line.count('"') % 2
        cells = [] if is_row else split_cells(line, heading.separator) or []
        if cells == heading.names:
            signs = [bool(_DEMANDS_TITLE.search(title))] * 2
        elif sum(is_spelling(cell, "request row") for cell in cells) > 1 and has_ends(
            fields := fields_of(tuple(cells), "request row")
        ):
            has_words = all(len(fields[end]) > 1 for end in _ENDS)
            signs = [bool(title), has_words, "demand" in fields or "id" in fields]
        else:
            signs = []
        if sum(signs) > 1:
            raise InputError(
                f"{file}, line {number}: a second table starts at the heading"
                f" {quoted(line.strip())}; move it to a file or a sheet of its own"
            )
        is_gap = heading.separator not in line.strip(heading.separator + " \r")
        title = f"{title[-200:]} {line}" if is_gap or line.startswith("# ") else ""


def _is_down(row: Row, draft: Draft) -> bool:
    ends = row.cells.get("source", ""), row.cells.get("target", "")
    statuses = (row.cells[field] for field in STATUSES if field in row.cells)
    return draft.left_out.is_down(ends, statuses, f"line {row.line}")


def _attributes(row: Row, table: Table) -> dict[str, object]:
    if row.problem:
        raise ValueError(row.problem)
    names = table.heading.fields
    for field, cell in row.cells.items():
        if field in names and is_formula_error(cell):
            name = f"{column_letters(table.heading.names.index(names[field]) + 1)}{row.line}"
            place = f"cell {name}, under {quoted(names[field])},"
            raise ValueError(f"{place} holds the error {cell}; mend its formula, or empty it")
    for end in _ENDS:
        if end not in row.cells:
            mend = f"fill it in, or remove the row {quoted(row.text)}"
            raise ValueError(f"{quoted(names[end])} is empty; {mend}")
    attributes: dict[str, object] = {
        field: row.cells[field] for field in ("id", "always_on", "groups") if field in row.cells
    }
    for field in filter(row.cells.__contains__, _NUMBERS):
        cell = row.cells[field]
        try:
            if field == "capacity" and cell.lower() in UNLIMITED:
                attributes[field] = math.inf
            elif is_stated(cell) and field in (*COST_PARTS, "members"):
                attributes[field] = table.numerals.read(cell)
            elif is_stated(cell):
                attributes[field] = Quantity(*table.quantity(field, row))
        except ValueError as error:
            raise ValueError(f"column {quoted(names[field])}: {error}") from None
    return attributes


def _refuse_link_as_heading(rows: list[Row], heading: Heading, file: str) -> None:
    """`a,b` may be a heading, or the first link of a table without one."""
    letters = {heading.fields[end] for end in _ENDS if len(heading.fields[end]) == 1}
    if any(row.cells[end] in letters for row in rows for end in _ENDS):
        mend = "start the file with a heading such as source,target"
        raise InputError(f"{file}, line {heading.line}: this may be a link or a heading; {mend}")


def _direction(rows: list[Row], heading: Heading, draft: Draft) -> Given:
    """From a `directed` or `direction` column, or from `Type` as Gephi writes it."""
    is_switch = plain(heading.fields.get("directed", "")) == "directed"
    answers: dict[Given, int] = {}
    for row in rows:
        cell = row.cells.get("directed", "").lower()
        answer = _DIRECTIONS.get(cell, "open")
        if is_switch and cell and answer == "open":
            if as_flag(cell) is None:
                raise InputError(
                    f"{draft.file}, line {row.line}: write 'directed' as true or false"
                )
            answer = "directed" if as_flag(cell) else "undirected"
        answers.setdefault(answer, row.line)
    if len(answers) > 1 and answers.keys() - {"open", "undirected"}:
        if draft.hints.direction in (None, "directed"):
            raise InputError(
                f"{draft.file}, line {list(answers.values())[1]}: links of different directions are"
                " mixed; give each two-way link as two directed ones, or add --direction undirected"
            )
        return "undirected"
    return next(iter(answers), "open")


def _read_link_matrix(lines: list[str], heading: MatrixHeading, draft: Draft) -> None:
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
    sides = {order.get(source, -1) < order[target] for source, target in pairs if target in order}
    is_triangle = len(sides) == 1
    draft.direction = "directed"
    if is_symmetric or is_triangle:
        draft.usual_direction = "undirected"
    elif draft.hints.direction is None:
        text = "%s: the matrix is not symmetric, so links are one-way; --direction can change that"
        log.warning(text, draft.file)


class _EdgeLine(NamedTuple):
    number: int
    ends: str
    attributes: str


def _edge_separator(lines: list[str], heading: Heading | None) -> str | None:
    """What separates the cells, if this is an edge list.

    Two unknown words may be a heading too, so the first line must show that it is a link.
    """
    sample = _edge_lines(lines[:200])
    if not sample:
        return None
    first = sample[0]
    if heading and not first.attributes:
        is_letters = all(len(heading.fields[end]) == 1 for end in ("source", "target"))
        if not is_letters or heading.line < first.number:
            return None
    for separator in _EDGE_SEPARATORS:
        cells = _edge_cells(first, separator)
        if cells is None or not (
            first.attributes or all(_edge_cells(s, separator) for s in sample)
        ):
            continue
        later = (
            _edge_lines(lines[first.number :]) if len(cells) == 2 and not first.attributes else []
        )
        names = (name for line in later for name in _edge_cells(line, separator) or ())
        is_numbered = all(cell.isdecimal() for cell in cells)
        if first.attributes or len(cells) == 3 or is_numbered or any(n in cells for n in names):
            return separator
    return None


def _read_edge_list(lines: list[str], separator: str, draft: Draft) -> None:
    """A third cell is the attribute `weight`, as networkx has it, unless its unit says more."""
    draft.direction = "open"
    filled = _edge_lines(lines)
    for line in filled:
        cells = _edge_cells(line, separator)
        attributes = _literal_attributes(line.attributes)
        if cells is None or attributes is None:
            raise InputError(
                f"{draft.file}, line {line.number}: cannot read {quoted(lines[line.number - 1])};"
                " write two nodes, then at most a number or attributes such as {'capacity': 10}"
            )
        weight = {_third_field(cell): cell for cell in cells[2:]}
        draft.add_link(cells[0], cells[1], weight | attributes, line.number)
    if not filled[0].attributes:
        log.info("%s: there is no heading, so the first line is a link too", draft.file)
    draft.drop_repeated_ids()


def _third_field(cell: str) -> str:
    unit = split_cell(cell)[1]
    return "weight" if unit is None else "latency" if unit.measure == TIME else "capacity"


def _edge_lines(lines: list[str]) -> list[_EdgeLine]:
    filled = []
    for number, line in enumerate(lines, 1):
        ends, brace, rest = line.strip().partition("{")
        if ends and not ends.startswith(("#", "%")) and not RULE.fullmatch(line):
            ends = ends.partition(" #")[0].rstrip(_EDGE_SEPARATORS)
            filled.append(_EdgeLine(number, ends, brace + rest))
    return filled


def _edge_cells(line: _EdgeLine, separator: str) -> list[str] | None:
    if tuples := _TUPLES.fullmatch(line.ends):
        cells = [cell for cell in tuples.groups() if cell]
    else:
        cells = split_cells(line.ends, separator) or []
        if separator == " " and re.search("[,;]", line.ends):
            return None
    has_weight = len(cells) == 3 and isinstance(as_number(split_cell(cells[2])[0]), float)
    return cells if all(cells) and (len(cells) == 2 or has_weight) else None


def _literal_attributes(text: str) -> dict[str, Any] | None:
    if not text:
        return {}
    text = _NUMPY_FLAG.sub(r"\1", text)
    text = _NOT_LITERAL.sub(lambda match: match[1] or (repr(match[2]) if match[2] else ""), text)
    try:
        attributes = ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return None
    return attributes if isinstance(attributes, dict) else None
