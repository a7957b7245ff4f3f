"""Messages partitioned, packed and unpacked in bulk, without the library's object for each.

Only the records inside a batch are coded here, by "Message Format" in Kafka's documentation. The
batch's header, checksum and compression stay with the library.
"""

import time
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any, TypeVar

import numpy as np
from kafka.partitioner.default import murmur2
from kafka.record.default_records import DefaultRecordBatchBuilder
from kafka.record.memory_records import MemoryRecordsBuilder
from kafka.record.util import decode_varint, encode_varint
from numpy.typing import NDArray

from gnd_worker.kafka.interface import Headers, Outgoing

# Offset, key, value, headers, timestamp: a row of `Fetched`.
Row = tuple[int, bytes | None, bytes | None, Headers | None, int]

_BATCH_HEADER_BYTES = DefaultRecordBatchBuilder.header_size_in_bytes()
_MAGIC = 2
_NULL = b"\x01"
_NO_HEADERS = b"\x00"

T = TypeVar("T")

# Below this many keys of one length, numpy's fixed cost is the larger.
_WORTH_ARRAYS = 24
_SEED = 0x9747B28C
_MIX = np.uint32(0x5BD1E995)
_POSITIVE = 0x7FFFFFFF


class _Varints(dict[int, bytes]):
    def __missing__(self, number: int) -> bytes:
        encoded = bytearray()
        encode_varint(number, encoded.append)
        if 0 <= number < 2**15:
            self[number] = bytes(encoded)
        return bytes(encoded)


_VARINTS = _Varints()


def pack(messages: Outgoing, batch_bytes: int, codec: int) -> Iterator[Any]:
    """The library's batch builders, filled. Only a batch of one message exceeds `batch_bytes`."""
    varint, join = _VARINTS, b"".join
    now = int(time.time() * 1000)
    stamps = [now if s is None else s for s in messages.timestamps or ()]
    rows = zip(
        messages.keys,
        messages.values,
        messages.headers or repeat(None),
        stamps or repeat(now),
        strict=False,
    )
    records = bytearray()
    room = batch_bytes - _BATCH_HEADER_BYTES
    count = 0
    first = latest = stamps[0] if stamps else now
    for key, value, headers, stamp in rows:
        content = join(
            (
                _NULL if key is None else varint[len(key)],
                key or b"",
                _NULL if value is None else varint[len(value)],
                value or b"",
                _pack_headers(headers) if headers else _NO_HEADERS,
            )
        )
        # 20 bytes cover the record's length, attributes, time and offset.
        if count and len(records) + len(content) + 20 > room:
            yield _builder(records, count, first, latest, codec)
            records, count, first, latest = bytearray(), 0, stamp, stamp
        if stamp > latest:
            latest = stamp
        place = varint[stamp - first] + varint[count]
        records += join((varint[1 + len(place) + len(content)], b"\x00", place, content))
        count += 1
    if count:
        yield _builder(records, count, first, latest, codec)


def _pack_headers(headers: Headers) -> bytes:
    parts = [_VARINTS[len(headers)]]
    for name, value in headers:
        encoded = name.encode(errors="replace")
        size = _NULL if value is None else _VARINTS[len(value)]
        parts += (_VARINTS[len(encoded)], encoded, size, value or b"")
    return b"".join(parts)


def _builder(records: bytearray, count: int, first: int, latest: int, codec: int) -> Any:
    builder = MemoryRecordsBuilder(_MAGIC, codec, batch_size=0)
    builder.skip(count)
    batch = builder._builder
    batch._buffer += records
    batch._num_records, batch._last_offset = count, count - 1
    batch._first_timestamp, batch._max_timestamp = first, latest
    return builder


