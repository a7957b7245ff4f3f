"""A recording as a table with a row for each request."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import chain, count

import msgspec

from gnd_worker.formats.files.lines import all_lines
from gnd_worker.formats.files.numerals import Numerals
from gnd_worker.formats.files.source import Source
from gnd_worker.formats.files.spellings import fields_of
from gnd_worker.formats.files.tables import Heading, Row, Table, find_heading
from gnd_worker.formats.files.text import LineDecoder
from gnd_worker.formats.recordings.batches import MessageBatch
from gnd_worker.model.errors import InputError

log = logging.getLogger(__name__)

_NUMBERS = ("demand", "max_latency")
_KIND_WITH = {
    "terminals": "connect",
    "targets": "multicast",
    "options": "choose",
    "request": "release",
    "link": "link",
}
_ENOUGH = (
    {"source", "target"},
    {"source", "targets"},
    {"terminals"},
    {"options"},
    {"link", "up"},
    {"id", "request"},
)
_UP = dict.fromkeys(("true", "yes", "1", "up"), True) | dict.fromkeys(
    ("false", "no", "0", "down"), False
)
_CAUSES_SAID = 20


def request_heading(lines: list[str]) -> Heading | None:
    """The heading, if these lines start a table of requests."""
    heading = find_heading(lines, "request row", _is_enough)
    if heading is None:
        return None
    fields = dict(heading.fields)
    if "up" not in fields:
        fields.pop("link", None)
    if "id" not in fields and "kind" not in fields and "request" in fields:
        fields["id"] = fields.pop("request")
    return heading._replace(fields=fields)


def read_request_table(source: Source, heading: Heading, start: bytes) -> Iterator[MessageBatch]:
    """A row that cannot be read is passed on as it is, and its cause is logged."""
    if fields_of(tuple(heading.names), "link").keys() & {"sigma", "xi", "alpha"}:
        raise InputError(f"{source.name}: this is a network, not a recording; give it first")
    table = Table(heading, source.name)
    table.say_unused(("demand", "max_latency", "avoid", "weights", "kind", "network"))
    decoder = LineDecoder(source, start)
    row_numbers, causes_said = count(1), count()
    for run in chain(all_lines(source), [None]):
        lines, numbers = run or ([], ())
        texts, broken = [], []
        for number, line in zip(numbers, lines, strict=True):
            try:
                texts.append((number, decoder.decode(line)))
            except ValueError as error:
                if number > heading.line:
                    broken.append(
                        Row(number, line.decode(errors="surrogateescape"), {}, str(error))
                    )
        rows = sorted([*table.rows(texts, is_last=run is None), *broken], key=lambda row: row.line)
        table.numerals.learn(row.cells.get(field, "") for row in rows for field in _NUMBERS)
        values = []
        for row in rows:
            request, problem = _request(row, f"row{next(row_numbers)}", table.numerals)
            if problem and next(causes_said) < _CAUSES_SAID:
                log.warning("%s, line %d: %s", source.name, row.line, problem)
            values.append(request)
        if values:
            yield MessageBatch(values, [row.line for row in rows], "line", source.progress)


def _is_enough(fields: Mapping[str, str]) -> bool:
    return any(needed <= fields.keys() for needed in _ENOUGH)


def _request(row: Row, made_id: str, numerals: Numerals) -> tuple[bytes, str | None]:
    """A bad cell stays text, so that the request is rejected under its id."""
    if row.problem:
        return row.text.encode(errors="surrogateescape"), row.problem
    request: dict[str, object] = {"id": made_id}
    problem = None
    for field, cell in sorted(row.cells.items()):
        try:
            request[field] = _value(field, cell, numerals)
        except ValueError as error:
            request[field], problem = cell, f"{field}: {error}"
    if "kind" not in request:
        kinds = (kind for field, kind in _KIND_WITH.items() if field in request)
        request["kind"] = next(kinds, "route")
    if request["kind"] == "multicast" and "targets" not in request and "target" in request:
        request["targets"] = _items(str(request.pop("target")))
    return msgspec.json.encode(request), problem


def _value(field: str, cell: str, numerals: Numerals) -> object:
    if field in _NUMBERS:
        return numerals.read(cell)
    if field == "kind":
        return cell.lower()
    if field == "up":
        return _UP.get(cell.lower(), cell)
    if field not in ("terminals", "targets", "avoid", "options", "weights"):
        return cell
    if cell.startswith(("[", "{")):
        with suppress(RecursionError):
            return msgspec.Raw(json.dumps(json.loads(cell), allow_nan=False))
    if field == "options":
        return [[name.strip() for name in option.split("+")] for option in _items(cell)]
    if field == "weights":
        pairs = [item.rpartition("=") for item in _items(cell, "|;")]
        if not all(name for name, _, _ in pairs):
            raise ValueError("write weights as L1=2|L2=0.5")
        return {name.strip(): numerals.read(load.strip()) for name, _, load in pairs}
    return _items(cell)


def _items(cell: str, separators: str = "|;,") -> list[str]:
    separator = next((each for each in separators if each in cell), "|")
    return [item.strip() for item in cell.split(separator) if item.strip()]
