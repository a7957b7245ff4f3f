"""Times and durations in a table's cells, as seconds."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime

from dateutil import parser

from gnd_worker.formats.files.units import Unit, known_unit, split_cell
from gnd_worker.model.explain import quoted

_NUMBER = re.compile(r"[-+]?\d{1,19}([.,]\d{1,12})?")
_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?")
_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_DAY_AND_MONTH = re.compile(r"(?:\D*\s)?(\d\d?)([/.-])(\d\d?)\2(?:\d\d|\d{4})\b")
_PERIOD = re.compile(r"P(?:(\d{1,6})D)?(?:T(?:(\d{1,6})H)?(?:(\d{1,6})M)?(?:(\d{1,9})S)?)?")
# Seconds since 1970 stay below this for three thousand years; milliseconds passed it in 1973.
_LEAST_MILLISECONDS = 1e11
_UNSTATED_PARTS = datetime(2000, 1, 1)


def read_times(cells: Collection[str]) -> dict[str, float]:
    """Those cells that are times. One with no zone is in UTC.

    Raises ValueError if their order depends on whether 01/02 is in January or February.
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
            raise ValueError(
                f"{quoted(example)} may have the day or the month first; write dates as 2026-03-31"
            )
    return times


def read_duration(cell: str, unit: Unit | None) -> float:
    """`90 min`, `1:30`, `PT90M`, or a number of the column's `unit`, else of seconds."""
    if (clock := _clock(cell)) is not None:
        return clock
    if (period := _PERIOD.fullmatch(cell)) and any(period.groups()):
        sizes = zip(period.groups(), (86400, 3600, 60, 1), strict=True)
        return sum(int(count or 0) * seconds for count, seconds in sizes)
    text, stated = split_cell(re.sub(r"(?<=\d)\s?m$", "min", cell))
    unit = stated or unit or known_unit("s")
    if not _NUMBER.fullmatch(text) or unit is None or unit.measure != "s":
        raise ValueError(f"{quoted(cell)} is no duration; write it as 90 min or 1:30")
    return float(text.replace(",", ".")) * unit.size


def is_number(cell: str) -> bool:
    """Whether a time is a bare number, whose unit only its writer knows."""
    return _NUMBER.fullmatch(cell) is not None


def _read_all(cells: Collection[str], day_first: bool) -> dict[str, float]:
    times = {cell: _read(cell, day_first) for cell in cells}
    return {cell: time for cell, time in times.items() if time is not None}


def _read(cell: str, day_first: bool) -> float | None:
    if is_number(cell) and not _COMPACT_DATE.fullmatch(cell):
        number = float(cell.replace(",", "."))
        return number / 1000 if number >= _LEAST_MILLISECONDS else number
    if (clock := _clock(cell)) is not None:
        return clock
    with suppress(ValueError):
        if not cell.isdecimal():
            return _seconds(datetime.fromisoformat(cell))
    with suppress(ValueError, OverflowError, ArithmeticError):
        if len(cell) < 64 and len(re.findall(r"\d", cell)) > 2:
            is_day_first = day_first and _DAY_AND_MONTH.match(cell) is not None
            moment = parser.parse(cell, default=_UNSTATED_PARTS, dayfirst=is_day_first)
            return _seconds(moment)
    return None


def _clock(cell: str) -> float | None:
    match = _CLOCK.fullmatch(cell)
    return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3] or 0) if match else None


def _seconds(moment: datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
