"""A range of a topic as a recording: committed records only, read without any consumer group."""

import logging
import re
import time
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import accumulate, repeat

from gnd_worker.formats.recordings.batches import MessageBatch, Record, batch_of
from gnd_worker.formats.recordings.places import is_in_topic
from gnd_worker.formats.recordings.tick_times import units_a_second
from gnd_worker.kafka.interface import BrokerError, Cluster, Fetched, OutOfRangeError, Span
from gnd_worker.model.errors import GndError, InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.snapshot import TopicPlace
from gnd_worker.stream.topics.forwarding import (
    forwarded_by,
    is_copy_of_a_copy,
    original_of,
    without_mark,
)

log = logging.getLogger(__name__)

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_BATCH = 8192
_POLL_SECONDS = 0.1
# A partition that runs ahead of the others in time is paused when it has this much waiting.
_WAITING_RECORDS = 100_000
_WAITING_BYTES = 32 * 2**20

# The latest time seen so far in the partition, the partition, the offset, and the record.
_Ranked = tuple[int, int, int, Record]


@dataclass(frozen=True)
class TopicRange:
    """Each range includes its start and not its end. Offsets apply to every chosen partition."""

    topic: str
    partitions: Collection[int] = ()
    from_offset: int | None = None
    to_offset: int | None = None
    since_ms: int | None = None
    until_ms: int | None = None
    place: TopicPlace | None = None
    """A snapshot's. If it is in this topic, only a loss after it counts."""

    def __post_init__(self) -> None:
        if self.to_offset is not None and self.to_offset < (self.from_offset or 0):
            raise InputError("to-offset is below from-offset; swap them")
        if self.until_ms is not None and self.until_ms < (self.since_ms or 0):
            raise InputError("until is earlier than since; swap them")

    def spans(self, cluster: Cluster) -> tuple[dict[int, Span], str]:
        """What the topic holds of this range now, and in words what was deleted of it, if any."""
        if (topic := cluster.topic(self.topic)) is None:
            raise InputError(f"there is no topic {quoted(self.topic)}; check its name")
        held = cluster.spans(self.topic, stable=True)
        for partition in set(self.partitions) - held.keys():
            raise InputError(f"{self.topic} has no partition {partition}; use 0 to {len(held) - 1}")
        firsts, lasts = self._at(cluster, self.since_ms), self._at(cluster, self.until_ms)
        place = self.place if self.place and is_in_topic(self.place, self.topic, topic.id) else None
        spans, deleted = {}, []
        for partition in sorted(self.partitions or held):
            start, end = held[partition]
            first = firsts.get(partition, start)
            if not place and (self.from_offset or 0) < start and (first == start or start == end):
                deleted.append(f"partition {partition}: offsets below {start} were deleted")
            start = max(start, self.from_offset or 0, end if first is None else first)
            if place and partition == place.partition:
                if start > place.offset:
                    deleted.append(
                        f"partition {partition}: offsets from the snapshot's place, {place.offset},"
                        f" to below {start} were deleted or left out"
                    )
                # With more partitions, the copies before the place say what was forwarded.
                if place.topic and len(self.partitions or held) == 1:
                    start = max(start, place.offset)
            end = min(at for at in (end, self.to_offset, lasts.get(partition)) if at is not None)
            if start < end:
                spans[partition] = Span(start, end)
        return spans, f"{self.topic}, {'; '.join(deleted)}" if deleted else ""

    def _at(self, cluster: Cluster, timestamp_ms: int | None) -> dict[int, int | None]:
        return {} if timestamp_ms is None else cluster.offsets_at(self.topic, timestamp_ms)


def parse_time(text: str | None, name: str) -> int | None:
    """Milliseconds since 1970, from ISO 8601 (UTC unless it says), an age, or a Unix time."""
    if text is None:
        return None
    if age := re.fullmatch(r"(\d{1,9}(?:\.\d+)?)([smhd])", text):
        return max(0, round((time.time() - float(age[1]) * _SECONDS[age[2]]) * 1000))
    if re.fullmatch(r"\d{9,19}(\.\d+)?|0", text):
        number = float(text)
        return round(number * 1000 / units_a_second(number))
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"{name}: {quoted(text)} is no time; write 2025-03-01T12:00:00Z, an age such as 15m, "
            "or a Unix time"
        ) from None
    return max(0, round(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * 1000))


