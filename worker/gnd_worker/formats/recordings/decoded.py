"""A recording's Avro and Protobuf values as JSON, so that what reads it needs no registry."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from gnd_worker.formats.messages.decoding import MessageDecoder
from gnd_worker.formats.recordings.batches import MessageBatch, batch_of


def decoded(
    batches: Iterable[MessageBatch], registry: str, ca_file: Path | None, timeout: float = 10
) -> Iterator[MessageBatch]:
    decoder = MessageDecoder(registry, ca_file, timeout)
    for batch in batches:
        records = batch.records()
        values = decoder.as_json([r.value for r in records], [r.headers for r in records])
        records = [r._replace(value=value) for r, value in zip(records, values, strict=True)]
        yield replace(batch, values=batch_of(records).values, full_records=records)
