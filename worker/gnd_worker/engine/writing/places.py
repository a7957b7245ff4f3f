"""Where requests are, as the JSON of their replies: `resources`, `path` and `backup`."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from msgspec import Raw

from gnd_worker.compiled.kernels import Bytes, Ints, Longs, as_index, as_long, in_place, inlined
from gnd_worker.compiled.vector import BLOCK, copy_block
from gnd_worker.engine.writing.replies import encode
from gnd_worker.problem.layout import Layout

_FRAME = b"[", b"]", b'],"path":[', b',"backup":{"resources":', b"}", b"\n"
_OPEN, _CLOSE, _PATH, _BACKUP, _BRACE, _NEWLINE, _FIRST_RESOURCE = range(7)
_FRAME_BYTES = 64
# The columns of a place's row. It has the resources [FIRST:END], a backup [END:BACKUP_END], and a
# path from SOURCE. -1 in any of the last three means that there is none.
FIRST, END, BACKUP_END, SOURCE = range(4)


class _Phrases(NamedTuple):
    """The frame, then resource and node ids, with commas: text[starts[i]:starts[i + 1]]."""

    text: Bytes
    starts: Longs
    first_node: int
    end_sums: Ints
    """By link: its source plus its target, so that one end gives the other."""


class PlaceWriter:
    """For one network."""

    def __init__(self, layout: Layout) -> None:
        resources = [encode(name) + b"," for name in layout.resource_ids]
        nodes = [encode(name) + b"," for name in layout.node_ids]
        pieces = [*_FRAME, *resources, *nodes]
        text = np.frombuffer(b"".join((*pieces, bytes(BLOCK))), np.uint8)
        starts = np.fromiter(accumulate(map(len, pieces), initial=0), np.int64)
        end_sums = layout.graph.link_source + layout.graph.link_target
        self._phrases = _Phrases(text, starts, len(pieces) - len(nodes), end_sums)
        self.bytes_a_resource = sum(max(map(len, each), default=1) for each in (resources, nodes))
        """At most, with the node that a link leads to."""

    def write(self, resources: Ints, places: Longs) -> list[Raw | None]:
        """For each place, the value of `resources` together with the fields that follow it."""
        size = (len(resources) + 2 * len(places)) * self.bytes_a_resource
        text = np.empty(size + _FRAME_BYTES * len(places) + BLOCK, np.uint8)
        lines = text[: _write(self._phrases, resources, places, text)].tobytes().split(b"\n")
        return [*map(Raw, lines)] if all(lines) else [Raw(line) if line else None for line in lines]


@in_place
def _write(phrases: _Phrases, resources: Ints, places: Longs, out: Bytes) -> int:
    """A line for each place. Gives their length."""
    at = 0
    for row in range(len(places)):
        first, end, backup_end = places[row, FIRST], places[row, END], places[row, BACKUP_END]
        if end >= 0:
            at = _put_part(phrases, places[row, SOURCE], resources[first:end], out, at)
        if backup_end >= 0:
            at = _put(phrases, _BACKUP, out, at)
            at = _put_part(phrases, places[row, SOURCE], resources[end:backup_end], out, at)
            at = _put(phrases, _BRACE, out, at)
        at = _put(phrases, _NEWLINE, out, at)
    return at - 1


@inlined
def _put_part(phrases: _Phrases, node: int, resources: Ints, out: Bytes, at: int) -> int:
    at = _put(phrases, _OPEN, out, at)
    for resource in resources:
        at = _put(phrases, _FIRST_RESOURCE + resource, out, at)
    at -= len(resources) > 0
    if node >= 0:
        at = _put(phrases, phrases.first_node + node, out, _put(phrases, _PATH, out, at))
        for resource in resources:
            if resource < len(phrases.end_sums):
                node = phrases.end_sums[resource] - node
                at = _put(phrases, phrases.first_node + node, out, at)
        at -= 1
    return _put(phrases, _CLOSE, out, at)


@inlined
def _put(phrases: _Phrases, phrase: int, out: Bytes, at: int) -> int:
    """It may read and write up to a BLOCK too far."""
    start, end = phrases.starts[as_index(phrase)], phrases.starts[as_index(phrase + 1)]
    for offset in range(0, end - start, BLOCK):
        copy_block(phrases.text, start + offset, out, at + offset)
    return as_long(at + end - start)
