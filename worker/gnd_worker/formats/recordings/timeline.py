"""Reads a table's times and durations, and puts its events in order, on disk if there are many."""

import logging
import math
import re
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import msgspec
from dateutil import parser

from gnd_worker.formats.files.cells import is_stated
from gnd_worker.formats.files.units import Unit, known_unit, split_cell
from gnd_worker.formats.recordings.batches import MessageBatch, Record, batch_of
from gnd_worker.formats.recordings.tick_times import TickUnit, tick_at, tick_times, units_a_second
from gnd_worker.formats.tables.table import Row
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.ticks import iso_time, seconds_of

log = logging.getLogger(__name__)

_NUMBER = re.compile(r"[-+]?\d{1,19}([.,]\d{1,18})?([eE]\+[01]\d)?")
_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?")
_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_DAY_AND_MONTH = re.compile(r"(?:\D*\s)?(\d\d?)([/.-])(\d\d?)\2(?:\d\d|\d{4})\b")
_PERIOD = re.compile(r"P(?:(\d{1,6})D)?(?:T(?:(\d{1,6})H)?(?:(\d{1,6})M)?(?:(\d{1,9})S)?)?")
_UNSTATED_PARTS = datetime(2000, 1, 1)
_TIME_OF_DAY = re.compile(r"(?i)\d\d?(:\d\d[\d:.]*|(?=\s*[AP]\.?M))[ .A-Z]*([-+−][\d:]+)?")
# Spreadsheets count days from 1899-12-30. These are the years 2009 to 2064.
_SERIAL_DAYS, _SERIAL_OF_1970 = (40_000, 60_000), 25_569
# Hours east of UTC. Names that several zones share, such as IST, CST and AST, are left out.
_ZONES = {
    **{"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2},
    **{"EEST": 3, "MSK": 3, "WAT": 1, "SAST": 2, "EAT": 3, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"BRT": -3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
# dateutil takes UTC+2 as POSIX does, for two hours west, so only the offset is passed to it.
_BESIDE_OFFSET = re.compile(
    rf"(UTC?|GMT|{'|'.join(_ZONES)})\s*(?=[-+]\d)"
    r"|(?<=[-+]\d{4}) \(.*\)$|(?<= [-+]\d{4}) [A-Z]+$"
)
_ZONE_IN_FULL = re.compile(r":\d\d.*([a-z]/[A-Z]|[a-z] Time\b|\([A-Z]{3,4}\))")
_UNKNOWN_ZONE = "has a zone that is ambiguous or unknown; write its offset, such as +05:30"
_DAY_OR_MONTH = "may have the day or the month first; write dates as 2026-03-31"

DAY = 86_400
NO_TIME = "is no time; write it as 2026-03-31 08:00"

_BATCH_EVENTS = 4096


class UnclearTimeError(Exception):
    """A cell that is a time, but may be one of several."""

    def __init__(self, cell: str, cause: str) -> None:
        super().__init__(f"{quoted(cell)} {cause}")
        self.cell = cell


def _read_times(cells: Collection[str]) -> dict[str, float]:
    """Those cells that are times. One with no zone is in UTC.

    Raises `UnclearTimeError` for an unknown zone, or if their order depends on whether 01/02 is
    in January or February.
    """
    dates = [match for cell in cells if (match := _DAY_AND_MONTH.match(cell))]
    day_first = any(int(match[1]) > 12 or match[2] == "." for match in dates)
    month_first = any(int(match[3]) > 12 for match in dates)
    times = _read_all(cells, day_first)
    if dates and day_first == month_first:
        other = _read_all(cells, not day_first)
        if day_first or sorted(times, key=times.__getitem__) != sorted(
            other, key=other.__getitem__
        ):
            example = next(m.string for m in dates if m[1].lstrip("0") != m[3].lstrip("0"))
            raise UnclearTimeError(example, _DAY_OR_MONTH)
    numbers = {cell: times[cell] for cell in cells if is_number(cell)}
    largest = max(numbers, key=numbers.__getitem__, default="")
    unit = units_a_second(numbers.get(largest, 0))
    for cell, number in numbers.items():
        if unit > 1 and 0 < number < numbers[largest] / 100:
            cause = f"is not in the unit of {quoted(largest)}; write all times in one unit"
            raise UnclearTimeError(cell, cause)
        times[cell] = number / unit
    for cell in _serial_days(cells):
        times[cell] = round((times[cell] - _SERIAL_OF_1970) * DAY)
    return times


def read_time(cell: str, unit: TickUnit) -> float:
    """A time on its own, which no other can make clear. Raises ValueError with the mend."""
    if is_number(cell) and not _serial_days([cell]):
        return seconds_of(unit.seconds(float(cell.replace(",", "."))))
    date = _DAY_AND_MONTH.match(cell)
    if date and date[2] != "." and len({int(date[1]), int(date[3])} & set(range(13))) == 2:
        raise ValueError(f"{quoted(cell)} {_DAY_OR_MONTH}")
    try:
        seconds = _read_times([cell]).get(cell, -1)
    except UnclearTimeError as error:
        raise ValueError(str(error)) from None
    if seconds < 0:
        raise ValueError(f"{quoted(cell)} {NO_TIME}")
    return seconds


def is_time(cell: str) -> bool:
    """True also for one that is unclear."""
    try:
        return _read_time(cell, day_first=False) is not None
    except UnclearTimeError:
        return True


def is_time_of_day(cell: str) -> bool:
    """Whether it is a time with no date."""
    return _TIME_OF_DAY.fullmatch(cell) is not None


def _serial_days(cells: Collection[str]) -> list[str]:
    """The bare numbers, if all of them look like a spreadsheet's dates."""
    numbers = list(filter(is_number, cells))
    first, last = _SERIAL_DAYS
    return numbers if all(first <= float(n.replace(",", ".")) < last for n in numbers) else []


def may_come_twice(cell: str, seconds: float) -> bool:
    """Whether a time has no zone, and is at an hour that the end of summer time repeats."""
    if is_number(cell) or not 3600 <= seconds % DAY < 4 * 3600:
        return False
    if re.search(r"(?i):\d\d[\d.]*\s*(AM\s*)?([-+]\d|(?!AM)[A-Z])", cell):
        return False
    moment = datetime.fromtimestamp(seconds, UTC)
    return is_time_of_day(cell) or (moment.isoweekday() == 7 and moment.month in (4, 10, 11))


def read_duration(cell: str, unit: Unit | None) -> float:
    """`90 min`, `1:30`, `PT90M`, or a number of the column's `unit`, else of seconds."""
    if (clock := _clock_seconds(cell)) is not None:
        return clock
    if (period := _PERIOD.fullmatch(cell)) and any(period.groups()):
        sizes = zip(period.groups(), (DAY, 3600, 60, 1), strict=True)
        return sum(int(count or 0) * seconds for count, seconds in sizes)
    text, stated = split_cell(re.sub(r"(?<=\d)\s?m$", "min", cell))
    unit = stated or unit or known_unit("s")
    if not _NUMBER.fullmatch(text) or unit is None or unit.measure != "s":
        raise ValueError(f"{quoted(cell)} is no duration; write it as 90 min or 1:30")
    return float(text.replace(",", ".")) * unit.size


def is_number(cell: str) -> bool:
    """Whether a time is a bare number, whose unit only its writer knows."""
    return _NUMBER.fullmatch(cell) is not None and not _COMPACT_DATE.fullmatch(cell)


def _read_all(cells: Collection[str], day_first: bool) -> dict[str, float]:
    times = {cell: _read_time(cell, day_first) for cell in cells}
    return {cell: time for cell, time in times.items() if time is not None}


def _read_time(cell: str, day_first: bool) -> float | None:
    if is_number(cell):
        return float(cell.replace(",", "."))
    if (clock := _clock_seconds(cell)) is not None:
        return clock
    with suppress(ValueError):
        if not cell.isdecimal():
            return _seconds(datetime.fromisoformat(cell))
    with suppress(ValueError, OverflowError, ArithmeticError):
        if len(cell) < 100 and (len(re.findall(r"\d", cell)) > 2 or is_time_of_day(cell)):
            moment = parser.parse(
                _BESIDE_OFFSET.sub("", cell.upper().replace("−", "-")),
                default=datetime(1970, 1, 1) if is_time_of_day(cell) else _UNSTATED_PARTS,
                dayfirst=day_first and _DAY_AND_MONTH.match(cell) is not None,
                tzinfos=partial(_offset, cell),
            )
            return _seconds(moment)
    if _ZONE_IN_FULL.search(cell[:100]):
        raise UnclearTimeError(cell, _UNKNOWN_ZONE)
    return None


def _offset(cell: str, zone: str | None, stated: int | None) -> int:
    """Seconds east of UTC."""
    if zone is None or stated is not None:
        return stated or 0
    if zone in _ZONES:
        return round(_ZONES[zone] * 3600)
    # A word in small letters is part of a label, as in `08:00 peak`.
    raise UnclearTimeError(cell, _UNKNOWN_ZONE) if zone in cell else ValueError(cell)


def _clock_seconds(cell: str) -> float | None:
    match = _CLOCK.fullmatch(cell)
    return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3] or 0) if match else None


def _seconds(moment: datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


class Event(NamedTuple):
    """A message, or what one will be made from. With no data, it only marks a time."""

    line: int
    data: bytes
    seconds: float | None = None
    is_unreadable: bool = False


class Timeline:
    """Times are added as they are written, as only all of them together tell how to read one."""

    def __init__(self, file: str, clock: float | None = None) -> None:
        """`clock` is the network's, if it is set already."""
        self.file, self._clock = file, clock
        self.zero_demands = 0
        self.times: dict[str, int] = {}
        """Each time's text and first line, in order of appearance."""
        self.networks: dict[str | None, None] = {}
        """Those that the rows name. Each has a clock of its own."""
        self._database = sqlite3.connect("")
        self._database.execute("CREATE TABLE events (time, later, rank, line, data, subject)")
        self._count = 0
        self._unreadable: list[Event] = []

    def close(self) -> None:
        """Removes the scratch file."""
        self._database.close()

    def seconds(self) -> dict[str, float]:
        """Those of `times` that can be read."""
        if days := _serial_days(self.times):
            text = "%s: times such as %s are read as a spreadsheet's days, not as seconds"
            log.warning(text, self.file, days[0])
        try:
            return _read_times(self.times)
        except UnclearTimeError as error:
            raise InputError(f"{self.file}, line {self.times[error.cell]}: {error}") from None

    def add(
        self, time: str, line: int, data: bytes, rank: int = 0, later: float = 0, subject: str = ""
    ) -> None:
        """An event `later` seconds after `time`. At one moment, lower ranks come first."""
        self.times.setdefault(time, line)
        self._count += 1
        values = (time, later, rank, line, data, subject)
        self._database.execute("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?)", values)

    def add_unreadable(self, line: int, data: bytes) -> None:
        """A row that is passed on as it is, before all events."""
        self._unreadable.append(Event(line, data, is_unreadable=True))

    def postpone(self, lines: Iterable[int], rank: int, seconds: float) -> None:
        """Moves the events of this rank that came from these lines."""
        query = "UPDATE events SET later = later + ? WHERE rank = ? AND is_chosen(line)"
        self._database.create_function("is_chosen", 1, set(lines).__contains__)
        self._database.execute(query, (seconds, rank))

    def repeats(self) -> dict[str, int]:
        """For each time at which a subject has several events, the most that one has."""
        query = "SELECT time, count(*) FROM events GROUP BY time, subject HAVING count(*) > 1"
        return dict(self._database.execute(f"{query} ORDER BY 2"))

    def steps(self) -> Iterable[tuple[str, str]]:
        """The times of each two events that follow each other for one subject, as added."""
        before = "lag(time, 1, time) OVER (PARTITION BY subject ORDER BY rowid)"
        return self._database.execute(f"SELECT DISTINCT {before}, time FROM events")

    def in_order(self, seconds: Mapping[str, float]) -> Iterator[Event]:
        """`seconds` has every time in `times`."""
        self._database.create_function("seconds", 1, seconds.__getitem__, deterministic=True)
        query = "SELECT line, data, seconds(time) + later FROM events ORDER BY 3, rank, rowid"
        return (Event(*row) for row in self._database.execute(query))

    def with_ticks(self, events: Iterable[Event], must_be_later: bool = False) -> Iterator[Event]:
        """Ticks before each time's events. Times before 1970 are moved on by whole days."""
        last, shift, is_first = self._clock, 0, True
        for event in events:
            if event.seconds is not None and math.isfinite(event.seconds):
                if is_first:
                    shift, is_first = DAY * max(math.ceil(-event.seconds / DAY), 0), False
                    self._require_after_clock(event.seconds + shift, event.line, must_be_later)
                for time in tick_times(last, event.seconds + shift):
                    for network in self.networks:
                        tick = msgspec.json.encode(tick_at(time, network))
                        yield Event(event.line, tick, time - shift)
                last = event.seconds + shift
            yield event

    def _require_after_clock(self, first: float, line: int, must_be_later: bool) -> None:
        clock = self._clock
        if clock is not None and (first < clock or (must_be_later and first == clock)):
            raise InputError(
                f"{self.file}, line {line}: the table starts at {iso_time(first)}, and the clock of"
                f" the --from snapshot is at {iso_time(clock)} already; give a table of later times"
            )

    def batches(self, events: Iterable[Event]) -> Iterator[MessageBatch]:
        """Records keep their times, so that `gnd send --speed` can keep the pace."""
        events, done = chain(self._unreadable, (event for event in events if event.data)), 0
        while run := list(islice(events, _BATCH_EVENTS)):
            done += len(run)
            records = [Record(each.data, timestamp_ms=_milliseconds(each.seconds)) for each in run]
            progress = min(1.0, done / max(self._count, 1))
            batch = batch_of(records, progress, [each.line for each in run])
            batch.explained = {at for at, each in enumerate(run) if each.is_unreadable}
            batch.is_from_table = True
            yield batch
        if self.zero_demands:
            yield MessageBatch([], zero_demands=self.zero_demands)


def time_in(row: Row, field: str) -> str:
    """A cell, after the row's date if that has a column of its own."""
    date, time = row.cells.get("date", ""), row.cells.get(field, "")
    is_clock = re.match(r"\d\d?:\d\d", time) is not None
    return f"{date} {time}" if date and is_clock else time if is_stated(time) else ""


def _milliseconds(seconds: float | None) -> int | None:
    return round(seconds * 1000) if seconds is not None and 0 <= seconds < 1e15 else None
