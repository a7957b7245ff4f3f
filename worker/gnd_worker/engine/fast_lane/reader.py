"""Reads the commonest messages straight into columns.

It accepts a part of what `intake` does, and reads it alike. All else, which includes every field
and kind that is not named here and every fault, is marked for the general path.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np

from gnd_worker.compiled.kernels import in_place
from gnd_worker.engine.fast_lane.decoding import NOT_READ, FullMessage, decode_all
from gnd_worker.engine.fast_lane.steps import (
    CHOICE,
    DETOUR,
    END_OF_OPTION,
    GENERAL,
    LINK_PAIR,
    NODE_PAIR,
    RELEASE,
    RESIZE,
    ROUTE,
    Steps,
)
from gnd_worker.engine.reply_text import encode_metadata
from gnd_worker.model.errors import Rejection
from gnd_worker.model.limits import MAX_MESSAGE_BYTES, MAX_NESTING
from gnd_worker.model.requests import ChooseRequest
from gnd_worker.problem.constraints.avoid import Avoid, Avoided
from gnd_worker.problem.constraints.protect import Protect
from gnd_worker.problem.kinds.choose import Choose
from gnd_worker.problem.kinds.route import Route
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.names import Names
from gnd_worker.problem.task import Task

_ACTIONS = {
    None: ROUTE,
    Route.name: ROUTE,
    Choose.name: CHOICE,
    "release": RELEASE,
    "resize": RESIZE,
}
_PAIRS = {"link": LINK_PAIR, "node": NODE_PAIR}
_UNKNOWN_NODE, _NO_NODE = -1, -2
# How many options, and names to avoid, are kept resolved; and the longest such option.
_REMEMBERED, _SHORT = 8192, 16
_NOTHING: frozenset[int] = frozenset()
_CHOOSE, _AVOID = Choose(), Avoid()


class ReadMessages(NamedTuple):
    """The lists are parallel to the rows of `steps`."""

    steps: Steps
    ids: list[str]
    bodies: Sequence[bytes]
    subjects: list[str]
    """The id to release or resize."""
    tasks: dict[int, Task]
    """By row, those that are more than two ends and a demand."""
    metadata: dict[int, bytes]


class MessageReader:
    """For one network."""

    def __init__(self, layout: Layout) -> None:
        self._names = Names(layout)
        self._nodes: dict[str | int | None, int] = {None: _NO_NODE}
        for name, node in layout.node_names().items():
            self._nodes.update(dict.fromkeys(_spellings(name), node))
        self._networks = {None, *_spellings(layout.network.name)}
        self._option = lru_cache(_REMEMBERED)(self._resolved_option)
        self._avoided = lru_cache(_REMEMBERED)(self._resolved_name)
        # The lane counts the ways of only one path, and no resource twice.
        self._takes_pairs = not (layout.duplex or (layout.graph.node_resource >= 0).any())

    def read(self, messages: Sequence[bytes]) -> ReadMessages:
        """Bad input never raises."""
        parsed, bodies, are_bare = decode_all(messages)
        if max(map(len, bodies), default=0) > MAX_MESSAGE_BYTES:
            sized = zip(parsed, map(len, bodies), strict=True)
            parsed = [one if size <= MAX_MESSAGE_BYTES else NOT_READ for one, size in sized]
        if not {one.network for one in parsed} <= self._networks:
            parsed = [one if one.network in self._networks else NOT_READ for one in parsed]
        ids, subjects = [f"{one.id}" for one in parsed], [""] * len(parsed)
        if any([one.request is not None for one in parsed]):  # noqa: C419 (a list is quicker)
            subjects = ["" if one.request is None else f"{one.request}" for one in parsed]
        node, action, count = self._nodes.get, _ACTIONS.get, len(parsed)
        columns = Steps(
            np.fromiter([action(one.kind, GENERAL) for one in parsed], np.int32, count),
            np.fromiter(map(hash, ids), np.int64, count),
            np.fromiter(map(hash, subjects), np.int64, count),
            np.fromiter([node(one.source, _UNKNOWN_NODE) for one in parsed], np.int32, count),
            np.fromiter([node(one.target, _UNKNOWN_NODE) for one in parsed], np.int32, count),
            np.fromiter([one.demand or 0.0 for one in parsed], np.float64, count),
            np.zeros(count + 1, np.int64),
            np.zeros(0, np.int32),
        )
        _check_fields(columns, not are_bare, hash(""))
        read = ReadMessages(columns, ids, bodies, subjects, {}, {})
        return read if are_bare else self._with_extras(read, cast(list[FullMessage], parsed))

    def _with_extras(self, read: ReadMessages, parsed: list[FullMessage]) -> ReadMessages:
        actions, starts = read.steps.actions.tolist(), [0]
        lists: list[int] = []
        for row, one in enumerate(parsed):
            try:
                if one.metadata is not None:
                    read.metadata[row] = _metadata_text(one.metadata)
                if one.protect is not None:
                    read.tasks[row] = self._pair(one, actions[row])
                    actions[row] = _PAIRS[one.protect]
                elif actions[row] == ROUTE and one.options is None:
                    if one.avoid:
                        read.tasks[row], barred = self._detour(one, one.avoid)
                        actions[row] = DETOUR
                        lists += barred
                elif actions[row] == CHOICE and one.options and one.avoid is None:
                    read.tasks[row] = task = self._choice(one, one.options)
                    for option in task.options:
                        lists += (*option, END_OF_OPTION)
                elif actions[row] == CHOICE or any(
                    given is not None for given in (one.options, one.avoid, one.pinned, one.dry_run)
                ):
                    actions[row] = GENERAL
            except (Rejection, _NotForTheLaneError):
                actions[row] = GENERAL
            starts.append(len(lists))
        read.steps.actions[:], read.steps.list_starts[:] = actions, starts
        return read._replace(steps=read.steps._replace(lists=np.array(lists, np.int32)))

    def _choice(self, one: FullMessage, given: tuple[tuple[str, ...], ...]) -> Task:
        if self._names.layout.duplex:
            raise _NotForTheLaneError
        resolve = self._option if max(map(len, given)) <= _SHORT else self._resolved_option
        return Task(Choose.name, (), tuple(map(resolve, given)), one.demand or 1.0)

    def _resolved_option(self, names: tuple[str, ...]) -> tuple[int, ...]:
        request = cast(ChooseRequest, FullMessage("", options=(names,)))
        return _CHOOSE.resolve(request, self._names).options[0]

    def _pair(self, one: FullMessage, action: int) -> Task:
        if action != ROUTE or not (self._takes_pairs and one.options is None and one.avoid is None):
            raise _NotForTheLaneError
        ends = self._nodes[one.source], self._nodes[one.target]
        if ends[0] == ends[1]:
            raise _NotForTheLaneError
        return Task(Route.name, ends, (), one.demand or 1.0, (), ((Protect.field, one.protect),))

    def _detour(self, one: FullMessage, names: tuple[str, ...]) -> tuple[Task, tuple[int, ...]]:
        avoided, barred = self._avoided(names[0])
        if len(names) > 1:
            each, lists = zip(*map(self._avoided, names), strict=True)
            avoided = Avoided(*map(_union, zip(*each, strict=True)))
            barred = _union(lists)
        ends = self._nodes[one.source], self._nodes[one.target]
        if ends[0] in avoided.nodes or ends[1] in avoided.nodes:
            raise _NotForTheLaneError
        return Task(Route.name, ends, (), one.demand or 1.0, (), ((Avoid.field, avoided),)), barred

    def _resolved_name(self, name: str) -> tuple[Avoided, tuple[int, ...]]:
        avoided = _AVOID.resolve((name,), self._names)
        return avoided, _union([_AVOID.barred(avoided, self._names.layout)])


def _union(lists: Iterable[Iterable[int]]) -> tuple[int, ...]:
    return tuple(sorted(_NOTHING.union(*lists)))


class _NotForTheLaneError(Exception):
    """The general path knows what to say of this message."""


@in_place
def _check_fields(columns: Steps, may_choose: bool, no_subject: int) -> None:
    """Each action has just the fields that it needs. A new request's demand is 1 by default."""
    for row in range(len(columns.actions)):
        action, has_demand = columns.actions[row], columns.demands[row] > 0
        source, target = columns.sources[row], columns.targets[row]
        is_right = source == _NO_NODE and target == _NO_NODE
        if action == ROUTE:
            is_right = source >= 0 and target >= 0
        if action <= CHOICE:
            is_right &= columns.subjects[row] == no_subject and (action == ROUTE or may_choose)
            columns.demands[row] += 0.0 if has_demand else 1.0
        else:
            is_right &= columns.subjects[row] != no_subject and has_demand == (action == RESIZE)
        if not is_right:
            columns.actions[row] = GENERAL


def _metadata_text(metadata: dict[str, Any]) -> bytes:
    text = encode_metadata(metadata)
    if text.count(b"{") + text.count(b"[") >= MAX_NESTING - 1:
        raise _NotForTheLaneError
    return text


def _spellings(name: str) -> list[str | int]:
    """A name, and the number that is the same id."""
    if name.removeprefix("-").isdecimal() and str(int(name)) == name:
        return [name, int(name)]
    return [name]
