"""Writes a run's replies: the bytes that `lifecycle` would, but for any `metadata`."""

from itertools import accumulate
from typing import NamedTuple

import msgspec
import numpy as np

from gnd_worker.compiled.kernels import Bytes, Ints, Longs, as_index, as_long, in_place, inlined
from gnd_worker.compiled.vector import BLOCK, copy_block
from gnd_worker.engine.fast_lane.loading import far_end
from gnd_worker.engine.fast_lane.steps import (
    CHOICE,
    DETOUR,
    MOVE,
    PAIRS,
    RELEASE,
    RESIZE,
    ROUTE,
    Run,
)
from gnd_worker.model.limits import MAX_ID_LENGTH, MAX_METADATA_BYTES
from gnd_worker.oracles.graph import Graph
from gnd_worker.problem.layout import Layout

STATUSES = {
    **dict.fromkeys((ROUTE, DETOUR, *PAIRS, CHOICE), "assigned"),
    **{RELEASE: "released", RESIZE: "resized", MOVE: "rerouted"},
}
_ID, _SEQUENCE, _REQUEST, _RESOURCES, _PATH, _BACKUP, _COST, _END, _FIRST_STATUS = range(9)
_FIRST_RESOURCE = _FIRST_STATUS + len(STATUSES)
_QUOTE, _COMMA, _BACKSLASH, _ZERO, _BRACKET, _BRACE = b'",\\0]}'
_LONGEST_NUMBER = 32
_LONGEST_ID_JSON = 6 * MAX_ID_LENGTH + 2
_encode = msgspec.json.Encoder().encode


class _Phrases(NamedTuple):
    """JSON text: the pieces between a reply's fields, then resource ids, then node ids."""

    text: Bytes
    starts: Longs
    first_node: int


class RunWriter:
    """For one network."""

    def __init__(self, layout: Layout) -> None:
        self._graph = layout.graph
        frame = [
            b'{"id":',
            b',"network":' + _encode(layout.network.name) + b',"sequence":',
            b',"request":',
            b',"resources":[',
            b'],"path":[',
            b',"backup":{"resources":[',
            b',"marginal_cost":',
            b"}\n",
            *(b',"status":' + _encode(STATUSES[action]) for action in sorted(STATUSES)),
        ]
        resources = [_encode(name) + b"," for name in layout.resource_ids]
        nodes = [_encode(name) + b"," for name in layout.node_ids]
        pieces = [*frame, *resources, *nodes]
        starts = np.fromiter(accumulate(map(len, pieces), initial=0), np.int64)
        self._phrases = _Phrases(_padded(b"".join(pieces)), starts, len(pieces) - len(nodes))
        self._bytes_a_resource = sum(max(map(len, each), default=1) for each in (resources, nodes))
        self._frame_bytes = sum(map(len, frame)) + 2 * (_LONGEST_NUMBER + self._bytes_a_resource)

    def most_resources(self, max_reply_bytes: int) -> int:
        """A reply with no more than these is sure to fit."""
        rest = self._frame_bytes + 2 * _LONGEST_ID_JSON + MAX_METADATA_BYTES + 128
        return (max_reply_bytes - rest) // self._bytes_a_resource

    def write(
        self, run: Run, actions: Ints, sequence: int, ids: list[str], subjects: list[str]
    ) -> tuple[list[bytes], list[bytes]]:
        """Each step's reply, and the last reply of each request that was released."""
        costs = run.marginal_costs[: len(ids)].tolist()
        texts = _padded(_encode(ids)), _padded(_encode(subjects)), _padded(_encode(costs))
        size = len(ids) * self._frame_bytes + sum(map(len, texts))
        size += run.starts.item(len(ids)) * self._bytes_a_resource
        own, last = np.empty(size, np.uint8), np.empty(size if subjects else 0, np.uint8)
        ends = _write(self._graph, self._phrases, run, actions, sequence, *texts, own, last)
        return _lines(own, ends[0]), _lines(last, ends[1])


def _padded(text: bytes) -> Bytes:
    return np.frombuffer(text + bytes(BLOCK), np.uint8)


def _lines(text: Bytes, end: int) -> list[bytes]:
    return text[: end - 1].tobytes().split(b"\n") if end else []


