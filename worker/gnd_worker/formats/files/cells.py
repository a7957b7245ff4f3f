"""What a cell or an attribute may hold: a missing value, yes or no, a list, JSON or a number."""

import json
import math
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any
from unicodedata import normalize

from gnd_worker.formats.files.units import split_cell
from gnd_worker.model.explain import quoted

_NOT_STATED = frozenset({"", "-", "–", "—", "na", "n/a", "nan", "nat", "null", "none", "\\n"})
_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "1.0", "x", "on", "up", "wahr", "vrai"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "0", "0.0", "off", "down", "falsch", "faux"), False)
# Excel's, in any language, and LibreOffice's own.
_FORMULA_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]*[!?]|#N/[AD]|#NV|#GETTING_DATA|Err:\d{3}")
_PYTHON_LIST = re.compile(r"[\[({]\s*('[^'\\]*'\s*,?\s*)*[\])}]")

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


def is_stated(cell: str) -> bool:
    """False for the marks that spreadsheets, databases and pandas leave for a missing value."""
    return cell.lower() not in _NOT_STATED


def is_formula_error(cell: str) -> bool:
    """Whether it is such as `#REF!` or `#N/A`, where a value was meant to be."""
    return _FORMULA_ERROR.fullmatch(cell) is not None


def column_letters(number: int) -> str:
    """A spreadsheet's name for a column: A for 1, and AA for 27."""
    rest, last = divmod(number - 1, 26)
    return (column_letters(rest) if rest > 0 else "") + chr(ord("A") + last)


@lru_cache(maxsize=1024)
def column_number(letters: str) -> int:
    """The reverse of `column_letters`."""
    return sum((int(letter, 36) - 9) * 26**at for at, letter in enumerate(reversed(letters)))


def as_flag(cell: str) -> bool | None:
    """None for what is neither yes nor no."""
    return _FLAGS.get(cell.strip().lower())


def as_items(cell: str) -> list[object]:
    """`a|b`, a JSON list, or Python's. Raises ValueError for broken JSON."""
    if _PYTHON_LIST.fullmatch(cell):
        return re.findall("'([^']*)'", cell)
    if cell.startswith("["):
        return list(as_json(cell))
    return list(split_items(cell))


def split_items(cell: str, separators: str = "|;,") -> list[str]:
    """At the first of `separators` that the cell has."""
    separator = next((each for each in separators if each in cell), "|")
    return [item.strip() for item in cell.split(separator) if item.strip()]


def as_json(cell: str) -> Any:
    """Raises ValueError for what a message could not hold."""
    try:
        value = json.loads(cell)
        json.dumps(value, allow_nan=False, ensure_ascii=False).encode()
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None
    except json.JSONDecodeError as error:
        raise ValueError(f"broken JSON: {error.msg}") from None
    return value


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
