"""Tables of text, for a terminal or a page."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from unicodedata import combining, east_asian_width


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
