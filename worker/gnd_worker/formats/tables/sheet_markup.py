"""What a sheet shows and calamine does not tell: errors, number formats and hidden rows.

This is read first, as calamine holds a sheet as a full rectangle, however few cells are filled.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import NamedTuple
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from gnd_worker.formats.files.cells import column_number, is_formula_error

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


def zipped_markup(archive: ZipFile) -> dict[str, Markup]:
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


def xls_markup(data: bytes) -> dict[str, Markup]:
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