def unpack(batch: Any) -> list[Row]:
    """The messages of a batch whose checksum is good."""
    if batch.magic != _MAGIC:
        return [(r.offset, r.key, r.value, None, r.timestamp or -1) for r in batch]
    batch._maybe_uncompress()
    data, at = bytes(batch._buffer), batch._pos
    base, first = batch.base_offset, batch.first_timestamp
    rows: list[Row] = []
    # Varints of one or two bytes, which nearly all are, are read in line: a call costs more.
    for _ in range(batch.records_count):
        while data[at] > 127:
            at += 1
        at += 2  # The last byte of the length, and the attributes.
        if (byte := data[at]) < 128:
            delay, at = (byte >> 1) ^ -(byte & 1), at + 1
        else:
            delay, at = decode_varint(data, at)
        if (byte := data[at]) < 128:
            index, at = byte >> 1, at + 1
        elif (high := data[at + 1]) < 128:
            index, at = (byte - 128 >> 1) + (high << 6), at + 2
        else:
            index, at = decode_varint(data, at)
        key: bytes | None
        if (byte := data[at]) == 1:
            key, at = None, at + 1
        elif byte < 128:
            start = at + 1
            key = data[start : (at := start + (byte >> 1))]
        else:
            key, at = _field(data, at)
        value: bytes | None
        if (byte := data[at]) < 128:
            start = at + 1
            at = start + (byte >> 1)
            value = None if byte == 1 else data[start:at]
        elif (high := data[at + 1]) < 128:
            start = at + 2
            value = data[start : (at := start + (byte - 128 >> 1) + (high << 6))]
        else:
            value, at = _field(data, at)
        if data[at]:
            headers, at = _unpack_headers(data, at)
            rows.append((base + index, key, value, headers, first + delay))
        else:
            rows.append((base + index, key, value, None, first + delay))
            at += 1
    if at != len(data):
        raise ValueError(f"the batch at offset {base} is damaged")
    if batch.timestamp_type == batch.LOG_APPEND_TIME:
        return [(*row[:4], batch.max_timestamp) for row in rows]
    return rows


def _field(data: bytes, at: int) -> tuple[bytes | None, int]:
    size, at = decode_varint(data, at)
    return (None, at) if size < 0 else (data[at : at + size], at + size)


def _unpack_headers(data: bytes, at: int) -> tuple[Headers, int]:
    count, at = decode_varint(data, at)
    headers = []
    for _ in range(count):
        name, at = _field(data, at)
        value, at = _field(data, at)
        headers.append(((name or b"").decode(errors="replace"), value))
    return headers, at


def by_partition(messages: Outgoing, count: int, keyless: int) -> Iterator[Outgoing]:
    """The messages of each partition, in order. Those without a key go to `keyless`."""
    if messages.partition is not None or count == 1:
        yield messages._replace(partition=messages.partition or 0)
        return
    chosen = partitions_of(messages.keys, count, keyless)
    for partition in np.unique(chosen).tolist():
        rows = np.flatnonzero(chosen == partition).tolist()
        yield Outgoing(
            messages.topic,
            _pick(messages.keys, rows),
            _pick(messages.values, rows),
            messages.headers and _pick(messages.headers, rows),
            messages.timestamps and _pick(messages.timestamps, rows),
            partition,
        )


def partitions_of(keys: Sequence[bytes | None], count: int, keyless: int) -> NDArray[np.int64]:
    """Java's choice of a partition for each key."""
    lengths = np.array([-1 if key is None else len(key) for key in keys])
    chosen = np.full(len(keys), keyless, np.int64)
    for length in set(lengths.tolist()) - {-1}:
        rows = np.flatnonzero(lengths == length)
        alike = [keys[row] or b"" for row in rows.tolist()]
        few = len(alike) < _WORTH_ARRAYS
        hashes = np.array([murmur2(key) for key in alike]) if few else _murmur2(alike, length)
        chosen[rows] = (hashes & _POSITIVE) % count
    return chosen


def _murmur2(keys: list[bytes], length: int) -> NDArray[np.integer]:
    """Austin Appleby's MurmurHash2 with Kafka's seed, of keys that share a length."""
    padding = bytes(-length % 4)
    words = np.frombuffer(padding.join([*keys, b""]), "<u4").reshape(len(keys), (length + 3) // 4)
    state = np.full(len(keys), _SEED ^ length, np.uint32)
    for column in range(length // 4):
        word = words[:, column] * _MIX
        state = (state * _MIX) ^ ((word ^ (word >> 24)) * _MIX)
    if padding:
        state = (state ^ words[:, -1]) * _MIX
    state = (state ^ (state >> 13)) * _MIX
    return state ^ (state >> 15)


def _pick(column: Sequence[T], rows: list[int]) -> list[T]:
    return [column[row] for row in rows]
