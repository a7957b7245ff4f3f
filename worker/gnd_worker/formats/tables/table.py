"""The rows under a heading, without what only decorates them."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from gnd_worker.formats.files.cells import is_stated
from gnd_worker.formats.files.column_choices import offers
from gnd_worker.formats.files.numerals import Numerals
from gnd_worker.formats.files.spellings import plain
from gnd_worker.formats.files.units import Unit, known_unit, split_cell, split_heading
from gnd_worker.formats.tables.heading import (
    MAX_ROW_LINES,
    Heading,
    on_one_line,
    split_cells,
    split_row,
)
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_MESSAGE_BYTES

log = logging.getLogger(__name__)

# Markdown's fences, the rules that it and database shells draw, and their counts of rows.
RULE = re.compile(r"\s*((```|~~~)[\w ]*|[|+:\s]*[-=]{3}[-=|+:\s]*|\|[-:| ]+\||\(\d+ rows?\))\s*")
_SUM = re.compile(r"[\d.,]+")
TOTAL = re.compile(r"(?i)((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|gesamt|σ)\s*:?")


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
            if self._takes_units(rows[0].cells):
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
        """A row with line breaks in it. A stray quote must not swallow the rows after it."""
        separator, names = self.heading.separator, self.heading.names
        cells, used = split_row(lines, separator)
        if cells is None or len(cells) != len(names):
            return None, 1
        if list(map(on_one_line, cells)) == names:
            return names, used
        broken = (cells[at] for at in self._columns.values() if "\n" in cells[at])
        has_swallowed = any(2 * cell.count(separator) >= len(names) for cell in broken)
        return (None, 1) if has_swallowed else (cells, used)

    def _is_note(self, text: str, cells: list[str]) -> bool:
        """An id such as `#12` is no comment, so the rest of the row must show it."""
        is_alone = self.heading.separator == " " or not any(cells[1:])
        return (cells[0].startswith("#") and is_alone) or RULE.fullmatch(text) is not None

    def _is_total(self, row: Row, cells: list[str]) -> bool:
        """A node may be named Total too, but then the row has another name in it."""
        if row.problem or ("source" in row.cells and is_stated(row.cells.get("target", ""))):
            return False
        return any(map(TOTAL.fullmatch, cells[:3])) and len(self._names_in(row.cells)) <= 1

    def _takes_units(self, cells: dict[str, str]) -> bool:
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
