"""A spreadsheet's sheets as CSV text, so that they read as any other table does."""

import csv
import io
import logging
import re
import zipfile
import zlib
from collections.abc import Callable
from datetime import date, time, timedelta

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from gnd_worker.formats.files.source import MAX_DOCUMENT_BYTES, Source
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import did_you_mean, quoted

log = logging.getLogger(__name__)

# A sheet is held as a full rectangle, however few of its cells are filled.
MAX_SHEET_CELLS = 20_000_000
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,3})(\d{1,8})["'][^>]*(?<!/)>""")
_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError)
_SHEET_NAMES = {
    "links": r"link|edge|network|topolog|cable|circuit|adjacen|capacit",
    "requests": r"demand|traffic|request|booking|flow|series|load",
}


def chosen_sheet(file: Source, wanted: str, fitness: Callable[[list[str]], int]) -> Source:
    """The sheet named after `#`, else the one that best holds `links` or `requests`.

    `fitness` of a sheet's lines is 0 if they hold none, 1 if they might, and 2 if they clearly do.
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
            for name, text in sheets.items()
            if (fit := fitness(text.split("\n", 200)[:200]) or len(sheets) == 1)
        }
        best = [name for name, rank in ranks.items() if rank == max(ranks.values())]
        if len(best) != 1:
            problem = f"{len(best)} sheets might hold" if best else "no sheet has a heading for"
            example = quoted(f"{file.name}#{next(iter(best or sheets), 'Sheet1')}")
            raise InputError(f"{file.name}: {problem} the {wanted} ({names}); name one: {example}")
        if len(sheets) > 1:
            log.info("%s: the %s are read from the sheet %s", file.name, wanted, quoted(best[0]))
    data = sheets[best[0]].encode()
    return Source(io.BytesIO(data), f"{file.name}#{best[0]}", len(data))


def _sheets(file: Source) -> dict[str, str]:
    """Those that are filled, and shown or asked for. A row's line is its number in the sheet."""
    data = file.whole()
    try:
        if data.startswith(b"PK"):
            _check_archive(data, file.name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        texts = {
            sheet.name: _text(book.get_sheet_by_name(sheet.name))
            for sheet in book.sheets_metadata
            if sheet.visible == SheetVisibleEnum.Visible or sheet.name == file.part
        }
    except _DAMAGE as error:
        problem = f"a zip archive or a spreadsheet that cannot be opened ({error})"
        raise InputError(f"{file.name}: {problem}; unpack it, or export it as CSV") from None
    return {name: text for name, text in texts.items() if text.strip()}


def _check_archive(data: bytes, file: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_DOCUMENT_BYTES:
            limit = MAX_DOCUMENT_BYTES // 2**20
            raise InputError(f"{file}: unpacks to over the limit of {limit} MiB; export it as CSV")
        for member in archive.namelist():
            rows, columns = 0, 0
            if re.search(r"worksheets/[^/]*\.xml$", member):
                for cell in _FILLED_CELL.finditer(archive.read(member)):
                    rows, columns = max(rows, int(cell[2])), max(columns, _column(cell[1]))
            if rows * columns > MAX_SHEET_CELLS:
                raise InputError(
                    f"{file}: a sheet spans over the limit of {MAX_SHEET_CELLS:,} cells;"
                    " clear what lies far from the table, or export it as CSV"
                )


def _column(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**at for at, letter in enumerate(reversed(letters)))


def _text(sheet: CalamineSheet) -> str:
    rows = [list(map(_cell, row)) for row in sheet.to_python(skip_empty_area=False)]
    # A cell that is merged downwards holds for each of its rows.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, float):
        # A spreadsheet shows 15 digits, so that 0.1 + 0.2 is 0.3.
        return f"{value:.15g}"
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.15g} s"
    if isinstance(value, date | time):
        return value.isoformat()
    return " ".join(str(value).splitlines())
