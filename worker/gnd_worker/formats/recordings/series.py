"""A traffic matrix over time: each pair is one route, resized at each time and released at 0."""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import groupby, pairwise
from typing import Any

import msgspec

from gnd_worker.formats.files.cells import is_stated
from gnd_worker.formats.files.columns import fields_of, plain
from gnd_worker.formats.files.hints import ColumnChoices, EarlierTables
from gnd_worker.formats.files.units import TIME, split_heading
from gnd_worker.formats.recordings.batches import MessageBatch
from gnd_worker.formats.recordings.request_rows import PAIR, RequestRows, pair_fields
from gnd_worker.formats.recordings.timeline import (
    DAY,
    NO_TIME,
    Event,
    Timeline,
    is_number,
    is_time,
    is_time_of_day,
    may_come_twice,
    time_in,
)
from gnd_worker.formats.tables.table import TOTAL, Heading, Row, Table, find_heading
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

log = logging.getLogger(__name__)

_JOINERS = ("->", "→", "=>", ">", " to ", "_to_", " - ", "|", ":", "_", "-")
_STEPS = {"hour": 3600, "day": DAY}
_YEAR = 365 * DAY

Fields = dict[str, Any]
Pair = tuple[str | None, str, str]


def wide_heading(lines: list[str], chosen: ColumnChoices) -> Heading | None:
    """A time, then a column for each pair such as `A>B`, or a source and one for each target."""
    heading = find_heading(lines, "time", lambda found: bool({"time", "date"} & set(found)), chosen)
    if heading is None:
        return None
    fields = {field: name for field, name in heading.fields.items() if field in ("time", "date")}
    others = [name for name in heading.names if name and name not in fields.values()]
    if source := fields_of(tuple(others[:1]), "request row", chosen).get("source"):
        fields["source"] = source
    columns = [name for name in others if name != source and not TOTAL.fullmatch(name)]
    used = columns if source else list(filter(_ends, columns))
    # A few columns may be remarks, but most must be pairs.
    if len(used) < 1 + bool(source) or 2 * len(used) <= len(columns):
        return None
    return heading._replace(fields=fields | {PAIR + name: name for name in used})


def read_series(reader: RequestRows, rows: Iterable[Row]) -> Iterator[MessageBatch]:
    """A pair with no number at some time keeps the demand that it had."""
    file, fields = reader.table.file, reader.table.heading.fields
    for needed in ({"time", "date", "start"}, {"demand", *pair_fields(reader.table.heading)}):
        if needed.isdisjoint(fields):
            name = "demand" if "demand" in needed else "time"
            mend = f"name it with --column {name}=HEADING"
            raise InputError(f"{file}: --series needs a column for the {name}; {mend}")
    with closing(Timeline(file, reader.clock)) as timeline:
        for row in rows:
            try:
                time, routes = _read_row(row, reader)
            except ValueError as error:
                timeline.add_unreadable(row.line, reader.skipped(row, str(error)).encoded())
                continue
            if not routes and is_time(time):
                timeline.add(time, row.line, b"", subject=str(row.line))
            for route in routes:
                timeline.add(time, row.line, msgspec.json.encode(route), subject=str(_pair(route)))
                timeline.networks.setdefault(route.get("network"))
        seconds = _in_seconds(_series_times(timeline), reader.table)
        # Labels such as `morning` or `t1` keep the order in which they appear, and give no ticks.
        order = seconds or {label: float(at) for at, label in enumerate(timeline.times)}
        events = _Changes(timeline, reader.earlier).events(timeline.in_order(order))
        ticked = timeline.with_ticks(events, must_be_later=reader.earlier.steps > 0)
        yield from timeline.batches(ticked if seconds else events)


def _in_seconds(times: dict[str, float], table: Table) -> dict[str, float]:
    """Numbers count from the start, in the unit of a heading such as `hour` or `time (min)`."""
    name = table.heading.fields.get("time") or table.heading.fields.get("date", "")
    if not times or not all(is_number(cell) and times[cell] < _YEAR for cell in times):
        return times
    unit = split_heading(name)[1]
    size = unit.size if unit and unit.measure == TIME else _STEPS.get(plain(name))
    if size is None:
        mend = "if they are not, head the column such as 'time (min)'"
        log.info("%s: the times are taken as seconds; %s", table.file, mend)
    return {cell: number * (size or 1) for cell, number in times.items()}


def _read_row(row: Row, reader: RequestRows) -> tuple[str, list[Fields]]:
    if row.problem:
        raise ValueError(row.problem)
    time = time_in(row, "time") or time_in(row, "start") or time_in(row, "date")
    if not time:
        raise ValueError("the time is empty; fill it in")
    columns = pair_fields(reader.table.heading)
    stated = [field for field in columns or ["demand"] if is_stated(row.cells.get(field, ""))]
    routes = []
    for field in stated:
        try:
            routes.append(_route(field, row, reader))
        except ValueError as error:
            if not columns:
                raise
            reader.warn(row, f"{field}: {error}; that pair keeps its demand")
    return time, [route for route in routes if route["source"] != route["target"]]


def _route(field: str, row: Row, reader: RequestRows) -> Fields:
    demand = reader.number(field, row)
    if field.startswith(PAIR):
        name = field.removeprefix(PAIR)
        ends = (row.cells["source"], name) if "source" in row.cells else _ends(name)
        route = dict(zip(("source", "target"), ends or (), strict=False))
    else:
        route = reader.request(row).fields or {}
    if demand < 0 or "source" not in route or "target" not in route:
        raise ValueError("a series needs a source, a target and a demand of 0 or more")
    return route | {"demand": demand}


