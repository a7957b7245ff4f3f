"""Puts a table's events in order of time, on disk if there are many."""

import logging
import re
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from gnd_worker.formats.files.cells import is_stated
from gnd_worker.formats.recordings.batches import MessageBatch, Record, batch_of
from gnd_worker.formats.tables.table import Row
from gnd_worker.formats.tables.times import UnclearTimeError, read_times, serial_days
from gnd_worker.model.errors import InputError

log = logging.getLogger(__name__)

_BATCH_EVENTS = 4096


class Event(NamedTuple):
    """A message, or what one will be made from."""

    line: int
    data: bytes
    seconds: float | None = None
    is_unreadable: bool = False


class Timeline:
    """Times are added as they are written, as only all of them together tell how to read one."""

    def __init__(self) -> None:
        self.times: dict[str, int] = {}
        """Each time's text and first line, in order of appearance."""
        self._database = sqlite3.connect("")
        self._database.execute("CREATE TABLE events (time, later, rank, line, data, subject)")
        self.count = 0

    def close(self) -> None:
        """Removes the scratch file."""
        self._database.close()

    def seconds(self, file: str) -> dict[str, float]:
        """Those of `times` that can be read."""
        if days := serial_days(self.times):
            text = "%s: times such as %s are read as a spreadsheet's days, not as seconds"
            log.warning(text, file, days[0])
        try:
            return read_times(self.times)
        except UnclearTimeError as error:
            raise InputError(f"{file}, line {self.times[error.cell]}: {error}") from None

    def add(
        self, time: str, line: int, data: bytes, rank: int = 0, later: float = 0, subject: str = ""
    ) -> None:
        """An event `later` seconds after `time`. At one moment, lower ranks come first."""
        self.times.setdefault(time, line)
        self.count += 1
        values = (time, later, rank, line, data, subject)
        self._database.execute("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?)", values)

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


def batches_of(events: Iterable[Event], total: int) -> Iterator[MessageBatch]:
    """Records keep their times, so that `gnd send --speed` can keep the pace."""
    events, done = iter(events), 0
    while run := list(islice(events, _BATCH_EVENTS)):
        done += len(run)
        records = [Record(event.data, timestamp_ms=_milliseconds(event.seconds)) for event in run]
        batch = batch_of(records, min(1.0, done / max(total, 1)), [event.line for event in run])
        batch.explained = {at for at, event in enumerate(run) if event.is_unreadable}
        yield batch


def time_in(row: Row, field: str) -> str:
    """A cell, after the row's date if that has a column of its own."""
    date, time = row.cells.get("date", ""), row.cells.get(field, "")
    is_clock = re.match(r"\d\d?:\d\d", time) is not None
    return f"{date} {time}" if date and is_clock else time if is_stated(time) else ""


def _milliseconds(seconds: float | None) -> int | None:
    return round(seconds * 1000) if seconds is not None and 0 <= seconds < 1e15 else None
