"""Turns a table's rows into requests, in the network's units."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import msgspec

from gnd_worker.formats.files.cells import is_stated, split_items
from gnd_worker.formats.files.hints import EarlierTables, Hints
from gnd_worker.formats.files.source import LineDecoder, Source, all_lines
from gnd_worker.formats.recordings.circuit_paths import CircuitPaths
from gnd_worker.formats.recordings.request_cells import (
    NUMBERS,
    SHAPES,
    RequestUnits,
    adds_load,
    cell_value,
    has_field,
    kind_with,
)
from gnd_worker.formats.recordings.tick_times import TickUnit, tick_at
from gnd_worker.formats.recordings.timeline import read_duration, read_time, time_in
from gnd_worker.formats.tables.table import Heading, Row, Table, has_ends
from gnd_worker.model.errors import InputError
from gnd_worker.model.ticks import TICK

log = logging.getLogger(__name__)

PAIR = "demand of "
_MOST_SAID = {"cause": 1000, "blank": 5}


class Request(NamedTuple):
    """A row's request. One that cannot be read has no fields, and is passed on as it is."""

    row: Row
    fields: dict[str, Any] | None

    @property
    def has_no_demand(self) -> bool:
        """Whether it asks for something new, and for none of it."""
        fields = self.fields or {}
        return fields.get("demand") == 0 and adds_load(fields["kind"])

    def encoded(self) -> bytes:
        """As a message."""
        if self.fields is None:
            return self.row.text.encode(errors="surrogateescape")
        return msgspec.json.encode(self.fields)


class RequestRows:
    """Reads a table as it arrives. A bad row harms no other, and its cause is logged."""

    def __init__(self, source: Source, heading: Heading, start: bytes, hints: Hints) -> None:
        self.table = Table(heading, source.name, [*NUMBERS, *pair_fields(heading)])
        self._units = RequestUnits(source.name, hints)
        self._source = source
        self._decoder = LineDecoder(source, start)
        self.earlier, self.clock = hints.earlier or EarlierTables(), hints.clock
        self._paths = CircuitPaths(hints.network) if "path" in heading.fields else None
        self._tick_unit = TickUnit()
        self._said: Counter[str] = Counter()

    def runs(self) -> Iterator[list[Row]]:
        """The rows, a few thousand at a time."""
        for run in chain(all_lines(self._source), [None]):
            lines, numbers = run or ([], ())
            texts, broken = [], []
            for number, line in zip(numbers, lines, strict=True):
                try:
                    texts.append((number, self._decoder.decode(line)))
                except ValueError as error:
                    if number > self.table.heading.line:
                        text = line.decode(errors="surrogateescape")
                        broken.append(Row(number, text, {}, str(error)))
            if rows := [*self.table.rows(texts, is_last=run is None), *broken]:
                self._check_units()
                yield sorted(rows, key=lambda row: row.line)

    def check_paths(self, first: list[Row]) -> None:
        """A table that has both ends may mean something else by `path`."""
        stated = [row.cells for row in first[:200] if is_stated(row.cells.get("path", ""))]
        is_optional = has_ends(self.table.heading.fields)
        if self._paths and is_optional and stated and not any(map(self._paths.is_path, stated)):
            text = "%s: the column %r is not used, as its cells name no nodes"
            log.warning(text, self._source.name, self.table.heading.fields["path"])
            self._paths = None

    def request(self, row: Row) -> Request:
        """A bad cell stays text, so that the request is rejected under its id."""
        self.earlier.rows += 1
        if row.problem:
            return self.skipped(row, row.problem)
        if is_tick(row):
            return self._tick(row)
        fields: dict[str, Any] = {"id": f"row{self.earlier.rows}"}
        for field, cell in sorted(row.cells.items()):
            if field in SHAPES and (SHAPES[field] == "name" or is_stated(cell)):
                try:
                    if field in NUMBERS:
                        fields[field] = self.number(field, row)
                    elif (value := cell_value(field, cell, self.table.numerals)) is not None:
                        fields[field] = value
                except ValueError as error:
                    self.warn(row, f"{field}: {error}")
                    fields[field] = cell
        if self._paths and is_stated(row.cells.get("path", "")):
            try:
                fields = self._paths.fields(row.cells) | fields
            except ValueError as error:
                self.warn(row, f"path: {error}")
                fields["start_on"] = row.cells["path"]
        kind = fields["kind"] = fields.get("kind") or kind_with(frozenset(fields))
        if "target" in fields and "targets" not in fields and has_field(kind, "targets"):
            fields["targets"] = split_items(fields.pop("target"))
        if "demand" not in fields and "demand" in self.table.heading.fields and adds_load(kind):
            self._say("blank", row, "the demand is blank, so it is taken as 1")
        return Request(row, fields)

    def number(self, field: str, row: Row) -> float:
        """In the network's unit. Raises ValueError with the mend."""
        if field == "ttl":
            cell = row.cells[field]
            with suppress(ValueError):
                cell = f"{self.table.numerals.read(cell):f}"
            return read_duration(cell, self.table.units.get(field))
        return self._units.convert(field, *self.table.quantity(field, row))

    def skipped(self, row: Row, cause: str) -> Request:
        """For a row that cannot be read."""
        self.warn(row, f"skipped: {cause}")
        return Request(row, None)

    def warn(self, row: Row, text: str) -> None:
        """Logs what is wrong in a row, up to a limit for the file."""
        self._say("cause", row, text)

    def _tick(self, row: Row) -> Request:
        if not (time := time_in(row, "time") or time_in(row, "date")):
            return self.skipped(row, "a tick has no time; give it in a column named 'time'")
        try:
            return Request(row, tick_at(read_time(time, self._tick_unit), row.cells.get("network")))
        except ValueError as error:
            return self.skipped(row, str(error))

    def _check_units(self) -> None:
        """A whole column in a unit that does not fit is no single row's fault."""
        for field in (field for field in NUMBERS if field != "ttl"):
            try:
                self._units.convert(field, 0.0, self.table.units.get(field))
            except ValueError as error:
                raise InputError(f"{self._source.name}: {field}: {error}") from None

    def _say(self, what: str, row: Row, text: str) -> None:
        self._said[what] += 1
        if self._said[what] <= _MOST_SAID[what]:
            more = "; no more of these are named" if self._said[what] == _MOST_SAID[what] else ""
            log.warning("%s, line %d: %s%s", self._source.name, row.line, text, more)


def is_tick(row: Row) -> bool:
    return row.cells.get("kind", "").lower() == TICK


def pair_fields(heading: Heading) -> list[str]:
    """Those of a series that has a column for each pair, or for each target."""
    return [field for field in heading.fields if field.startswith(PAIR)]
