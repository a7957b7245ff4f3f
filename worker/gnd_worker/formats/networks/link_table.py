"""A network as a table with a row for each link."""

import math

from gnd_worker.formats.files.spellings import plain
from gnd_worker.formats.files.tables import Heading, Row, Table, find_heading
from gnd_worker.formats.networks.draft import LINK_NUMBERS, Draft
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

_ENDS = ("source", "target")
_NOT_STATED = frozenset({"-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"})
_UNLIMITED = frozenset({"inf", "infinity", "unlimited", "∞"})
_DIRECTIONS = {"directed": True, "undirected": False}
_ANSWERS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def link_heading(lines: list[str]) -> Heading | None:
    """The heading, if these lines are a table of links."""
    return find_heading(lines, "link row", lambda fields: {"source", "target"} <= fields.keys())


def read_link_table(lines: list[str], heading: Heading, draft: Draft) -> None:
    """Any bad row stops the reading: a network with a link missing gives wrong replies."""
    table = Table(heading, draft.file)
    rows = list(table.rows(enumerate(lines, 1), is_last=True))
    table.numerals.learn(row.cells.get(field, "") for row in rows for field in LINK_NUMBERS)
    for row in rows:
        try:
            attributes = _attributes(row, table)
        except ValueError as error:
            raise InputError(f"{draft.file}, line {row.line}: {error}") from None
        draft.add_link(row.cells["source"], row.cells["target"], attributes, row.line)
    _refuse_link_as_heading(rows, heading, draft.file)
    draft.directed = _is_directed(rows, heading, draft.file)
    if "id" in heading.fields and not plain(heading.fields["id"]).endswith("id"):
        draft.drop_repeated_ids()
    table.say_unused(LINK_NUMBERS)


def _attributes(row: Row, table: Table) -> dict[str, object]:
    if row.problem:
        raise ValueError(row.problem)
    names = table.heading.fields
    for end in _ENDS:
        if end not in row.cells:
            mend = f"fill it in, or remove the row {quoted(row.text)}"
            raise ValueError(f"{quoted(names[end])} is empty; {mend}")
    attributes: dict[str, object] = {"id": row.cells.get("id")}
    for field in LINK_NUMBERS:
        cell = row.cells.get(field, "-")
        if field == "capacity" and cell.lower() in _UNLIMITED:
            attributes[field] = math.inf
        elif cell.lower() not in _NOT_STATED:
            try:
                attributes[field] = table.numerals.read(cell)
            except ValueError as error:
                raise ValueError(f"column {quoted(names[field])}: {error}") from None
    return attributes


def _refuse_link_as_heading(rows: list[Row], heading: Heading, file: str) -> None:
    """`a,b` may be a heading, or the first link of a table without one."""
    letters = {heading.fields[end] for end in _ENDS if len(heading.fields[end]) == 1}
    if any(row.cells[end] in letters for row in rows for end in _ENDS):
        mend = "start the file with a heading such as source,target"
        raise InputError(f"{file}, line {heading.line}: this may be a link or a heading; {mend}")


def _is_directed(rows: list[Row], heading: Heading, file: str) -> bool:
    """From a `directed` column, or from a `Type` column as Gephi writes it."""
    is_own_column = plain(heading.fields.get("directed", "")) == "directed"
    words = _DIRECTIONS | _ANSWERS if is_own_column else _DIRECTIONS
    answers = [(words.get(row.cells.get("directed", "undirected").lower()), row) for row in rows]
    for answer, row in answers:
        if answer is None and is_own_column:
            raise InputError(f"{file}, line {row.line}: write 'directed' as true or false")
        if bool(answer) != bool(answers[0][0]):
            raise InputError(
                f"{file}, line {row.line}: directed and undirected links are mixed;"
                " give each undirected link as two directed ones"
            )
    return bool(answers and answers[0][0])
