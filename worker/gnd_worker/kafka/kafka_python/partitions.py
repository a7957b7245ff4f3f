"""Java's choice of a partition for a key, computed for many keys at once."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np
from kafka.partitioner.default import murmur2
from numpy.typing import NDArray

from gnd_worker.kafka.interface import Outgoing

T = TypeVar("T")

# Below this many keys of one length, numpy's fixed cost is the larger.
_WORTH_ARRAYS = 24
_SEED = 0x9747B28C
_MIX = np.uint32(0x5BD1E995)
_POSITIVE = 0x7FFFFFFF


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