class _OffsetSet:
    """A set of partitions and offsets, as one bit for each."""

    def __init__(self) -> None:
        self._pages: dict[tuple[int, int], int] = {}

    def add(self, place: tuple[int, int]) -> None:
        page, bit = divmod(place[1], 1024)
        self._pages[place[0], page] = self._pages.get((place[0], page), 0) | 1 << bit

    def __contains__(self, place: tuple[int, int]) -> bool:
        page, bit = divmod(place[1], 1024)
        return bool(self._pages.get((place[0], page), 0) >> bit & 1)


class RecordOnceFilter:
    """A forwarded request is on its topic more than once, and a recording takes it once.

    It is kept where one group decided it: this group, or else the first by name. Copies that name
    no group are the first release's, and count for every group.
    """

    def __init__(self, spans: Mapping[int, Span], group: str | None) -> None:
        self._spans, self._group = spans, group
        self._originals: dict[str | None, _OffsetSet] = defaultdict(_OffsetSet)
        self._taken = _OffsetSet()

    def note(self, fetched: Fetched) -> None:
        """With several partitions, all their messages must pass here before any is kept."""
        for headers in filter(None, fetched.headers):
            original = original_of(headers)
            if original and original[0] != fetched.partition and not is_copy_of_a_copy(headers):
                start, end = self._spans.get(original[0], (0, 0))
                if start <= original[1] < end:
                    self._originals[forwarded_by(headers)].add(original)

    def kept(self, records: list[Record]) -> list[Record]:
        """Those that count, without the marks of forwarding."""
        if not self._originals and not any(record.headers for record in records):
            return records
        group = self._group or min(filter(None, self._originals), default=None)
        copied = [self._originals[name] for name in {group, None} & self._originals.keys()]
        kept = []
        for record in records:
            original = original_of(record.headers)
            if original is None or original[0] == record.partition:
                place = record.partition or 0, record.offset or 0
                counts = not any(place in places for places in copied)
            else:
                is_ours = group is None or forwarded_by(record.headers) in (None, group)
                is_first = not (original in self._taken or is_copy_of_a_copy(record.headers))
                if counts := is_ours and is_first:
                    self._taken.add(original)
            if counts:
                own = tuple(without_mark(record.headers))
                kept.append(record._replace(headers=own) if record.headers else record)
        return kept


def read_topic(
    cluster: Cluster, wanted: TopicRange, timeout: float, group: str | None = None
) -> Iterator[MessageBatch]:
    """Each partition in its own order, and partitions merged by time.

    A request that a worker forwarded appears once, where `group` decided it. `timeout` is how
    many seconds may pass with no progress.
    """
    spans, deleted = wanted.spans(cluster)
    found = cluster.topic(wanted.topic)
    topic = (wanted.topic, found.id) if found else None
    if deleted:
        yield MessageBatch([], deleted=deleted, topic=topic)
        log.warning("%s", deleted)
    once = RecordOnceFilter(spans, group)
    if len(spans) > 1:
        with closing(_Scan(cluster, wanted.topic, spans, timeout)) as scan:
            while scan.unfinished:
                for fetched in scan.poll():
                    once.note(fetched)
    with closing(_Scan(cluster, wanted.topic, spans, timeout)) as scan:
        for records in _merged(scan) if len(spans) > 1 else _in_order(scan):
            if kept := once.kept(records):
                yield replace(batch_of(kept, scan.progress), topic=topic)


