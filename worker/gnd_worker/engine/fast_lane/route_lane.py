"""The fast lane: runs of plain routes cross into compiled code once, not once a request."""

from collections.abc import Sequence
from itertools import accumulate

import msgspec
import numpy as np

from gnd_worker.compiled.kernels import Bytes
from gnd_worker.engine.fast_lane.route_kernel import (
    FIRST_RESOURCE,
    Phrases,
    RouteColumns,
    assign_routes,
    new_run,
    write_replies,
)
from gnd_worker.engine.registry.requests import RequestRegistry
from gnd_worker.engine.reports import Answers
from gnd_worker.loads.active import PLAIN, PlacedColumns
from gnd_worker.model.limits import MAX_ID_LENGTH
from gnd_worker.oracles.paths.cheapest import NODES_SETTLED, new_scratch
from gnd_worker.policies.contract import Policy
from gnd_worker.problem.layout import Layout

MAX_RUN = 2048
_LONGEST_NUMBER = 32
_LONGEST_ID_JSON = 6 * MAX_ID_LENGTH + 2
_encode = msgspec.json.Encoder().encode


class RouteLane:
    """Assigns plain routes under the integral policies."""

    def __init__(self, policy: Policy, registry: RequestRegistry) -> None:
        self._policy = policy
        self._allocator = allocator = policy.allocator
        self._registry = registry
        layout = allocator.layout
        self._phrases = _phrases(layout)
        self._frame_bytes = int(self._phrases.starts[FIRST_RESOURCE]) + 2 * _LONGEST_NUMBER
        self._scratch = new_scratch(layout.graph)
        self._run = new_run(len(layout.node_ids), MAX_RUN)
        self._stage_limits = policy.lane.stage_limits if policy.lane else np.zeros(0)

    def assign(
        self,
        messages: Sequence[bytes],
        ids: list[str],
        routes: RouteColumns,
        first: int,
        sequence: int,
        max_reply_bytes: int,
        answers: Answers,
    ) -> tuple[int, bool]:
        """Assign from `first` on. Returns how many, and whether the next needs the general path."""
        allocator = self._allocator
        self._registry.index.reserve(len(ids) - first)
        allocator.demands.reserve(len(ids) - first)
        count, names_bytes, is_stuck = assign_routes(
            allocator.layout.graph,
            allocator.state,
            allocator.landmarks.guide,
            self._scratch,
            self._stage_limits,
            self._registry.index.table,
            allocator.demands.pairs,
            self._phrases,
            routes,
            self._run,
            first,
            sequence,
            not self._policy.proof_holds,
            max_reply_bytes - self._frame_bytes - _LONGEST_ID_JSON,
        )
        if not allocator.state.is_marginal:
            allocator.landmarks.note_work(self._scratch.counters.item(NODES_SETTLED))
        if count:
            done = slice(first, first + count)
            keys = ids[done]
            replies = self._replies(keys, routes, done, sequence, names_bytes)
            entries = list(zip(keys, messages[done], replies, strict=True))
            self._registry.add_indexed(sequence, entries)
            slots, forms = np.arange(sequence, sequence + count), np.full(count, PLAIN, np.int32)
            places = self._run.ends[: count + 1], self._run.resources, routes.demands[done]
            ends = routes.sources[done], routes.targets[done]
            self._registry.active.add_all(PlacedColumns(slots, *places, *ends, forms))
            answers.keys += keys
            answers.replies += replies
            answers.origins += range(answers.consumed, answers.consumed + count)
            answers.counts["route", "assigned"] += count
            answers.consumed += count
        return count, is_stuck

    def _replies(
        self, keys: list[str], routes: RouteColumns, done: slice, sequence: int, names_bytes: int
    ) -> list[bytes]:
        ids_json = _as_array(_encode(keys))
        costs_json = _as_array(_encode(self._run.marginal_costs[: len(keys)].tolist()))
        out = np.empty(len(keys) * self._frame_bytes + len(ids_json) + names_bytes, np.uint8)
        graph, sources = self._allocator.layout.graph, routes.sources[done]
        length = write_replies(
            graph, self._phrases, self._run, sources, sequence, ids_json, costs_json, out
        )
        return out[:length].tobytes().splitlines()


def _as_array(text: bytes) -> Bytes:
    return np.frombuffer(text, np.uint8)


def _phrases(layout: Layout) -> Phrases:
    pieces = [
        b'{"id":',
        b',"network":' + _encode(layout.network.name) + b',"sequence":',
        b',"status":"assigned","resources":[',
        b'],"path":[',
        b'],"marginal_cost":',
        b"}\n",
        *map(_encode, layout.resource_ids),
        *map(_encode, layout.node_ids),
    ]
    starts = np.fromiter(accumulate(map(len, pieces), initial=0), np.int64)
    return Phrases(_as_array(b"".join(pieces)), starts, FIRST_RESOURCE + len(layout.resource_ids))
