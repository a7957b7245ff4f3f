"""CSV and its relatives, for networks and recordings alike: headings, separators and rows."""

import csv
import logging
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from gnd_worker.formats.files.numerals import Numerals
from gnd_worker.formats.files.spellings import fields_of, plain
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import did_you_mean, quoted
from gnd_worker.model.limits import MAX_MESSAGE_BYTES

log = logging.getLogger(__name__)

MAX_TITLE_LINES = 100
_MAX_HEADING_BYTES = 20_000
_MAX_ROW_LINES = 20
_SEPARATORS = ",;\t| "
_PADDING = " \t\r\n\0\u200b\u202f\u3000\ufeff\x1a"

csv.field_size_limit(max(csv.field_size_limit(), MAX_MESSAGE_BYTES))


class Heading(NamedTuple):
    """A table's row of column names."""

    line: int
    separator: str
    names: list[str]
    fields: dict[str, str]
    """For each field that the table has, its column's name."""


class Row(NamedTuple):
    """A row's filled cells by field, or why it cannot be read."""

    line: int
    text: str
    cells: dict[str, str]
    problem: str | None = None


def find_heading(
    lines: Sequence[str], kind: str, is_enough: Callable[[Mapping[str, str]], bool]
) -> Heading | None:
    """The line that names the most known columns, below any title. `kind` is for `fields_of`."""
    best: Heading | None = None
    for number, line in enumerate(lines[:MAX_TITLE_LINES], 1):
        for separator in _SEPARATORS if len(line) < _MAX_HEADING_BYTES else "":
            names = _cells(line.lstrip("#% ") if separator == " " else line, separator) or []
            fields = fields_of(tuple(names), kind)
            # A title such as "Links from Paris to Lyon" has some of the words too.
            is_prose = separator == " " and (2 * len(fields) <= len(names) or "," in line)
            if is_prose or not is_enough(fields):
                continue
            heading = Heading(number, separator, names, fields)
            if best is None or (_may_be_title(best) and _rank(heading) > _rank(best)):
                best = heading
    return best


class Table:
    """Turns the lines under a heading into rows. Lines may come in several runs."""

    def __init__(self, heading: Heading, file: str) -> None:
        self.heading = heading
        self.numerals = Numerals(heading.separator)
        self._file = file
        self._columns = {field: heading.names.index(name) for field, name in heading.fields.items()}
        self._waiting: list[tuple[int, str]] = []
        counts = Counter(map(plain, heading.names))
        for name in heading.fields.values():
            if counts[plain(name)] > 1:
                place = f"{file}, line {heading.line}"
                raise InputError(f"{place}: two columns are named {quoted(name)}; keep one")

    def say_unused(self, known: Iterable[str]) -> None:
        """Name the columns that are passed over, as one may be misspelt."""
        used = self.heading.fields.values()
        if unused := [name for name in self.heading.names if name and name not in used]:
            missing = [field for field in known if field not in self.heading.fields]
            hints = (did_you_mean(name, missing) for name in unused)
            names = ", ".join(map(quoted, unused[:12]))
            log.warning("%s: columns not used: %s%s", self._file, names, max(hints, key=bool))

    def rows(self, lines: Iterable[tuple[int, str]], *, is_last: bool) -> Iterator[Row]:
        """Leaves out empty rows, comments and repeats of the heading."""
        numbered = [*self._waiting, *(each for each in lines if each[0] > self.heading.line)]
        self._waiting = []
        index = 0
        while index < len(numbered):
            number, text = numbered[index]
            if len(text) > MAX_MESSAGE_BYTES:
                index += 1
                yield Row(number, text, {}, f"over the limit of {MAX_MESSAGE_BYTES} bytes a row")
                continue
            cells, used = _cells(text, self.heading.separator), 1
            if cells is None:
                following = [line for _, line in numbered[index : index + _MAX_ROW_LINES]]
                cells, used = self._joined(following)
                if cells is None and not is_last and len(following) < _MAX_ROW_LINES:
                    self._waiting = numbered[index:]
                    return
            index += used
            if cells is None:
                yield Row(number, text, {}, "a quote is not closed on its line; close it")
            elif any(cells) and cells != self.heading.names and not self._is_comment(cells):
                yield self._row(number, text, cells)

    def _row(self, number: int, text: str, cells: list[str]) -> Row:
        width = len(self.heading.names)
        if any(cells[width:]):
            mend = f"put quotes around a cell that holds {self.heading.separator!r}"
            return Row(number, text, {}, f"{len(cells)} cells under {width} headings; {mend}")
        cells += [""] * (width - len(cells))
        return Row(number, text, {f: cells[at] for f, at in self._columns.items() if cells[at]})

    def _joined(self, lines: list[str]) -> tuple[list[str] | None, int]:
        """A row with a line break in a note. A stray quote must not swallow the rows after it."""
        for used in range(2, len(lines) + 1):
            cells = _cells("\n".join(lines[:used]), self.heading.separator)
            if cells and len(cells) == len(self.heading.names):
                is_whole = not any("\n" in cells[at] for at in self._columns.values())
                return (cells, used) if is_whole else (None, 1)
        return None, 1

    def _is_comment(self, cells: list[str]) -> bool:
        """An id such as `#12` is no comment, so the rest of the row must show it."""
        is_alone = self.heading.separator == " " or not any(cells[1:])
        return cells[0].startswith("#") and is_alone


def _may_be_title(heading: Heading) -> bool:
    return heading.separator == " " or len(heading.fields) <= 2


def _rank(heading: Heading) -> tuple[bool, int]:
    return heading.separator != " ", len(heading.fields)


def _cells(text: str, separator: str) -> list[str] | None:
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
    return list(map(_unguarded, cells)) if '="' in text else cells


def _unguarded(cell: str) -> str:
    """`="007"` is how a spreadsheet is told to keep leading zeros."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
