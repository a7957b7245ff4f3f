"""A recording's Avro and Protobuf values as JSON, so that what reads it needs no registry."""

from collections.abc import Iterable, Iterator

from gnd_worker.formats.messages.decoding import MessageDecoder
from gnd_worker.formats.recordings.batches import MessageBatch, batch_of


def decoded(batches: Iterable[MessageBatch], decoder: MessageDecoder) -> Iterator[MessageBatch]:
    for batch in batches:
        records = batch.records()
        values = decoder.as_json([r.value for r in records], [r.headers for r in records])
        records = [r._replace(value=value) for r, value in zip(records, values, strict=True)]
        changed = batch_of(records, batch.progress)
        changed.numbers, changed.unit = batch.numbers, batch.unit
        yield changed
