"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable
from unicodedata import normalize

from gnd_worker.formats.files.units import split_cell
from gnd_worker.model.explain import quoted

# Both `1,234` and `1.234` are a thousand in one country and about one in another.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"\d{1,15}(\.(\d{1,2}|\d{4,}))?")
_SPACED = re.compile(r"[-+]?\d{1,3}([ \xa0\u202f\u2009'’]\d{3})+([.,]\d*)?")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}([{group}]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


class Numerals:
    """Reads one table's numbers. Those that can be read only one way settle the others."""

    def __init__(self, separator: str) -> None:
        self._marks: set[str] = set()
        # Semicolons are how a spreadsheet makes room for decimal commas.
        self._usual_mark = "," if separator == ";" else "."

    def learn(self, cells: Iterable[str]) -> None:
        """Note which decimal marks these cells show."""
        for cell in set(cells):
            if not cell.isdecimal() and not _EITHER.fullmatch(cell := split_cell(cell)[0]):
                marks = _marks_that_fit(_unspaced(cell))
                if len(marks) == 1:
                    self._marks.update(marks)

    def read(self, cell: str) -> float:
        """Raises ValueError, with the mend, for what is no number or could be two."""
        if _PLAIN.fullmatch(cell):
            return float(cell)
        text = _unspaced(cell)
        marks = _marks_that_fit(text)
        if not marks:
            raise ValueError(f"{quoted(cell)} is not a number; write digits alone, such as 2.5")
        mark = marks[0]
        if _EITHER.fullmatch(text):
            written = text[-4]
            if self._marks == {written} or (written == self._usual_mark and not self._marks):
                mark = written
            elif len(self._marks) == 1 and self._marks == {self._usual_mark}:
                mark = self._usual_mark
            else:
                whole = text.replace(written, "")
                raise ValueError(
                    f"{quoted(cell)} could be a whole number or a fraction;"
                    f" write {whole} or {text}0"
                )
        number = float(text.replace("." if mark == "," else ",", "").replace(",", "."))
        if not math.isfinite(number):
            raise ValueError(f"{quoted(cell)} is too large; use a larger unit")
        return number


def _unspaced(cell: str) -> str:
    cell = normalize("NFKC", cell).replace("\u2212", "-")
    return re.sub(r"[^-+\d.,]", "", cell) if _SPACED.fullmatch(cell) else cell


def _marks_that_fit(text: str) -> list[str]:
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
