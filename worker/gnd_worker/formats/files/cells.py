"""What a cell or an attribute may hold besides a name or a number."""

import json
import re
from functools import lru_cache
from typing import Any

_NOT_STATED = frozenset({"", "-", "–", "—", "na", "n/a", "nan", "nat", "null", "none", "\\n"})
_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "1.0", "x", "on", "up", "wahr", "vrai"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "0", "0.0", "off", "down", "falsch", "faux"), False)
# Excel's, in any language, and LibreOffice's own.
_FORMULA_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]*[!?]|#N/[AD]|#NV|#GETTING_DATA|Err:\d{3}")
_PYTHON_LIST = re.compile(r"[\[({]\s*('[^'\\]*'\s*,?\s*)*[\])}]")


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
