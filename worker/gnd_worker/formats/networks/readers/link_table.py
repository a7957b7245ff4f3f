"""A network as a table with a row for each link."""

import logging
import math
import re

from gnd_worker.formats.files.cells import as_flag, column_letters, is_formula_error, is_stated
from gnd_worker.formats.files.hints import ColumnChoices
from gnd_worker.formats.files.spellings import fields_of, is_spelling, plain
from gnd_worker.formats.networks.attributes import UNLIMITED, Quantity
from gnd_worker.formats.networks.default_cost import COST_PARTS
from gnd_worker.formats.networks.direction import Given
from gnd_worker.formats.networks.draft import LINK_NUMBERS, Draft
from gnd_worker.formats.networks.left_out import STATUSES
from gnd_worker.formats.networks.readers import netbox
from gnd_worker.formats.tables.heading import Heading, find_heading, has_ends, split_cells
from gnd_worker.formats.tables.table import Row, Table
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

log = logging.getLogger(__name__)

_ENDS = ("source", "target")
_NUMBER = re.compile(r"(?<![\w.])\d")
_DEMANDS_TITLE = re.compile(r"(?i)demand|traffic|request")
_DIRECTIONS: dict[str, Given] = {
    "directed": "directed",
    "undirected": "undirected",
    "duplex": "duplex",
}


def link_heading(lines: list[str], chosen: ColumnChoices) -> Heading | None:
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


def demand_column(heading: Heading) -> str | None:
    """The column that shows a table to be of demands, if nothing shows it to be of links."""
    name = fields_of(heading.unused, "request row").get("demand", "")
    is_demand = plain(name).startswith(("demand", "traffic", "volume"))
    return name if is_demand and heading.fields.keys().isdisjoint(LINK_NUMBERS) else None


def read_link_table(lines: list[str], heading: Heading, draft: Draft) -> None:
    """Any bad row stops the reading: a network with a link missing gives wrong replies."""
    table = Table(heading, draft.file, LINK_NUMBERS)
    _refuse_second_table(lines, heading, draft.file)
    rows = table.rows(enumerate(lines, 1), is_last=True)
    if netbox.is_cable_table(heading):
        rows = netbox.link_rows(rows, draft)
    rows = [row for row in rows if not _is_down(row, draft)]
    draft.names |= dict.fromkeys(heading.names)
    if (unit := table.units.get("capacity")) and not any("capacity" in row.cells for row in rows):
        draft.describe({"unit": unit.name})
    for row in rows:
        try:
            attributes = _attributes(row, table)
        except ValueError as error:
            raise InputError(f"{draft.file}, line {row.line}: {error}") from None
        draft.add_link(row.cells["source"], row.cells["target"], attributes, row.line)
    _refuse_link_as_heading(rows, heading, draft.file)
    draft.direction = (
        "undirected" if netbox.is_cable_table(heading) else _direction(rows, heading, draft)
    )
    duplex = {row.cells.get("duplex", "").lower() for row in rows}
    if all(cell == "full" or as_flag(cell) for cell in duplex):
        draft.usual_direction = "duplex"
    elif any(cell == "full" or as_flag(cell) for cell in duplex) and not draft.hints.direction:
        text = "%s: only some links are duplex, so none is read so; --direction duplex makes all so"
        log.warning(text, draft.file)
    if "id" in heading.fields and not plain(heading.fields["id"]).endswith("id"):
        draft.drop_repeated_ids()
    if name := demand_column(heading):
        text = "%s: with its column %s, this looks like a table of demands; give the network first"
        log.warning(text, draft.file, quoted(name))
    elif not netbox.is_cable_table(heading):
        table.say_unused((*LINK_NUMBERS, "always_on", "groups"))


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
    for field in filter(row.cells.__contains__, LINK_NUMBERS):
        cell = row.cells[field]
        try:
            if field == "capacity" and cell.lower() in UNLIMITED:
                attributes[field] = math.inf
            elif is_stated(cell) and field in COST_PARTS:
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