@in_place
def _write(
    graph: Graph,
    phrases: _Phrases,
    run: Run,
    actions: Ints,
    first_sequence: int,
    ids: Bytes,
    subjects: Bytes,
    costs: Bytes,
    own: Bytes,
    last: Bytes,
) -> tuple[int, int]:
    """One reply a line, with ids and costs taken from JSON arrays. Returns the two lengths."""
    at, last_at, id_at, subject_at, cost_at = 0, 0, 1, 1, 1
    for step in range(len(actions)):
        action, id_end = actions[step], _end_of_string(ids, id_at)
        at = head = _copy(ids, id_at, id_end, own, _put(phrases, _ID, own, at))
        at = _put_number(first_sequence + step, own, _put(phrases, _SEQUENCE, own, at))
        at = head_end = _put(phrases, _FIRST_STATUS + action, own, at)
        subject_end = subject_at - 1
        if action in (RELEASE, RESIZE):
            subject_end = _end_of_string(subjects, subject_at)
            at = _copy(subjects, subject_at, subject_end, own, _put(phrases, _REQUEST, own, at))

        tail, resources = at, run.resources[run.starts[step] : run.starts[step + 1]]
        source = as_long(run.sources[step]) if action < CHOICE or action == MOVE else -1
        cut = _backup_at(graph, source, resources) if action in PAIRS else len(resources)
        at = _put(phrases, _RESOURCES, own, at)
        at = _put_place(graph, phrases, source, resources[:cut], own, at)
        if cut < len(resources):
            at = _put(phrases, _BACKUP, own, at)
            at = _put_place(graph, phrases, source, resources[cut:], own, at) + 1
            own[at - 1] = _BRACE
        cost_end = cost_at
        while costs[as_index(cost_end)] != _COMMA and cost_end < len(costs) - BLOCK - 1:
            cost_end += 1
        at = _copy(costs, cost_at, cost_end, own, _put(phrases, _COST, own, at))
        at = _put(phrases, _END, own, at)

        if action == RELEASE:
            last_at = _put(phrases, _ID, last, last_at)
            last_at = _copy(subjects, subject_at, subject_end, last, last_at)
            last_at = _copy(own, tail, at, last, _copy(own, head, head_end, last, last_at))
        id_at, subject_at, cost_at = id_end + 1, subject_end + 1, cost_end + 1
    return at, last_at


@inlined
def _backup_at(graph: Graph, source: int, links: Ints) -> int:
    """Only each path's first link touches the source."""
    cut = 1
    while graph.link_source[links[cut]] != source and graph.link_target[links[cut]] != source:
        cut += 1
    return cut


@inlined
def _put_place(
    graph: Graph, phrases: _Phrases, node: int, resources: Ints, out: Bytes, at: int
) -> int:
    """The rest of the list of resources, and with a node of 0 or more, the path from it."""
    for resource in resources:
        at = _put(phrases, _FIRST_RESOURCE + resource, out, at)
    at -= len(resources) > 0
    if node >= 0:
        at = _put(phrases, phrases.first_node + node, out, _put(phrases, _PATH, out, at))
        for resource in resources:
            if resource < len(graph.link_source):
                node = far_end(graph, resource, node)
                at = _put(phrases, phrases.first_node + node, out, at)
        at -= 1
    out[at] = _BRACKET
    return at + 1


@inlined
def _end_of_string(text: Bytes, start: int) -> int:
    end = start + 1
    while text[as_index(end)] != _QUOTE:
        end += 2 if text[as_index(end)] == _BACKSLASH else 1
    return end + 1


@inlined
def _copy(text: Bytes, start: int, end: int, out: Bytes, at: int) -> int:
    """It may read and write up to a BLOCK too far."""
    for offset in range(0, end - start, BLOCK):
        copy_block(text, start + offset, out, at + offset)
    return at + end - start


@inlined
def _put(phrases: _Phrases, phrase: int, out: Bytes, at: int) -> int:
    start, end = phrases.starts[as_index(phrase)], phrases.starts[as_index(phrase + 1)]
    return _copy(phrases.text, start, end, out, at)


@inlined
def _put_number(number: int, out: Bytes, at: int) -> int:
    end, rest = at + 1, number // 10
    while rest:
        end, rest = end + 1, rest // 10
    for index in range(end - 1, at - 1, -1):
        out[index] = _ZERO + number % 10
        number //= 10
    return end
