"""A table's text as rows: where the heading is, how cells are separated, and which rows count."""

import csv
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from gnd_worker.formats.files.cells import Numerals, is_stated
from gnd_worker.formats.files.columns import fields_of, offers, plain
from gnd_worker.formats.files.hints import ColumnChoices
from gnd_worker.formats.files.units import Unit, known_unit, split_cell, split_heading
from gnd_worker.formats.tables.writing import FORMULA_STARTS
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_MESSAGE_BYTES

log = logging.getLogger(__name__)

MAX_TITLE_LINES = 100
MAX_HEADING_BYTES = 200_000
MAX_ROW_LINES = 20
SEPARATORS = ",;\t| "
_LINES_SEARCHED_FOR_A_CAUSE = 5000
_PADDING = " \t\r\n\0\u200b\u202f\u3000\ufeff\x1a"
_GUARDED = re.compile(r"""="|'[-+=@' ]""")

csv.field_size_limit(max(csv.field_size_limit(), MAX_MESSAGE_BYTES))

# Markdown's fences, the rules that it and database shells draw, and their counts of rows.
RULE = re.compile(r"\s*((```|~~~)[\w ]*|[|+:\s]*[-=]{3}[-=|+:\s]*|\|[-:| ]+\||\(\d+ rows?\))\s*")
_SUM = re.compile(r"[\d.,]+")
TOTAL = re.compile(r"(?i)((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|gesamt|σ)\s*:?")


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


class Row(NamedTuple):
    """A row's filled cells by field, or why it cannot be read."""

    line: int
    text: str
    cells: dict[str, str]
    problem: str | None = None


class Table:
    """Turns the lines under a heading into rows. Lines may come in several runs."""

    def __init__(self, heading: Heading, file: str, numbers: Sequence[str]) -> None:
        """`numbers` are the fields that hold one."""
        self.heading = heading
        self.file = file
        self.numerals = Numerals(heading.separator)
        self.units = {field: split_heading(name)[1] for field, name in heading.fields.items()}
        self._numbers = [field for field in numbers if field in heading.fields]
        self._columns = {field: heading.names.index(name) for field, name in heading.fields.items()}
        self._waiting: list[tuple[int, str]] = []
        self._is_first = True
        counts = Counter(map(plain, heading.names))
        for name in heading.fields.values():
            if heading.names.count(name) > 1 or (plain(name) and counts[plain(name)] > 1):
                place = f"{file}, line {heading.line}"
                raise InputError(f"{place}: two columns are named {quoted(name)}; keep one")

    def say_unused(self, known: Iterable[str]) -> None:
        """Name the columns that are passed over, as one may be misspelt."""
        if unused := self.heading.unused:
            missing = [field for field in known if field not in self.heading.fields]
            names = ", ".join(map(quoted, unused[:12]))
            log.warning("%s: columns not used: %s%s", self.file, names, offers(unused, missing))

    def rows(self, lines: Iterable[tuple[int, str]], *, is_last: bool) -> list[Row]:
        """Leaves out empty rows, comments, rules, totals, units and repeats of the heading."""
        rows = list(self._rows(lines, is_last))
        if rows and self._is_first:
            self._is_first = False
            if self._read_units_row(rows[0].cells):
                del rows[0]
        self.numerals.learn(row.cells.get(field, "") for row in rows for field in self._numbers)
        return rows

    def quantity(self, field: str, row: Row) -> tuple[float, Unit | None]:
        """A cell's number, and the unit that it, its column or its row states."""
        text, unit = split_cell(row.cells[field])
        unit = unit or self.units.get(field)
        if unit is None and field in ("capacity", "demand") and "unit" in row.cells:
            unit = known_unit(row.cells["unit"])
        return self.numerals.read(text), unit

    def _rows(self, lines: Iterable[tuple[int, str]], is_last: bool) -> Iterator[Row]:
        numbered = [*self._waiting, *(each for each in lines if each[0] > self.heading.line)]
        self._waiting = []
        index = 0
        while index < len(numbered):
            number, text = numbered[index]
            if len(text) > MAX_MESSAGE_BYTES:
                index += 1
                yield Row(number, text, {}, f"over the limit of {MAX_MESSAGE_BYTES} bytes a row")
                continue
            cells, used = split_cells(text, self.heading.separator), 1
            if cells is None:
                following = [line for _, line in numbered[index : index + MAX_ROW_LINES]]
                cells, used = self._joined(following)
                if cells is None and not is_last and len(following) < MAX_ROW_LINES:
                    self._waiting = numbered[index:]
                    return
            index += used
            if cells is None:
                yield Row(number, text, {}, "a quote is not closed on its line; close it")
            elif (
                any(map(is_stated, cells))
                and cells != self.heading.names
                and not self._is_note(text, cells)
            ):
                row = self._row(number, text, cells)
                if self._is_total(row, cells):
                    log.info("%s, line %d: a row of totals is skipped", self.file, number)
                else:
                    yield row

    def _row(self, number: int, text: str, cells: list[str]) -> Row:
        width = len(self.heading.names)
        if any(cells[width:]):
            mend = f"put quotes around a cell that holds {self.heading.separator!r}"
            return Row(number, text, {}, f"{len(cells)} cells under {width} headings; {mend}")
        cells += [""] * (width - len(cells))
        return Row(number, text, {f: cells[at] for f, at in self._columns.items() if cells[at]})

    def _joined(self, lines: list[str]) -> tuple[list[str] | None, int]:
        """A row with line breaks in it. A stray quote must not take in the rows after it."""
        separator, names = self.heading.separator, self.heading.names
        cells, used = split_row(lines, separator)
        if cells is None or len(cells) != len(names):
            return None, 1
        if list(map(on_one_line, cells)) == names:
            return names, used
        broken = (cells[at] for at in self._columns.values() if "\n" in cells[at])
        holds_rows = any(2 * cell.count(separator) >= len(names) for cell in broken)
        return (None, 1) if holds_rows else (cells, used)

    def _is_note(self, text: str, cells: list[str]) -> bool:
        """An id such as `#12` is no comment, so the rest of the row must show it."""
        is_alone = self.heading.separator == " " or not any(cells[1:])
        return (cells[0].startswith("#") and is_alone) or RULE.fullmatch(text) is not None

    def _is_total(self, row: Row, cells: list[str]) -> bool:
        """A node may be named Total too, but then the row has another name in it."""
        if row.problem or ("source" in row.cells and is_stated(row.cells.get("target", ""))):
            return False
        return any(map(TOTAL.fullmatch, cells[:3])) and len(self._names_in(row.cells)) <= 1

    def _read_units_row(self, cells: dict[str, str]) -> bool:
        """Whether this first row holds the columns' units, which are then noted."""
        stated = {field: cells[field] for field in self._numbers if is_stated(cells.get(field, ""))}
        units = {field: known_unit(cell) for field, cell in stated.items()}
        if not stated or any(char.isdigit() for cell in stated.values() for char in cell):
            return False
        names = {name for name in self._names_in(cells) if not name.startswith(("(", "["))}
        if len(names) > 1 and not all(units.values()):
            return False
        self.units |= {field: unit for field, unit in units.items() if unit}
        return True

    def _names_in(self, cells: dict[str, str]) -> list[str]:
        """The cells that may name something, as sums and units do not."""
        return [
            cell
            for field, cell in cells.items()
            if field not in self._numbers
            and is_stated(cell)
            and (field in ("source", "target", "request") or not _SUM.fullmatch(cell))
        ]
