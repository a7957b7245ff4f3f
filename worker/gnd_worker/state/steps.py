"""The journal's format. One transaction writes one step: what a batch changed in the stores.

A step holds results, not requests, so recovery copies values and never decides again.
"""

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import msgspec
import zstandard

from gnd_worker.model.errors import GndError
from gnd_worker.state.store import Entry

VERSION = 1
# The format's version, then which of how many records of a step this is.
_HEADER = struct.Struct(">BII")
CLAIM = _HEADER.pack(VERSION, 0, 0)
"""A record of no step. A new owner writes one, and has the whole journal once it reads it back."""


class Changes(msgspec.Struct):
    """Writes to one network's store. None empties a slot or removes a value."""

    entries: dict[int, Entry | None] = {}
    values: dict[str, bytes | None] = {}


class PartitionProgress(msgspec.Struct, frozen=True):
    """How far a partition of the requests has been answered."""

    topic: str
    topic_id: str
    position: int


class Step(msgspec.Struct):
    """Changes are by network. Applying a step twice, or an older one first, does no harm."""

    previous: int
    """The offset of the step before, or -1: a gap in the journal cannot go unseen."""
    progress: PartitionProgress
    changes: dict[str, Changes]
    copies: dict[str, Changes]
    """A snapshot's next slice: what is there already, for a reader that starts from nothing."""
    base: int | None
    """The steps from this offset on hold a whole snapshot. None until the first is done."""
    behind: int
    """About how many bytes lie between `base` and this step."""


class Logged(NamedTuple):
    """A step in its place in the journal."""

    step: Step
    offset: int
    size: int


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Step).decode


def to_records(step: Step, record_bytes: int) -> tuple[list[bytes], int]:
    """The step as records of at most `record_bytes`, and its size before compression."""
    plain = _encode(step)
    packed = zstandard.compress(plain, 1)
    room = record_bytes - _HEADER.size
    starts = range(0, len(packed), room)
    records = [
        _HEADER.pack(VERSION, index, len(starts)) + packed[start : start + room]
        for index, start in enumerate(starts)
    ]
    return records, len(plain)


def from_records(records: Iterable[tuple[int, bytes | None]]) -> Iterator[Logged]:
    """The steps in a run of offsets and values, which may begin in the middle of one.

    What cannot be read is passed over: if it was a step, the next one's `previous` shows the gap.
    """
    parts: list[bytes] = []
    first = 0
    for offset, value in records:
        if value is None or len(value) < _HEADER.size:
            continue
        version, index, count = _HEADER.unpack_from(value)
        # Text that someone sent here by mistake starts with a higher byte than any version.
        if VERSION < version < ord(" "):
            raise GndError(
                f"the journal's record at offset {offset} has format {version}, and this release "
                f"reads up to {VERSION}; upgrade gnd-worker"
            )
        if index == 0:
            parts, first = [], offset
        if version != VERSION or index != len(parts):
            continue
        parts.append(value[_HEADER.size :])
        if len(parts) == count:
            try:
                plain = zstandard.decompress(b"".join(parts))
                step = _decode(plain)
            except (zstandard.ZstdError, msgspec.DecodeError):
                continue
            yield Logged(step, first, len(plain))
