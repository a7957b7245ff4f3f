"""A spreadsheet's sheets as CSV text, so that they read as any other table does.

calamine reads the values. It does not tell errors, number formats and hidden rows, so that markup
is read here. It is read first, as calamine holds a sheet as a full rectangle, however few cells
are filled.
"""

import csv
import io
import logging
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from functools import lru_cache
from itertools import product
from pathlib import PurePosixPath
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, iterparse
from zipfile import ZipFile

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from gnd_worker.formats.files.cells import column_letters, column_number, is_formula_error
from gnd_worker.formats.files.source import MAX_DOCUMENT_BYTES, Source
from gnd_worker.formats.files.units import RATE, TIME, known_unit
from gnd_worker.formats.tables.table import on_one_line
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import did_you_mean, quoted

log = logging.getLogger(__name__)

# A sheet is held as a full rectangle, however few of its cells are filled.
MAX_SHEET_CELLS = 20_000_000
_ANY_SHARE_CELLS = 100_000
_MAX_CELLS_PER_FILLED = 100
_DAMAGE = (
    *(CalamineError, zipfile.BadZipFile, zlib.error, ParseError),
    *(EOFError, RuntimeError, ValueError, KeyError, OverflowError),
)
_FORMAT_TEXT = re.compile(r'"([^"]*)"|\\(.)')
# A comma after the digits shows thousands, and a condition chooses among units.
_SCALED_FORMAT = re.compile(r"[0#?],+(?![0#?,])|\[[<>=]")
_SHEET_NAMES = {
    "links": r"link|edge|network|topolog|cable|circuit|adjacen|capacit",
    "requests": r"demand|traffic|request|booking|flow|series|load",
}

_MAX_COLUMNS = 16_384


class Area(NamedTuple):
    """Rows and columns, counted from 0."""

    rows: range
    columns: range


@dataclass
class Markup:
    """One sheet's."""

    height: int = 0
    width: int = 0
    filled: int = 0
    errors: list[tuple[Area, str]] = field(default_factory=list)
    formats: list[tuple[Area, str]] = field(default_factory=list)
    """Only those that add text to the number, in Excel's notation: `0 "Gbit/s"`."""
    merged: list[Area] = field(default_factory=list)
    hidden: list[range] = field(default_factory=list)

    def add(self, rows: range, columns: range, error: str | None, code: str) -> None:
        """Notes a filled cell, or a run of equal ones."""
        self.height, self.width = max(self.height, rows.stop), max(self.width, columns.stop)
        self.filled += min(len(columns), _MAX_COLUMNS)
        if error:
            self.errors.append((Area(rows, columns), error))
        elif '"' in code or "\\" in code:
            self.formats.append((Area(rows, columns), code))


def chosen_sheet(file: Source, wanted: str, fitness: Callable[[list[str]], int]) -> Source:
    """The sheet named after `#`, else the one that best holds `links` or `requests`.

    `fitness` of a sheet's lines is 0 if they hold none, and higher the more clearly they do.
    """
    sheets = _sheets(file)
    names = ", ".join(map(quoted, sheets))
    if file.part is not None:
        best = [name for name in sheets if name.casefold() == file.part.casefold()]
        if not best:
            mend = did_you_mean(file.part, sheets, f"; it has {names}")
            raise InputError(f"{file.name}: there is no sheet {quoted(file.part)}{mend}")
    else:
        ranks = {
            name: (fit, re.search(_SHEET_NAMES[wanted], name.casefold()) is not None)
            for name, (text, _) in sheets.items()
            if (fit := fitness(text.split("\n", 200)[:200]) or len(sheets) == 1)
        }
        best = [name for name, rank in ranks.items() if rank == max(ranks.values())]
        if len(best) != 1:
            problem = f"{len(best)} sheets might hold" if best else "no sheet has a heading for"
            example = quoted(f"{file.name}#{next(iter(best or sheets), 'Sheet1')}")
            raise InputError(f"{file.name}: {problem} the {wanted} ({names}); name one: {example}")
        if len(sheets) > 1:
            log.info("%s: the %s are read from the sheet %s", file.name, wanted, quoted(best[0]))
    name, (text, doubts) = f"{file.name}#{best[0]}", sheets[best[0]]
    for doubt in doubts:
        log.warning("%s: %s", name, doubt)
    data = text.encode()
    return Source(io.BytesIO(data), name, len(data))


