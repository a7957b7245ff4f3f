"""A table whose rows have a start and an end: each is a request, and later its release."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import closing
from decimal import Decimal

import msgspec

from gnd_worker.formats.files.cells import is_stated
from gnd_worker.formats.recordings.batches import MessageBatch
from gnd_worker.formats.recordings.request_cells import adds_load
from gnd_worker.formats.recordings.request_rows import Request, RequestRows
from gnd_worker.formats.recordings.timeline import (
    DAY,
    NO_TIME,
    Timeline,
    is_number,
    is_time,
    is_time_of_day,
    read_duration,
    time_in,
)
from gnd_worker.formats.tables.table import Row, Table
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.ticks import TICK

log = logging.getLogger(__name__)

# The order of events at one moment.
_END, _START, _INSTANT_END = range(3)
_OPEN_ENDS = frozenset({"never", "open", "ongoing", "inf", "∞"})
# An end that is only a little before its start is more likely a typo than the next day.
_LONGEST_OVERNIGHT = 18 * 3600


def are_bookings(table: Table, rows: list[Row]) -> bool:
    """Whether the columns, and the first cells under them, tell when requests start and end."""
    fields = table.heading.fields
    if fields.keys().isdisjoint(("end", "duration")):
        return False
    return any(is_time(_start(row)) for row in rows[:20])


def read_bookings(reader: RequestRows, rows: Iterable[Row]) -> Iterator[MessageBatch]:
    """At one moment, what ends is released before anything starts."""
    file = reader.table.file
    spans: list[tuple[int, str, str, bool]] = []
    with closing(Timeline(file, reader.clock)) as timeline:
        for row in rows:
            request = reader.request(row)
            if request.fields is None:
                timeline.add_unreadable(row.line, request.encoded())
            elif request.has_no_demand:
                timeline.zero_demands += 1
            else:
                is_undated = is_time_of_day(row.cells.get("end", ""))
                spans.append((row.line, *_add(request, reader.table, timeline), is_undated))
        seconds = timeline.seconds() | {"": -math.inf}
        overnight = [
            line
            for line, start, end, is_undated in spans
            if _is_overnight(start, end, is_undated, seconds, f"{file}, line {line}")
        ]
        timeline.postpone(overnight, _END, DAY)
        log.info("%s: rows are taken in order of time, and released at their ends", file)
        yield from timeline.batches(timeline.with_ticks(timeline.in_order(seconds)))


def _add(request: Request, table: Table, timeline: Timeline) -> tuple[str, str]:
    """Returns the start and the end as written. A blank start is before everything."""
    row, fields = request.row, request.fields or {}
    start, end, later = _start(row), time_in(row, "end"), 0.0
    end = "" if end.lower() in _OPEN_ENDS else end
    timeline.add(start, row.line, b"" if fields["kind"] == TICK else request.encoded(), _START)
    timeline.networks.setdefault(fields.get("network"))
    if not end and is_stated(duration := row.cells.get("duration", "")):
        try:
            end, later = _end_after(duration, start, table)
        except ValueError as error:
            raise InputError(f"{table.file}, line {row.line}: {error}") from None
    if end and adds_load(fields["kind"]) and not fields.get("dry_run"):
        release = {"id": f"{fields['id']}@end", "kind": "release", "request": fields["id"]}
        release |= {"network": fields["network"]} if "network" in fields else {}
        rank = _INSTANT_END if end == start and not later else _END
        timeline.add(end, row.line, msgspec.json.encode(release), rank, later)
    return start, end


def _end_after(cell: str, start: str, table: Table) -> tuple[str, float]:
    """A time, and the seconds from it to the end. A bare number is in its start's unit."""
    unit = table.units.get("duration")
    is_bare = is_number(cell) and unit is None
    if not start or (is_bare and not is_number(start)):
        mend = "write it as 90 min, or head the column 'duration (min)'"
        raise ValueError(f"the duration {quoted(cell)} needs a start and a unit; {mend}")
    if (seconds := read_duration(cell, unit)) < 0:
        raise ValueError(f"the duration {quoted(cell)} is negative; correct it")
    if is_bare and seconds:
        return f"{Decimal(start.replace(',', '.')) + Decimal(cell.replace(',', '.')):f}", 0.0
    return start, seconds


def _is_overnight(
    start: str, end: str, is_undated: bool, seconds: dict[str, float], place: str
) -> bool:
    """A wrong time would shift a load through all the rows after it, so it stops the reading."""
    for time in (start, end):
        if time not in seconds:
            raise InputError(f"{place}: {quoted(time)} {NO_TIME}")
    if not end or end == start or seconds[end] > seconds[start]:
        return False
    if is_undated and 0 < seconds[end] + DAY - seconds[start] <= _LONGEST_OVERNIGHT:
        return True
    mend = "correct it, or give it its date" if is_undated else "correct it"
    raise InputError(f"{place}: the end {quoted(end)} is not after the start; {mend}")


def _start(row: Row) -> str:
    return time_in(row, "start") or time_in(row, "time") or time_in(row, "date")
