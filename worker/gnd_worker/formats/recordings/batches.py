"""A recording's messages, a few thousand at a time."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

from gnd_worker.formats.messages.wrappers import (
    json_bytes,
    request_fields,
    unwrapped,
    with_event_id,
)


class Record(NamedTuple):
    """A Kafka record, as far as the recording knows it. A tombstone has no value."""

    value: bytes | None
    key: bytes | None = None
    headers: tuple[tuple[str, bytes | None], ...] = ()
    timestamp_ms: int | None = None
    partition: int | None = None
    offset: int | None = None


@dataclass
class MessageBatch:
    """Plain messages need no object of their own, which keeps JSON lines cheap."""

    values: list[bytes]
    """Tombstones are left out. A bad line is passed on as it is, for the engine to report."""
    numbers: Sequence[int] = ()
    """Each value's number in the file, counted in `unit`."""
    unit: str = "line"
    progress: float | None = None
    """The share of the input read so far."""
    full_records: list[Record] | None = None
    zero_demands: int = 0
    """How many rows or cells of a table were skipped for a demand of 0."""
    explained: Collection[int] = ()
    """The indexes of bad values whose cause the reader has logged already."""
    deleted: str = ""
    """What a topic has lost of its start, in words."""
    is_from_table: bool = False
    """Then the records' times are not Kafka's."""
    topic: tuple[str, str] | None = None
    """Its name and id, if it was read from a broker."""

    @property
    def tombstones(self) -> int:
        """How many records had no value."""
        return len(self.full_records) - len(self.values) if self.full_records else 0

    def place(self, index: int) -> str:
        """Where `values[index]` came from: `line 12`, `item 3` or `partition 0 offset 7`."""
        if self.numbers:
            return f"{self.unit} {self.numbers[index]}"
        records = self.records()
        if self.tombstones:
            records = [record for record in records if record.value is not None]
        if records[index].offset is None:
            return f"item {index + 1}"
        return f"partition {records[index].partition or 0} offset {records[index].offset}"

    def records(self) -> list[Record]:
        """With tombstones, keys, headers and times."""
        return self.full_records or [Record(value) for value in self.values]

    def timestamps(self) -> list[int | None]:
        """Kafka's, one for each value. Empty if the recording has none."""
        records = () if self.is_from_table else self.full_records or ()
        return [record.timestamp_ms for record in records if record.value is not None]

    def objects_with(self, word: str) -> Iterator[tuple[int, dict[str, Any]]]:
        """The index and the fields of each message that holds the word. No other is parsed."""
        mark = word.encode()
        if mark in b"".join(self.values):
            for index, value in enumerate(self.values):
                if mark in value and (fields := request_fields(value)):
                    yield index, fields

    def first(self, count: int) -> "MessageBatch":
        """Only the values are cut; their places stay known."""
        records = self.full_records and [r for r in self.full_records if r.value is not None]
        return replace(self, values=self.values[:count], full_records=records and records[:count])

    def only(self, kept: list[bool]) -> "MessageBatch":
        """`kept` has a flag for each record."""
        records = self.records()
        flags = [flag for flag, r in zip(kept, records, strict=True) if r.value is not None]
        indexes = enumerate(compress(range(len(flags)), flags))
        return replace(
            self,
            values=list(compress(self.values, flags)),
            numbers=list(compress(self.numbers, flags)),
            full_records=list(compress(records, kept)),
            explained={new for new, old in indexes if old in self.explained},
        )


def batch_of(
    records: list[Record],
    progress: float | None = None,
    numbers: Sequence[int] = (),
    unit: str = "line",
) -> MessageBatch:
    """`numbers` has one entry for each record. Without it, places are partitions and offsets."""
    values = [
        with_event_id(record.value, record.headers) if record.headers else record.value
        for record in records
        if record.value is not None
    ]
    if numbers and len(values) < len(records):
        numbers = [
            n for n, record in zip(numbers, records, strict=True) if record.value is not None
        ]
    return MessageBatch(values, numbers, unit, progress, records)


def addressed(batch: MessageBatch, network: str) -> MessageBatch:
    """Each plain JSON message that names no network names this one."""

    def named(value: bytes | None) -> bytes | None:
        fields = request_fields(value) if value and unwrapped(value) == value else None
        if fields is None or fields.get("network") is not None:
            return value
        return json_bytes(fields | {"network": network})

    return replace(batch, full_records=[r._replace(value=named(r.value)) for r in batch.records()])


def decoded(
    batches: Iterable[MessageBatch], registry: str, ca_file: Path | None, timeout: float = 10
) -> Iterator[MessageBatch]:
    """Avro and Protobuf values as JSON, so that what reads them needs no registry."""
    from gnd_worker.formats.messages.decoding import MessageDecoder

    decoder = MessageDecoder(registry, ca_file, timeout)
    for batch in batches:
        records = batch.records()
        values = decoder.as_json([r.value for r in records], [r.headers for r in records])
        records = [r._replace(value=value) for r, value in zip(records, values, strict=True)]
        yield replace(batch, values=batch_of(records).values, full_records=records)
