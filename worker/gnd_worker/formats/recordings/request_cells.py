"""How each field of a request is written in a cell. The message models say what the fields are."""

import logging
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from gnd_worker.formats.files.cells import Numerals, as_flag, as_items, as_json, split_items
from gnd_worker.formats.files.columns import REQUEST_FIELDS
from gnd_worker.formats.files.hints import Hints
from gnd_worker.formats.files.units import Converter, Unit
from gnd_worker.model.requests import REQUEST_MODELS, Demanding

log = logging.getLogger(__name__)

Shape = Literal["name", "word", "switch", "number", "count", "list", "lists", "numbers", "object"]


def _types_in(annotation: Any) -> Iterator[Any]:
    yield get_origin(annotation) or annotation
    for argument in get_args(annotation):
        yield from _types_in(argument)


def _shape(annotation: Any) -> Shape:
    types = list(_types_in(annotation))
    if dict in types or any(isinstance(t, type) and issubclass(t, BaseModel) for t in types):
        return "numbers" if float in types else "object"
    if tuple in types:
        return "lists" if types.count(tuple) > 1 else "list"
    shapes: dict[Any, Shape] = {Literal: "word", bool: "switch", float: "number", int: "count"}
    return next((shape for kind, shape in shapes.items() if kind in types), "name")


SHAPES = {name: _shape(field.annotation) for name, field in REQUEST_FIELDS.items()}
NUMBERS = tuple(name for name, shape in SHAPES.items() if shape == "number")


class RequestUnits:
    """Converts a recording's demands and latencies to the network's units."""

    def __init__(self, file: str, hints: Hints) -> None:
        self._file = file
        self._demands = Converter(file, "demands", hints.unit)
        self._latencies = Converter(file, "latencies", hints.latency_unit or "ms", is_time=True)

    def convert(self, field: str, number: float, unit: Unit | None) -> float:
        """Raises ValueError for a unit that cannot be converted."""
        if "latency" in field:
            return self._latencies.convert(number, unit)
        if unit and self._demands.unit is None:
            log.warning(
                "%s: demands are taken in %s, as the network's unit is not known; if it is"
                " another, give it with --unit",
                self._file,
                unit.name,
            )
        return self._demands.convert(number, unit)


def cell_value(field: str, cell: str, numerals: Numerals) -> object:
    """None if the cell says no more than an empty one. Raises ValueError with the mend."""
    match SHAPES[field]:
        case "number":
            return numerals.read(cell)
        case "count":
            return int(number) if (number := numerals.read(cell)).is_integer() else number
        case "switch":
            flag = as_flag(cell)
            # A spreadsheet's column of FALSE runs through rows of every kind.
            return cell if flag is None else None if flag is REQUEST_FIELDS[field].default else flag
        case "word":
            return None if as_flag(cell) is False else cell.lower()
        case "name":
            return cell
        case "list":
            return as_items(cell)
        case "lists" if not cell.startswith("["):
            return [[name.strip() for name in item.split("+")] for item in split_items(cell)]
        case "numbers" if not cell.startswith("{"):
            pairs = [item.rpartition("=") for item in split_items(cell, "|;")]
            if not all(name for name, _, _ in pairs):
                raise ValueError(f"write {field} as L1=2|L2=0.5")
            return {name.strip(): numerals.read(number.strip()) for name, _, number in pairs}
    return as_json(cell)


@lru_cache(maxsize=256)
def kind_with(fields: frozenset[str]) -> str:
    """The kind of request that these filled cells fit best."""

    def misfit(kind: str) -> tuple[int, bool]:
        own = REQUEST_MODELS[kind].model_fields
        required = {name for name, field in own.items() if field.is_required()} - {"kind"}
        return len(fields - own.keys()), not required <= fields

    return min(REQUEST_MODELS, key=misfit)


def has_field(kind: str, field: str) -> bool:
    """False for an unknown kind."""
    return kind in REQUEST_MODELS and field in REQUEST_MODELS[kind].model_fields


def adds_load(kind: str) -> bool:
    """Whether this kind asks for something new, which a release can end."""
    return kind in REQUEST_MODELS and issubclass(REQUEST_MODELS[kind], Demanding)
