"""Where requests are, as the JSON of their replies: lists of resource ids and of node ids."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from msgspec import Raw

from gnd_worker.compiled.kernels import Bytes, Ints, Longs, as_index, as_long, in_place, inlined
from gnd_worker.compiled.vector import BLOCK, copy_block
from gnd_worker.engine.writing.replies import encode
from gnd_worker.problem.layout import Layout

_OPEN, _CLOSE, _NEWLINE = b"[]\n"


class _Names(NamedTuple):
    """Resource ids, then node ids, each as JSON with a comma: text[starts[i]:starts[i + 1]]."""

    text: Bytes
    starts: Longs
    first_node: int
    end_sums: Ints
    """By link: its source plus its target, so that one end gives the other."""


class PlaceLister:
    """For one network."""

    def __init__(self, layout: Layout) -> None:
        resources = [encode(name) + b"," for name in layout.resource_ids]
        nodes = [encode(name) + b"," for name in layout.node_ids]
        text = np.frombuffer(b"".join((*resources, *nodes, bytes(BLOCK))), np.uint8)
        starts = np.fromiter(accumulate(map(len, (*resources, *nodes)), initial=0), np.int64)
        end_sums = layout.graph.link_source + layout.graph.link_target
        self._names = _Names(text, starts, len(resources), end_sums)
        self.bytes_a_resource = sum(max(map(len, each), default=1) for each in (resources, nodes))
        """At most, with the node that a link leads to."""

    def lists(
        self, resources: Ints, firsts: Longs, ends: Longs, sources: Ints
    ) -> tuple[list[Raw], list[Raw | None]]:
        """The ids of each resources[first:end], and where its source is 0 or more, its path."""
        if not len(firsts):
            return [], []
        size = (ends.item(-1) - firsts.item(0) + len(firsts)) * (self.bytes_a_resource + 3)
        ids, paths = np.empty(size + BLOCK, np.uint8), np.empty(size + BLOCK, np.uint8)
        ids_end, paths_end = _list(self._names, resources, firsts, ends, sources, ids, paths)
        listed = list(map(Raw, ids[:ids_end].tobytes().split(b"\n")))
        return listed, [Raw(p) if p else None for p in paths[:paths_end].tobytes().split(b"\n")]


@in_place
def _list(
    names: _Names,
    resources: Ints,
    firsts: Longs,
    ends: Longs,
    sources: Ints,
    ids: Bytes,
    paths: Bytes,
) -> tuple[int, int]:
    """Write a line of `ids` and of `paths` for each. Gives the two lengths."""
    at, path_at = 0, 0
    for row in range(len(firsts)):
        own, node = resources[firsts[row] : ends[row]], as_long(sources[row])
        ids[at] = _OPEN
        at += 1
        for resource in own:
            at = _put(names, as_long(resource), ids, at)
        at -= len(own) > 0
        ids[at], ids[at + 1] = _CLOSE, _NEWLINE
        at += 2
        if node >= 0:
            paths[path_at] = _OPEN
            path_at = _put(names, names.first_node + node, paths, path_at + 1)
            for resource in own:
                if resource < len(names.end_sums):
                    node = names.end_sums[resource] - node
                    path_at = _put(names, names.first_node + node, paths, path_at)
            paths[path_at - 1] = _CLOSE
        paths[path_at] = _NEWLINE
        path_at += 1
    return at - 1, path_at - 1


@inlined
def _put(names: _Names, name: int, out: Bytes, at: int) -> int:
    """It may read and write up to a BLOCK too far."""
    start, end = names.starts[as_index(name)], names.starts[as_index(name + 1)]
    for offset in range(0, end - start, BLOCK):
        copy_block(names.text, start + offset, out, at + offset)
    return as_long(at + end - start)
