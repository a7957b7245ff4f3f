"""A recording of a topic, from a snapshot's place in it to the place that it reaches."""

import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby

from gnd_worker.formats.recordings.batches import MessageBatch, Record
from gnd_worker.model.snapshot import TopicPlace

log = logging.getLogger(__name__)


def is_in_topic(place: TopicPlace, name: str, topic_id: str) -> bool:
    """A file does not name its topic, so a place that came from one may be in any."""
    return not place.topic or (place.topic, place.topic_id) == (name, topic_id)


class PlaceFollower:
    """`is_own` tells the network's messages from those of others on the topic."""

    def __init__(self, start: TopicPlace | None, is_own: Callable[[bytes], bool]) -> None:
        self._start, self._is_own = start, is_own
        self._topic = (start.topic, start.topic_id) if start else ("", "")
        self._next = {start.partition: start.offset} if start else {}
        self._homes = set(self._next)
        self._has_met_start = False

    def after_start(self, batches: Iterable[MessageBatch], name: str) -> Iterator[MessageBatch]:
        """Without what the snapshot holds. A gap after its place comes as `deleted`."""
        skipped = 0
        for batch in batches:
            if batch.topic:
                self._enter(batch.topic, name)
            if (start := self._start) and batch.full_records:
                if not batch.topic and (gap := self._gap(start, batch.full_records, name)):
                    yield MessageBatch([], deleted=gap)
                kept = batch.only([not _is_before(r, start) for r in batch.full_records])
                skipped += len(batch.values) - len(kept.values)
                batch = kept
            self._follow(batch.full_records or [])
            yield batch
        if skipped and self._start:
            text = "%s: skipped %s messages before the snapshot's place, partition %d offset %d"
            log.info(text, name, f"{skipped:,}", self._start.partition, self._start.offset)

    def reached(self) -> TopicPlace | None:
        """None if the recording has no offsets, or has the network on several partitions."""
        if len(self._homes) > 1:
            log.warning(
                "the network's requests are on several partitions, so the snapshot has no place "
                "in the topic; go on from it with a recording of only what follows"
            )
        if len(self._homes) != 1:
            return None
        (home,) = self._homes
        return TopicPlace(*self._topic, home, self._next[home])

    def _enter(self, topic: tuple[str, str], name: str) -> None:
        if self._start and not is_in_topic(self._start, *topic):
            text = "%s is not the topic that the snapshot was taken from, so all of it is read"
            log.warning(text, name)
            self._start, self._next, self._homes = None, {}, set()
        self._topic = topic

    def _gap(self, start: TopicPlace, records: list[Record], name: str) -> str:
        if self._has_met_start:
            return ""
        first = next((r.offset for r in records if (r.partition or 0) == start.partition), None)
        self._has_met_start = first is not None
        if first is None or first <= start.offset:
            return ""
        gap = f"{name} starts at offset {first}, and the snapshot's place is {start.offset}"
        if first > start.offset + 1:
            return gap
        log.warning("%s; unless a transaction ended there, one message is missing", gap)
        return ""

    def _follow(self, records: list[Record]) -> None:
        placed = (record for record in records if record.offset is not None)
        for partition, group in groupby(placed, lambda record: record.partition or 0):
            run = list(group)
            self._next[partition] = max(self._next.get(partition, 0), (run[-1].offset or 0) + 1)
            if partition not in self._homes and any(r.value and self._is_own(r.value) for r in run):
                self._homes.add(partition)
                if self._start:
                    log.warning(
                        "partition %d has requests for the network too; they are all replayed, as "
                        "the snapshot's place is in partition %d",
                        partition,
                        self._start.partition,
                    )


def _is_before(record: Record, place: TopicPlace) -> bool:
    is_there = (record.partition or 0) == place.partition
    return is_there and record.offset is not None and record.offset < place.offset