def _pair(route: Fields) -> Pair:
    return route.get("network"), route["source"], route["target"]


def _ends(heading: str) -> tuple[str, str] | None:
    name, unit = split_heading(heading)
    name = re.sub(r"\s*[(\[].*", "", name).strip(" _") if unit else heading
    for joiner in _JOINERS:
        ends = [end.strip() for end in name.split(joiner)]
        if len(ends) == 2 and all(ends):
            return ends[0], ends[1]
    return None


class _Changes:
    """The messages that take the routes from each time's matrix to the next."""

    def __init__(self, timeline: Timeline, earlier: EarlierTables) -> None:
        self._timeline, self._earlier = timeline, earlier
        self._active: dict[Pair, tuple[str, float]] = dict(earlier.pairs)
        self._said: set[str] = set()

    def events(self, measured: Iterable[Event]) -> Iterator[Event]:
        step = self._earlier.steps
        for seconds, events in groupby(measured, lambda event: event.seconds):
            matrix: dict[Pair, tuple[int, Fields]] = {}
            for event in events:
                if not event.data:
                    yield event
                    continue
                route = msgspec.json.decode(event.data)
                pair = _pair(route)
                if pair in matrix:
                    self._say(
                        f"line {event.line} repeats a pair", "its demands at one time are added"
                    )
                    route["demand"] += matrix[pair][1]["demand"]
                matrix[pair] = event.line, route
            if not matrix:
                continue
            if missing := next((pair for pair in self._active if pair not in matrix), None):
                what = f"{quoted(missing[1])} to {quoted(missing[2])} has no number at some time"
                self._say(what, "such a pair keeps its demand until a row says 0")
            yield Event(min(line for line, _ in matrix.values()), b"", seconds)
            # What shrinks goes first, to leave room for what grows.
            for pair in sorted(matrix, key=lambda pair: not self._shrinks(pair, matrix[pair][1])):
                line, route = matrix[pair]
                if message := self._message(pair, route, step):
                    yield Event(line, msgspec.json.encode(message), seconds)
            step += 1
        self._earlier.steps, self._earlier.pairs = step, list(self._active.items())

    def _shrinks(self, pair: Pair, route: Fields) -> bool:
        return pair in self._active and route["demand"] < self._active[pair][1]

    def _message(self, pair: Pair, route: Fields, step: int) -> Fields | None:
        name = f"{pair[1]}>{pair[2]}" + (f"@{step}" if step else "")
        demand = route["demand"]
        if pair not in self._active:
            if demand:
                self._active[pair] = name, demand
            self._timeline.zero_demands += not demand
            return route | {"id": name} if demand else None
        message = {"id": name, "request": self._active.pop(pair)[0]}
        message |= {"network": pair[0]} if pair[0] else {}
        if not demand:
            return message | {"kind": "release"}
        self._active[pair] = message["request"], demand
        renewal = {"ttl": route["ttl"]} if "ttl" in route else {}
        return message | {"kind": "resize", "demand": demand} | renewal

    def _say(self, what: str, rule: str) -> None:
        if rule not in self._said:
            self._said.add(rule)
            log.warning("%s: %s; %s", self._timeline.file, what, rule)


def _series_times(timeline: Timeline) -> dict[str, float]:
    """Seconds by cell. Empty if the cells are labels."""

    def refusal(time: str, cause: str) -> InputError:
        return InputError(f"{timeline.file}, line {timeline.times[time]}: {quoted(time)} {cause}")

    seconds = timeline.seconds()
    if not seconds:
        return {}
    if wrong := [time for time in timeline.times if time not in seconds]:
        raise refusal(wrong[0], NO_TIME)
    repeats = timeline.repeats()
    if all(map(is_time_of_day, seconds)):
        seconds = _across_midnight(seconds, timeline.file)
        for before, time in timeline.steps() if repeats else ():
            if time in repeats and seconds[before] - seconds[time] > DAY / 2:
                raise refusal(time, "comes again on another day; add the dates")
    # A table may have several rows for a pair at every time, such as one for each service.
    doubtful = [time for time in repeats if may_come_twice(time, seconds[time])]
    usual = max((repeats[time] for time in repeats.keys() - doubtful), default=1)
    if twice := [time for time in doubtful if repeats[time] > usual]:
        mend = "give the times their zone, as in 02:00+02:00 and 02:00+01:00, or write them in UTC"
        raise refusal(twice[0], f"comes twice, as when summer time ends; {mend}")
    return seconds


def _across_midnight(seconds: dict[str, float], file: str) -> dict[str, float]:
    """Times of day cross midnight if they run one way, but for one short step over it."""
    for order in (list(seconds), list(reversed(seconds))):
        falls = [(a, b) for a, b in pairwise(order) if seconds[b] < seconds[a]]
        if not falls:
            break
        last, first = falls[0]
        step = seconds[first] + DAY - seconds[last]
        uncovered = seconds[order[0]] - seconds[order[-1]]
        if len(falls) == 1 and uncovered > 0 and step <= max(uncovered, DAY / 4):
            log.warning("%s: %s is taken as the day after %s", file, quoted(first), quoted(last))
            return seconds | {time: seconds[time] + DAY for time in order[order.index(first) :]}
    return seconds
