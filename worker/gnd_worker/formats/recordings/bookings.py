"""A table whose rows have a start and an end: each is a request, and later its release."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain

import msgspec

from gnd_worker.formats.files.cells import is_stated
from gnd_worker.formats.recordings.batches import MessageBatch
from gnd_worker.formats.recordings.request_cells import adds_load
from gnd_worker.formats.recordings.request_rows import Request, RequestRows
from gnd_worker.formats.recordings.timeline import Event, Timeline, batches_of, time_in
from gnd_worker.formats.tables.table import Row, Table
from gnd_worker.formats.tables.times import is_number, read_duration, read_times
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

log = logging.getLogger(__name__)

_OPEN_ENDS = frozenset({"never", "open", "ongoing", "inf", "∞"})


def are_bookings(table: Table, rows: list[Row]) -> bool:
    """Whether the columns, and the first cells under them, tell when requests start and end."""
    fields = table.heading.fields
    if fields.keys().isdisjoint(("end", "duration")):
        return False
    return any(read_times([_start(row)]) for row in rows[:20])


def read_bookings(reader: RequestRows, rows: Iterable[Row]) -> Iterator[MessageBatch]:
    """At one moment, what ends is released before anything starts."""
    file = reader.table.file
    spans: list[tuple[int, str, str]] = []
    unreadable, zero_demands = [], 0
    with closing(Timeline()) as timeline:
        for row in rows:
            request = reader.request(row)
            if request.fields is None:
                unreadable.append(Event(row.line, request.encoded(), is_unreadable=True))
            elif request.has_no_demand:
                zero_demands += 1
            else:
                spans.append((row.line, *_add(request, reader.table, timeline)))
        seconds = timeline.seconds(file) | {"": -math.inf}
        for line, start, end in spans:
            _check(start, end, seconds, f"{file}, line {line}")
        log.info("%s: rows are taken in order of time, and released at their ends", file)
        yield from batches_of(chain(unreadable, timeline.in_order(seconds)), timeline.count)
    if zero_demands:
        yield MessageBatch([], zero_demands=zero_demands)


def _add(request: Request, table: Table, timeline: Timeline) -> tuple[str, str]:
    """Returns the start and the end as written. A blank start is before everything."""
    row, fields = request.row, request.fields or {}
    start, end, later = _start(row), time_in(row, "end"), 0.0
    end = "" if end.lower() in _OPEN_ENDS else end
    timeline.add(start, row.line, request.encoded(), rank=1)
    if not end and is_stated(duration := row.cells.get("duration", "")):
        try:
            end, later = start, _duration(duration, start, table)
        except ValueError as error:
            raise InputError(f"{table.file}, line {row.line}: {error}") from None
    if end and adds_load(fields["kind"]) and not fields.get("dry_run"):
        release = {"id": f"{fields['id']}@end", "kind": "release", "request": fields["id"]}
        release |= {"network": fields["network"]} if "network" in fields else {}
        is_instant = end == start and not later
        timeline.add(end, row.line, msgspec.json.encode(release), 2 if is_instant else 0, later)
    return start, end


def _duration(cell: str, start: str, table: Table) -> float:
    """A bare number is in its start's unit, which only a start that is a number has."""
    unit = table.units.get("duration")
    if not start or (is_number(cell) and unit is None and not is_number(start)):
        mend = "write it as 90 min, or head the column 'duration (min)'"
        raise ValueError(f"the duration {quoted(cell)} needs a start and a unit; {mend}")
    if (seconds := read_duration(cell, unit)) < 0:
        raise ValueError(f"the duration {quoted(cell)} is negative; correct it")
    return seconds


def _check(start: str, end: str, seconds: dict[str, float], place: str) -> None:
    """A wrong time would shift a load through all the rows after it, so it stops the reading."""
    for time in (start, end):
        if time not in seconds:
            raise InputError(f"{place}: {quoted(time)} is no time; write it as 2026-03-31 08:00")
    if end and end != start and seconds[end] <= seconds[start]:
        raise InputError(f"{place}: the end {quoted(end)} is not after the start; correct it")


def _start(row: Row) -> str:
    return time_in(row, "start") or time_in(row, "time") or time_in(row, "date")