class _Scan:
    """Reads some partitions from the start of a span to its end."""

    def __init__(
        self, cluster: Cluster, topic: str, spans: Mapping[int, Span], timeout: float
    ) -> None:
        self._topic, self._spans, self._timeout = topic, spans, timeout
        self._next = {partition: span.start for partition, span in spans.items()}
        self._stalled_seconds = 0.0
        self._paused: set[int] = set()
        self.unfinished = set(spans)
        self._reader = cluster.reader(topic)
        for partition, offset in self._next.items():
            self._reader.resume(partition, offset)

    @property
    def progress(self) -> float:
        done = sum(self._next[partition] - span.start for partition, span in self._spans.items())
        return done / sum(end - start for start, end in self._spans.values())

    def poll(self) -> list[Fetched]:
        started, before = time.monotonic(), sum(self._next.values())
        try:
            fetched = self._reader.poll(_POLL_SECONDS, _BATCH)
        except OutOfRangeError as error:
            raise GndError(
                f"{self._topic}, partition {error.partition}: messages were deleted before they "
                "could be read; start from a later offset or time"
            ) from None
        for partition in self.unfinished - self._paused:
            end = self._spans[partition].end
            self._next[partition] = min(end, self._reader.position(partition) or 0)
            if self._next[partition] == end:
                self.unfinished.remove(partition)
                self._reader.pause(partition)
        stalled = sum(self._next.values()) == before
        self._stalled_seconds = self._stalled_seconds + time.monotonic() - started if stalled else 0
        if self._stalled_seconds > self._timeout:
            raise BrokerError(f"reading {self._topic} made no progress for {self._timeout:g} s")
        return [part for part in map(self._within_span, fetched) if part.offsets]

    def hold(self, partition: int) -> None:
        self._paused.add(partition)
        self._reader.pause(partition)

    def release(self, partition: int) -> None:
        if partition in self._paused and partition in self.unfinished:
            self._paused.remove(partition)
            self._reader.resume(partition, self._next[partition])

    def close(self) -> None:
        self._reader.close()

    def _within_span(self, fetched: Fetched) -> Fetched:
        return fetched.first(bisect_left(fetched.offsets, self._spans[fetched.partition].end))


def _in_order(scan: _Scan) -> Iterator[list[Record]]:
    while scan.unfinished:
        yield from map(_records, scan.poll())


def _merged(scan: _Scan) -> Iterator[list[Record]]:
    """The order depends on the messages alone, not on how they were fetched."""
    waiting: dict[int, list[_Ranked]] = {partition: [] for partition in scan.unfinished}
    latest = dict.fromkeys(waiting, -1)
    sizes = dict.fromkeys(waiting, 0)
    while scan.unfinished:
        for fetched in scan.poll():
            partition = fetched.partition
            _, *times = accumulate(fetched.timestamps, max, initial=latest[partition])
            latest[partition] = times[-1]
            waiting[partition] += zip(times, repeat(partition), fetched.offsets, _records(fetched))
            sizes[partition] += sum(map(len, filter(None, fetched.values)))
            if len(waiting[partition]) > _WAITING_RECORDS or sizes[partition] > _WAITING_BYTES:
                scan.hold(partition)
        if not all(waiting[partition] for partition in scan.unfinished):
            continue
        # Nothing that is still to be fetched can come before this.
        horizon = min((waiting[partition][-1] for partition in scan.unfinished), default=None)
        due: list[_Ranked] = []
        for partition, rows in waiting.items():
            count = bisect_right(rows, horizon) if horizon else len(rows)
            sizes[partition] -= sum(len(row[3].value or b"") for row in rows[:count])
            due += rows[:count]
            del rows[:count]
            if not rows:
                scan.release(partition)
        due.sort()
        for start in range(0, len(due), _BATCH):
            yield [row[3] for row in due[start : start + _BATCH]]


def _records(fetched: Fetched) -> list[Record]:
    partition, offsets, keys, values, headers, timestamps = fetched
    own = [tuple(of_one) if of_one else () for of_one in headers]
    times = [None if timestamp < 0 else timestamp for timestamp in timestamps]
    return list(map(Record, values, keys, own, times, repeat(partition), offsets))
