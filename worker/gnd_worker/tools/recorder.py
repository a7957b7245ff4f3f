"""A range of a topic as a recording: committed records only, read without any consumer group."""

import logging
import time
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from contextlib import closing
from itertools import accumulate, repeat

from gnd_worker.formats.recordings.batches import MessageBatch, Record, batch_of
from gnd_worker.kafka.interface import BrokerError, Cluster, Fetched, OutOfRangeError, Span
from gnd_worker.model.errors import GndError
from gnd_worker.tools.copies import Copies
from gnd_worker.tools.ranges import TopicRange

log = logging.getLogger(__name__)

_BATCH = 8192
_POLL_SECONDS = 0.1
# A partition that runs ahead of the others in time is paused when it has this much waiting.
_WAITING_RECORDS = 100_000
_WAITING_BYTES = 32 * 2**20

# The latest time seen so far in the partition, the partition, the offset, and the record.
_Ranked = tuple[int, int, int, Record]


def read_topic(
    cluster: Cluster, wanted: TopicRange, patience: float, group: str | None = None
) -> Iterator[MessageBatch]:
    """Each partition in its own order, and partitions merged by time.

    A request that a worker forwarded appears once, where `group` decided it. `patience` is how
    many seconds may pass with no progress.
    """
    spans, deleted = wanted.spans(cluster)
    if deleted:
        yield MessageBatch([], deleted=deleted)
        log.warning("%s", deleted)
    copies = Copies(spans, group)
    if len(spans) > 1:
        with closing(_Scan(cluster, wanted.topic, spans, patience)) as scan:
            while scan.unfinished:
                for fetched in scan.poll():
                    copies.note(fetched)
    with closing(_Scan(cluster, wanted.topic, spans, patience)) as scan:
        for records in _merged(scan) if len(spans) > 1 else _in_order(scan):
            if kept := copies.kept(records):
                yield batch_of(kept, scan.progress)


class _Scan:
    """Reads some partitions from the start of a span to its end."""

    def __init__(
        self, cluster: Cluster, topic: str, spans: Mapping[int, Span], patience: float
    ) -> None:
        self._topic, self._spans, self._patience = topic, spans, patience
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
        if self._stalled_seconds > self._patience:
            raise BrokerError(f"reading {self._topic} made no progress for {self._patience:g} s")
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
        partition, offsets, keys, values, headers, times = fetched
        some = slice(bisect_left(offsets, self._spans[partition].end))
        return Fetched(
            partition, offsets[some], keys[some], values[some], headers[some], times[some]
        )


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