def _sheets(file: Source) -> dict[str, tuple[str, list[str]]]:
    """The text of those that are filled, and shown or asked for, and the warnings for each."""
    data = file.whole
    try:
        markups = _markups(data, file.name)
        _refuse_far_cells(markups, file.name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {
            sheet.name: _text(book.get_sheet_by_name(sheet.name), markups.get(sheet.name, Markup()))
            for sheet in book.sheets_metadata
            if sheet.visible == SheetVisibleEnum.Visible or sheet.name == file.part
        }
    except InputError:
        raise
    except _DAMAGE as error:
        problem = f"a zip archive or a spreadsheet that cannot be opened ({error})"
        raise InputError(f"{file.name}: {problem}; unpack it, or export it as CSV") from None
    return {name: sheet for name, sheet in sheets.items() if sheet[0].strip()}


def _markups(data: bytes, file: str) -> dict[str, Markup]:
    if not data.startswith(b"PK"):
        return _xls_markup(data)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_DOCUMENT_BYTES:
            limit = MAX_DOCUMENT_BYTES // 2**20
            raise InputError(f"{file}: unpacks to over the limit of {limit} MiB; export it as CSV")
        return _zipped_markup(archive)


def _refuse_far_cells(markups: dict[str, Markup], file: str) -> None:
    for name, sheet in markups.items():
        limit = max(_ANY_SHARE_CELLS, _MAX_CELLS_PER_FILLED * sheet.filled)
        # A matrix may be nearly empty too, but it is square and names each row and column.
        if sheet.filled >= sheet.height + sheet.width:
            limit = max(limit, 2 * min(sheet.height, sheet.width) ** 2)
        if sheet.height * sheet.width > min(limit, MAX_SHEET_CELLS):
            raise InputError(
                f"{file}: the sheet {quoted(name)} reaches row {sheet.height} and column"
                f" {column_letters(sheet.width)}, over the limit of {MAX_SHEET_CELLS:,} cells or"
                " nearly all empty; clear what lies far from the table, or export it as CSV"
            )


def _text(sheet: CalamineSheet, markup: Markup) -> tuple[str, list[str]]:
    """A row's line is its number in the sheet."""
    values = sheet.to_python(skip_empty_area=False)
    rows = [list(map(_cell, row)) for row in values]
    doubts: dict[str, str] = {}
    for area, error in markup.errors:
        rows += [[] for _ in range(len(rows), area.rows.stop)]
        for row, column in product(*area):
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = error
    for area, code in markup.formats:
        unit, is_certain = _unit_in(code)
        for row, column in product(*area) if unit else ():
            value = values[row][column] if row < len(values) and column < len(values[row]) else ""
            if type(value) in (int, float) and is_certain:
                rows[row][column] += f" {unit}"
            elif type(value) in (int, float):
                cell = f"{column_letters(column + 1)}{row + 1}"
                text = f"the unit in the number format of {cell} is not used; put it in the heading"
                doubts.setdefault(code, text)
    # A cell that is merged downwards holds for each of its rows.
    merged = [(area.rows[0], area.rows[-1], area.columns.start) for area in markup.merged]
    merged += [(top, bottom, left) for (top, left), (bottom, _) in sheet.merged_cell_ranges or ()]
    for top, bottom, left in merged:
        for cells in rows[top + 1 : bottom + 1]:
            cells[left : left + 1] = rows[top][left : left + 1]
    if hidden := [
        at
        for run in markup.hidden
        for at in range(len(rows))[run.start : run.stop]
        if any(rows[at])
    ]:
        text = f"{len(hidden)} hidden rows are read too, from row {hidden[0] + 1}"
        doubts["hidden"] = f"{text}; delete those that should not count"
    table = io.StringIO()
    csv.writer(table, lineterminator="\n").writerows(rows)
    return table.getvalue(), list(doubts.values())


@lru_cache(maxsize=256)
def _unit_in(code: str) -> tuple[str | None, bool]:
    """The unit that a number format shows, and whether the stored number is surely in it."""
    if _SCALED_FORMAT.search(_FORMAT_TEXT.sub(" ", code)):
        texts = ("".join(map("".join, _FORMAT_TEXT.findall(part))) for part in code.split(";"))
        return next(filter(known_unit, [*texts, *code.split('"')]), None), False
    text = "".join(map("".join, _FORMAT_TEXT.findall(code.partition(";")[0]))).strip()
    if (unit := known_unit(text)) is None:
        return None, False
    # A lone k or M may be thousands or millions of anything, and watts may be a cost.
    return text, unit.measure == TIME or (unit.measure == RATE and (len(text) > 1 or text == "G"))


def _cell(value: object) -> str:
    if isinstance(value, float):
        # A spreadsheet shows 15 digits, so that 0.1 + 0.2 is 0.3.
        return f"{value:.15g}"
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.15g} s"
    if isinstance(value, date | time):
        return value.isoformat()
    return on_one_line(str(value))


def _zipped_markup(archive: ZipFile) -> dict[str, Markup]:
    """By sheet, for `.xlsx` and `.ods`."""
    if "content.xml" in archive.namelist():
        return dict(_ods_sheets(archive))
    parts = {PurePosixPath(name).name.lower(): name for name in archive.namelist()}
    codes: dict[str, str] = {}
    styles: list[str] = []
    for tag, item in _elements(archive, parts.get("styles.xml"), "numFmt", "cellXfs"):
        if tag == "numFmt":
            codes[item.attrib["numFmtId"]] = item.attrib["formatCode"]
        else:
            styles = [codes.get(style.get("numFmtId", ""), "") for style in item]
    files = {
        item.attrib["Id"]: parts.get(PurePosixPath(item.attrib["Target"]).name.lower())
        for _, item in _elements(archive, parts.get("workbook.xml.rels"), "Relationship")
    }
    sheets = [_local(item) for _, item in _elements(archive, parts.get("workbook.xml"), "sheet")]
    return {each["name"]: _xlsx_sheet(archive, files.get(each["id"]), styles) for each in sheets}


