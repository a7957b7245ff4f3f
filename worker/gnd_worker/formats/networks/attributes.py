"""The values of nodes' and links' attributes. What is wrong is left for validation to name."""

import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, NamedTuple

from gnd_worker.formats.files.cells import as_flag, as_items, is_stated
from gnd_worker.formats.files.columns import fields_of
from gnd_worker.formats.files.hints import ColumnChoices
from gnd_worker.formats.files.units import Unit, split_cell, split_heading
from gnd_worker.model.fields import id_text

Attributes = Mapping[str, Any]

UNLIMITED = frozenset({"inf", "infinity", "unlimited", "∞"})
_NAMES = ("id", "label", "source", "target")
_DIGITS = re.compile(r"(?i)\s*[-+]?([\d.]+(e[-+]?\d+)?|inf\w*)\s*")


class Quantity(NamedTuple):
    """A number that a reader has parsed already, with its unit if one is stated."""

    number: float
    unit: Unit | None


def names_in(attributes: Attributes) -> tuple[str, ...]:
    """A networkx graph may have keys of any type."""
    return tuple(key for key in attributes if isinstance(key, str))


def found_in(
    attributes: Attributes, kind: str, chosen: ColumnChoices
) -> dict[str, tuple[str, Any]]:
    """For each field that has a value, the attribute's name and that value."""
    return {
        field: (name, attributes[name])
        for field, name in fields_of(names_in(attributes), kind, chosen).items()
        if _has_value(attributes[name], is_name=field in _NAMES)
    }


def as_id(value: object) -> str:
    """Any graph's node as text, with 7, 7.0 and "7" the same."""
    if isinstance(value, Integral):
        return str(int(value))
    return str(id_text(float(value) if isinstance(value, float) else value))


def as_number(value: object) -> object:
    """A number as a float."""
    if isinstance(value, str) and _DIGITS.fullmatch(value):
        with suppress(ValueError):
            return float(value)
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            return float(value)
    return value


def as_count(value: object) -> object:
    """A whole number as an int, even if it is written 4.0."""
    number = as_number(value)
    return int(number) if isinstance(number, float) and number.is_integer() else value


def as_quantity(name: str, value: object, usual: Unit | None) -> tuple[object, Unit | None]:
    """The number, and the unit in the value, else in the attribute's name, else the usual one."""
    if isinstance(value, Quantity):
        return value
    if isinstance(value, str) and value.strip().lower() in UNLIMITED:
        return math.inf, None
    text, unit = split_cell(value.strip()) if isinstance(value, str) else (value, None)
    number = as_number(text)
    return number if isinstance(number, float) else value, unit or split_heading(name)[1] or usual


def as_switch(value: object) -> object:
    """Yes or no, however it is written."""
    flag = as_flag(str(value))
    return value if flag is None else flag


def as_groups(value: object) -> object:
    """Names, from a list or from text such as `duct 1|east`."""
    items = value
    if isinstance(value, str):
        try:
            items = as_items(value.strip())
        except ValueError:
            return value
    if not isinstance(items, Collection):
        return [as_id(items)]
    names = list(dict.fromkeys(map(as_id, items)))
    return sorted(names) if isinstance(items, set | frozenset) else names


def position_in(attributes: Attributes, found: Mapping[str, tuple[str, Any]]) -> list[Any] | None:
    """The longitude and the latitude, if the node has both."""
    place = [as_number(found[axis][1]) for axis in ("lon", "lat") if axis in found]
    position: Any = attributes.get("pos")
    if len(place) < 2 and hasattr(position, "__len__") and not isinstance(position, str | dict):
        place = [as_number(value) for value in position[:2]]
    is_whole = len(place) == 2 and all(isinstance(x, float) and math.isfinite(x) for x in place)
    return place if is_whole else None


def _has_value(value: object, *, is_name: bool) -> bool:
    """pandas leaves NaN for a missing value. A place may well be named None or NA."""
    if isinstance(value, str):
        return bool(value.strip()) if is_name else is_stated(value.strip())
    return value is not None and not (isinstance(value, Real) and value != value)
