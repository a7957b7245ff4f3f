"""The ticks of a file, and the unit of a time that is a number."""

import math
from collections.abc import Iterator

import msgspec

from gnd_worker.formats.recordings.batches import MessageBatch, Record
from gnd_worker.model.ticks import TICK, iso_time

# Seconds since 1970 stay below this for three thousand years; milliseconds passed it in 1973.
_LEAST_MILLISECONDS = 1e11
# Well within the step at which a network's clock doubts a tick.
_LONGEST_GAP = 30 * 86_400


def units_a_second(number: float) -> int:
    """By its size, a time since 1970 is in seconds, milliseconds, microseconds or nanoseconds."""
    return next((n for n in (1, 10**3, 10**6) if number < _LEAST_MILLISECONDS * n), 10**9)


def tick_at(seconds: float, network: str | None) -> dict[str, str]:
    return {"kind": TICK, "time": iso_time(seconds)} | ({"network": network} if network else {})


def tick_times(last: float | None, seconds: float) -> list[float]:
    """Those that take a clock from `last` to `seconds`. None for a time that no clock can show."""
    if seconds == last or not 0 <= seconds < _LEAST_MILLISECONDS:
        return []
    start = seconds if last is None else last
    between = range(1, math.ceil((seconds - start) / _LONGEST_GAP))
    return [*(start + step * _LONGEST_GAP for step in between), seconds]


class TickUnit:
    """A file that is streamed has the unit of its first tick whose time is a number."""

    def __init__(self) -> None:
        self._unit = 0

    def seconds(self, number: float) -> float:
        """A number in another unit is left as it is, so that a stray one is reported."""
        self._unit = self._unit or units_a_second(number)
        return number / self._unit if units_a_second(number) == self._unit else number


def with_ticks_in_seconds(batches: Iterator[MessageBatch]) -> Iterator[MessageBatch]:
    """For a file of JSON. A topic's records stay as the worker saw them."""
    unit = TickUnit()
    for batch in batches:
        is_topic = any(not r.value or r != Record(r.value) for r in batch.full_records or ())
        for index, fields in () if is_topic else batch.objects_with(TICK):
            time = fields.get("time")
            time = f"{time:f}" if isinstance(time, float) else str(time)
            is_number = fields.get("kind") == TICK and time.replace(".", "", 1).isdecimal()
            if is_number and (seconds := unit.seconds(float(time))) != float(time):
                batch.values[index] = msgspec.json.encode(fields | {"time": seconds})
                batch.full_records = None
        yield batch