def _xls_markup(data: bytes) -> dict[str, Markup]:
    """By sheet. Raises ValueError for a damaged file."""
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
    except Exception as error:  # xlrd lets through whatever damage causes.
        raise ValueError(error) from None
    codes = {key: each.format_str for key, each in book.format_map.items()}
    sheets = {sheet.name: Markup() for sheet in book}
    for sheet, markup in zip(book, sheets.values(), strict=True):
        markup.hidden = [range(at, at + 1) for at, row in sheet.rowinfo_map.items() if row.hidden]
        for row, cells in enumerate(sheet):
            for column, cell in enumerate(cells):
                if cell.value != "":
                    is_error = cell.ctype == xlrd.XL_CELL_ERROR
                    shown = xlrd.error_text_from_code.get(cell.value) if is_error else None
                    code = codes.get(book.xf_list[cell.xf_index].format_key, "")
                    markup.add(range(row, row + 1), range(column, column + 1), shown, code)
    return sheets


def _xlsx_sheet(archive: ZipFile, part: str | None, styles: list[str]) -> Markup:
    """A row or a cell that gives no position follows the one before."""
    markup, rows = Markup(), range(0)
    codes = {str(at): code for at, code in enumerate(styles)}
    for _, row in _elements(archive, part, "row"):
        number, column = int(row.get("r", rows.stop + 1)), 0
        rows = range(number - 1, number)
        if row.get("hidden") in ("1", "true"):
            markup.hidden.append(rows)
        for cell in row:
            name = cell.get("r", "")
            letters = name.rstrip("0123456789")
            column = column_number(letters) or column + 1
            if len(cell):
                number = int(name[len(letters) :] or number)
                error = cell.findtext("{*}v") if cell.get("t") == "e" else None
                code = codes.get(cell.get("s", ""), "")
                markup.add(range(number - 1, number), range(column - 1, column), error, code)
    return markup


def _ods_sheets(archive: ZipFile) -> Iterator[tuple[str, Markup]]:
    """Equal rows and cells are written once with a count. A cell may have its column's style."""
    codes: dict[str, str] = {}
    markup, rows = Markup(), range(0)
    column_styles: list[str] = []
    tags = ("number-style", "style", "table-column", "table-row", "table")
    for part in ("styles.xml", "content.xml"):
        for tag, item in _elements(archive, part, *tags):
            values = _local(item)
            if tag == "number-style":
                codes[values["name"]] = "".join(map(_format_code, item))
            elif tag == "style":
                basis = values.get("data-style-name") or values.get("parent-style-name", "")
                codes[values.get("name", "")] = codes.get(basis, "")
            elif tag == "table-column":
                room = _MAX_COLUMNS - len(column_styles)
                count = min(int(values.get("number-columns-repeated", 1)), room)
                column_styles += [values.get("default-cell-style-name", "")] * count
            elif tag == "table-row":
                rows = range(rows.stop, rows.stop + int(values.get("number-rows-repeated", 1)))
                _ods_row(item, rows, column_styles, codes, markup)
            else:
                yield values.get("name", ""), markup
                markup, rows, column_styles = Markup(), range(0), []


def _ods_row(
    row: Element, rows: range, column_styles: list[str], codes: dict[str, str], markup: Markup
) -> None:
    if _local(row).get("visibility", "visible") != "visible":
        markup.hidden.append(rows)
    columns = range(0)
    for cell in row:
        values = _local(cell)
        columns = range(columns.stop, columns.stop + int(values.get("number-columns-repeated", 1)))
        if (span := int(values.get("number-rows-spanned", 1))) > 1:
            markup.merged.append(Area(range(rows.start, rows.start + span), columns))
        if len(cell) or any("value" in key or key == "formula" for key in values):
            shown = cell.findtext("{*}p", "")
            is_error = is_formula_error(shown) or values.get("value-type") == "error"
            style = values.get("style-name") or "".join(
                column_styles[columns.start : columns.start + 1]
            )
            markup.add(rows, columns, shown if is_error else None, codes.get(style, ""))


def _format_code(part: Element) -> str:
    """One part of an ODF number style, as far as it bears on the unit."""
    values = _local(part)
    if part.tag.endswith("}text"):
        return f'"{part.text or ""}"'
    if re.search(r"[1-9]", values.get("condition", "")):
        return "[>1]"
    return "0," if "display-factor" in values else ""


def _elements(archive: ZipFile, part: str | None, *tags: str) -> Iterator[tuple[str, Element]]:
    """Each is emptied once it has been used, to save memory."""
    if part is None or part not in archive.namelist():
        return
    data = archive.read(part)
    if b"<!ENTITY" in data:
        raise ValueError("its XML declares entities")
    for _, element in iterparse(io.BytesIO(data)):
        if (tag := element.tag.rpartition("}")[2]) in tags:
            yield tag, element
            element.clear()


def _local(element: Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
