"""Tables of text, for a terminal or for a page that runs no script and loads nothing."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple
from unicodedata import combining, east_asian_width

from gnd_worker.model.errors import InputError

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'"
_STYLE = """
html { color-scheme: light dark; }
:root { --page: #f3f4f7; --card: #fff; --rule: #e2e5eb; --quiet: #626b7e; }
@media (prefers-color-scheme: dark) {
  :root { --page: #0d1017; --card: #161b26; --rule: #2a3142; --quiet: #98a2b6; }
}
body {
  max-width: 1100px; margin: auto; padding: 16px; background: var(--page);
  font: 14px/1.4 system-ui, sans-serif; font-variant-numeric: tabular-nums;
}
h1 { margin: 8px 0; font-size: 26px; overflow-wrap: anywhere; }
h1 + p { font-size: 16px; overflow-wrap: anywhere; }
h2 { margin: 0 0 6px; font-size: 15px; }
section {
  margin: 12px 0; padding: 14px 16px; overflow-x: auto;
  background: var(--card); border: 1px solid var(--rule); border-radius: 10px;
}
section p, th { color: var(--quiet); font-weight: 400; font-size: 12px; }
table { width: 100%; border-collapse: collapse; }
th, td { padding: 5px 8px; text-align: left; vertical-align: top; unicode-bidi: isolate; }
td { border-top: 1px solid var(--rule); }
.number { text-align: right; white-space: nowrap; }
meter { width: 64px; margin-left: 8px; }
"""


class Table(NamedTuple):
    """Cells are plain text, and may hold any name that a user chose."""

    columns: Mapping[str, Sequence[str]]
    """Each heading with its cells."""
    words: int = 1
    """So many columns come first and hold words. The rest hold numbers."""
    title: str = ""
    note: str = ""

    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))

    def lines(self) -> list[str]:
        """For a terminal."""
        padded = [
            _padded([printable(cell) for cell in (heading, *cells)], place >= self.words)
            for place, (heading, cells) in enumerate(self.columns.items())
        ]
        rows = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
        return [line for line in (printable(self.title), *rows, self.note) if line]


def number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if 1e5 <= value < 1e15 else f"{value:,.6g}"


def aligned(values: Sequence[float]) -> list[str]:
    """Numbers with one count of decimals: the fewest that show five digits of the largest."""
    largest = max(values, default=0)
    if not 1e-3 <= largest < 1e15:
        return [f"{value:.5g}" for value in values]
    most = max(4 - math.floor(math.log10(largest)), 0)
    fit = (d for d in range(most) if all(round(v, d) == round(v, most) for v in values))
    decimals = next(fit, most)
    return [f"{value:,.{decimals}f}" for value in values]


def printable(text: str) -> str:
    """Without the characters that would steer a terminal."""
    return "".join(filter(str.isprintable, text))


def _padded(cells: list[str], to_the_right: bool) -> list[str]:
    widths = [
        sum(1 + (east_asian_width(c) in "WF") - bool(combining(c)) for c in cell) for cell in cells
    ]
    most = max(widths)
    gaps = [" " * (most - width) for width in widths]
    return [
        gap + cell if to_the_right else cell + gap for cell, gap in zip(cells, gaps, strict=True)
    ]


def tables_page(title: str, lead: str, tables: Sequence[Table]) -> str:
    """A title, a sentence under it, and the tables."""
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<link rel="icon" href="data:,">\n<title>{escape(title)}</title>\n'
        f"<style>{_STYLE}</style>\n<h1>{escape(title)}</h1>\n<p>{escape(lead)}</p>\n"
        + "".join(map(_section, tables))
        + "</html>\n"
    )


def save_page(path: Path, page: str) -> None:
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; check the path") from None


def _section(table: Table) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        words = [f"<{tag}>{escape(cell)}</{tag}>" for cell in cells[: table.words]]
        numbers = [
            f'<{tag} class="number">{escape(cell)}{_meter(cell)}</{tag}>'
            for cell in cells[table.words :]
        ]
        return f"<tr>{''.join(words + numbers)}</tr>\n"

    rows = row("th", list(table.columns)) + "".join(row("td", cells) for cells in table.rows())
    title = f"<h2>{escape(table.title)}</h2>" if table.title else ""
    note = f"<p>{escape(table.note)}</p>" if table.note else ""
    return f"<section>{title}<table>\n{rows}</table>{note}</section>\n"


def _meter(cell: str) -> str:
    """A share gets a bar, which changes colour as it fills. A change, with its sign, gets none."""
    if not (cell[:1].isdigit() and cell.endswith("%")):
        return ""
    return f'<meter max="100" low="80" high="95" optimum="0" value="{escape(cell[:-1])}"></meter>'
