"""A table's row of column names: where it is, and how its cells are separated."""

import csv
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from gnd_worker.formats.files.hints import ColumnChoices
from gnd_worker.formats.files.spellings import fields_of
from gnd_worker.formats.tables.writing import FORMULA_STARTS
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_MESSAGE_BYTES

MAX_TITLE_LINES = 100
MAX_HEADING_BYTES = 200_000
MAX_ROW_LINES = 20
SEPARATORS = ",;\t| "
_LINES_SEARCHED_FOR_A_CAUSE = 5000
_PADDING = " \t\r\n\0\u200b\u202f\u3000\ufeff\x1a"
_GUARDED = re.compile(r"""="|'[-+=@' ]""")

csv.field_size_limit(max(csv.field_size_limit(), MAX_MESSAGE_BYTES))


class Heading(NamedTuple):
    """A table's row of column names."""

    line: int
    """The last, if a name has a line break in it."""
    separator: str
    names: list[str]
    fields: dict[str, str]
    """For each field that the table has, its column's name."""

    @property
    def unused(self) -> tuple[str, ...]:
        """The names that stand for no field."""
        return tuple(name for name in self.names if name and name not in self.fields.values())


def find_heading(
    lines: Sequence[str],
    kind: str,
    is_enough: Callable[[Mapping[str, str]], bool],
    chosen: ColumnChoices = (),
    searched: int = MAX_TITLE_LINES + 1,
) -> Heading | None:
    """The line that names the most known columns, below any title. `kind` is for `fields_of`."""
    best: Heading | None = None
    for number, line in enumerate(lines[:searched], 1):
        for separator in SEPARATORS if len(line) < MAX_HEADING_BYTES else "":
            first = line.lstrip("#% ") if separator == " " else line
            cells, used = split_row([first, *lines[number : number + MAX_ROW_LINES]], separator)
            names = list(map(on_one_line, cells or ()))
            fields = fields_of(tuple(names), kind, chosen)
            # A title such as "Links from Paris to Lyon" has some of the words too.
            is_prose = separator == " " and (2 * len(fields) <= len(names) or "," in line)
            if is_prose or not is_enough(fields):
                continue
            heading = Heading(number + used - 1, separator, names, fields)
            if best is None or (_may_be_title(best) and _rank(heading) > _rank(best)):
                best = heading
        if best and not _may_be_title(best):
            break
    return best


def has_ends(fields: Mapping[str, str]) -> bool:
    """Whether there are columns for both ends."""
    return "source" in fields and "target" in fields


def why_no_heading(lines: Sequence[str], kind: str, chosen: ColumnChoices) -> str | None:
    """The cause and the mend, if the lines come close to being a table."""
    lines = [line[:1000] for line in lines[:_LINES_SEARCHED_FOR_A_CAUSE]]
    if late := find_heading(lines, kind, has_ends, chosen, len(lines)):
        return (
            f"the heading on line {late.line} is past the limit of {MAX_TITLE_LINES} lines above"
            " a heading; remove those lines"
        )
    near = find_heading(lines, kind, lambda f: len(f) > 1 or _has_an_end(f), chosen)
    if near is None or len(near.names) < 2:
        return None
    missing = [end for end in ("source", "target") if end not in near.fields]
    names = ", ".join(map(quoted, filter(None, near.names[:12])))
    flags = " ".join(f"--column {end}=HEADING" for end in missing)
    return (
        f"the heading on line {near.line} ({names}) has no column for the"
        f" {' or the '.join(map(quoted, missing))}; add or rename one, or name it with {flags}"
    )


def split_row(lines: Sequence[str], separator: str) -> tuple[list[str] | None, int]:
    """The first row's cells and its count of lines, as a cell in quotes may hold line breaks."""
    text = ""
    for used, line in enumerate(lines, 1):
        text += line.removesuffix("\r")
        if (used == 1 or '"' in line) and (cells := split_cells(text, separator)) is not None:
            return cells, used
        text += "\n"
    return None, 1


def on_one_line(cell: str) -> str:
    """With a space for each line break."""
    return " ".join(cell.splitlines())


def split_cells(text: str, separator: str) -> list[str] | None:
    """None if a quote is left open."""
    if not text.isascii():
        # Spellings that look the same must be the same node.
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    if separator == " ":
        text = text.replace("\t", " ").strip()
    if '"' not in text:
        cells = text.split(None if separator == " " else separator)
    else:
        # An open quote takes in the next line, which shows it without strict mode's other refusals.
        reader = csv.reader([text, ""], delimiter=separator, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error:
            return None
        if reader.line_num > 1:
            return None
    cells = [cell.strip(_PADDING) for cell in cells]
    is_guarded = ("'" in text or "=" in text) and _GUARDED.search(text)
    return list(map(_unguarded, cells)) if is_guarded else cells


def _has_an_end(fields: Mapping[str, str]) -> bool:
    return any(len(fields.get(end, "")) > 1 for end in ("source", "target"))


def _may_be_title(heading: Heading) -> bool:
    return heading.separator == " " or len(heading.fields) <= 2


def _rank(heading: Heading) -> tuple[bool, int]:
    return heading.separator != " ", len(heading.fields)


def _unguarded(cell: str) -> str:
    """`="007"` and `'=1+1` are how a spreadsheet is told to keep text as it is."""
    if cell.startswith("'") and cell.lstrip("' ").startswith(FORMULA_STARTS):
        return cell[1:]
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
