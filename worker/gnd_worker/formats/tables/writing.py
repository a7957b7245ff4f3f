"""Writes CSV that a spreadsheet shows as it is, and that our readers read back."""

import csv
import io
import json
from collections.abc import Iterable
from pathlib import Path

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
# A spreadsheet runs a cell that starts so, unless an apostrophe comes first.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def delimiter_for(path: str | Path) -> str | None:
    """The delimiter, if the file's name asks for a table."""
    return _DELIMITERS.get(Path(path).suffix.lower())


def table_text(rows: Iterable[Iterable[object]], delimiter: str) -> str:
    """Lists of names are joined by `|`, and what is nested deeper is JSON."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\r\n")
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: object) -> str:
    if value is None or value in ([], ()):
        return ""
    if isinstance(value, list | tuple) and all(map(_is_plain_name, value)):
        value = "|".join(value)
    if not isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return f"'{value}" if value.lstrip("' ").startswith(FORMULA_STARTS) else value


def _is_plain_name(item: object) -> bool:
    return isinstance(item, str) and item == item.strip() and not set(item) & set("|;,[{")
