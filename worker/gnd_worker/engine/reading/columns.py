"""Reads common messages into the steps of a run. Any other, and any fault, is left to a rule."""

import struct
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

import numpy as np
from msgspec import Raw

from gnd_worker.compiled.kernels import Flags, Floats, Ints, in_place
from gnd_worker.engine.reading.decoders import (
    BARE,
    COLUMN_FIELDS,
    EXTRA_FIELDS,
    FULL,
    NOT_READ,
    Message,
    decode_all,
)
from gnd_worker.engine.reading.parsing import encode_metadata
from gnd_worker.engine.reading.steps import ASSIGN, BY_RULE, RELEASE, RESIZE, Steps
from gnd_worker.loads.active import EVEN, OPAQUE, PLAIN
from gnd_worker.loads.places import NONE
from gnd_worker.model.errors import Rejection
from gnd_worker.model.limits import MAX_MESSAGE_BYTES, MAX_NESTING
from gnd_worker.model.requests import DEFAULT_KIND, REQUEST_MODELS, usual_fields
from gnd_worker.policies.compiled_choice import END_OF_OPTION, LINK_PAIR, NODE_PAIR, OPTION, PATH
from gnd_worker.problem.constraints import CONSTRAINTS
from gnd_worker.problem.kinds import KINDS
from gnd_worker.problem.kinds.contract import ReplyShape
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.names import Names
from gnd_worker.problem.task import Task

KIND_NAMES = ("", *REQUEST_MODELS)
_KIND_NUMBERS: dict[str | None, int] = {name: number for number, name in enumerate(KIND_NAMES)}
_KIND_NUMBERS[None] = _KIND_NUMBERS[DEFAULT_KIND]
_TAKES_TTL = np.array([False, *("ttl" in model.model_fields for model in REQUEST_MODELS.values())])
_UNKNOWN_NODE = -2
# How many sets of constraints are kept resolved, and the longest message whose set is.
_REMEMBERED, _SHORT = 8192, 512
_extras_of = attrgetter(*EXTRA_FIELDS)
_NO_EXTRAS = (None,) * len(EXTRA_FIELDS)


class ReadMessages(NamedTuple):
    """The lists and `kinds` are parallel to the rows of `steps`."""

    steps: Steps
    kinds: Ints
    """As places in KIND_NAMES."""
    ids: list[str]
    bodies: Sequence[bytes]
    subjects: list[str | None]
    """The id to release or resize."""
    ttls: Floats | None
    """0 where a message has none. None if none has one."""
    tasks: dict[int, Task]
    """By row, those that are more than two ends and a demand."""
    metadata: dict[int, Raw]


class _Narrowing(NamedTuple):
    """A request's constraints, and what they ask of a compiled search."""

    constraints: tuple[tuple[str, Hashable], ...]
    search: int
    barred: list[int]


class _LeftToRuleError(Exception):
    """A rule knows what to do with this message."""


class ColumnReader:
    """For one network."""

    def __init__(self, layout: Layout) -> None:
        self._names = Names(layout)
        self._nodes: dict[str | int | None, int] = {None: NONE}
        for name, node in layout.node_names().items():
            self._nodes.update(dict.fromkeys(_spellings(name), node))
        self._networks = {None, *_spellings(layout.network.name)}
        self._known_narrowing = lru_cache(_REMEMBERED)(self._narrowing)
        # A run counts the ways of one path only, and no resource twice.
        self._takes_pairs = not (layout.duplex or (layout.graph.node_resource >= 0).any())
        shapes = {kind.shape(layout.graph): kind for kind in KINDS}
        self._route, self._choice = shapes[ReplyShape.PATH], shapes[ReplyShape.OPTION]
        actions = {self._route.name: ASSIGN, "release": RELEASE, "resize": RESIZE}
        self._bare_actions = np.array([actions.get(n, BY_RULE) for n in KIND_NAMES], np.int32)
        self._actions = self._bare_actions.copy()
        self._actions[_KIND_NUMBERS[self._choice.name]] = BY_RULE if layout.duplex else ASSIGN

    def read(self, messages: Sequence[bytes]) -> ReadMessages:
        """Bad input never raises."""
        parsed, bodies, level = decode_all(messages)
        ttls = None
        if level != BARE:
            parsed = [NOT_READ if one.id is None or one.time is not None else one for one in parsed]
            ttls = np.array([one.ttl or 0.0 for one in parsed])
        if max(map(len, bodies), default=0) > MAX_MESSAGE_BYTES:
            sized = zip(parsed, map(len, bodies), strict=True)
            parsed = [one if size <= MAX_MESSAGE_BYTES else NOT_READ for one, size in sized]
        if not {one.network for one in parsed} <= self._networks:
            parsed = [one if one.network in self._networks else NOT_READ for one in parsed]
        count, ids = len(parsed), [f"{one.id}" for one in parsed]
        subjects, subject_hashes = [one.request for one in parsed], np.zeros(count, np.int64)
        if subjects.count(None) < count:
            subjects = [None if name is None else f"{name}" for name in subjects]
            subject_hashes = np.fromiter([hash(name or "") for name in subjects], np.int64, count)
        kinds = _numbers(_KIND_NUMBERS, 0, [one.kind for one in parsed])
        steps = Steps(
            (self._actions if level == FULL else self._bare_actions)[kinds],
            np.fromiter(map(hash, ids), np.int64, count),
            subject_hashes,
            _numbers(self._nodes, _UNKNOWN_NODE, [one.source for one in parsed]),
            _numbers(self._nodes, _UNKNOWN_NODE, [one.target for one in parsed]),
            np.fromiter([one.demand or 0.0 for one in parsed], np.float64, count),
            np.full(count, PLAIN, np.int32),
            np.full(count, PATH, np.int32),
            np.zeros(count + 1, np.int64),
            np.zeros(0, np.int32),
        )
        _check_columns(steps, kinds, _FITTING_FIELDS)
        if ttls is not None:
            steps.actions[(ttls > 0) & ~_TAKES_TTL[kinds]] = BY_RULE
        read = ReadMessages(steps, kinds, ids, bodies, subjects, ttls, {}, {})
        return self._with_extras(read, parsed) if level == FULL else read

    def _with_extras(self, read: ReadMessages, parsed: list[Message]) -> ReadMessages:
        steps, starts, choice = read.steps, [0], self._choice
        actions, searches = steps.actions.tolist(), steps.searches.tolist()
        lists: list[int] = []
        for row, one in enumerate(parsed):
            try:
                if one.metadata is not None:
                    read.metadata[row] = _echo(one)
                if actions[row] == BY_RULE or (one.options is None) == (one.kind == choice.name):
                    raise _LeftToRuleError
                if (extras := _extras_of(one)) != _NO_EXTRAS:
                    is_short = len(read.bodies[row]) <= _SHORT
                    narrow = self._known_narrowing if is_short else self._narrowing
                    constraints, searches[row], barred = narrow(one.kind or DEFAULT_KIND, extras)
                    if constraints:
                        read.tasks[row] = self._constrained(one, constraints)
                        lists += barred
                if one.options:
                    options = choice.resolve(one, self._names).options
                    read.tasks[row] = Task(choice.name, (), options, one.demand or 1.0)
                    searches[row] = OPTION
                    for option in options:
                        lists += (*option, END_OF_OPTION)
            except (Rejection, _LeftToRuleError):
                actions[row] = BY_RULE
            starts.append(len(lists))
        steps.actions[:], steps.searches[:], steps.list_starts[:] = actions, searches, starts
        steps.forms[list(read.tasks)] = EVEN
        steps.forms[(steps.searches == LINK_PAIR) | (steps.searches == NODE_PAIR)] = OPAQUE
        return read._replace(steps=steps._replace(lists=np.array(lists, np.int32)))

    def _constrained(self, one: Message, constraints: tuple[tuple[str, Hashable], ...]) -> Task:
        ends = self._nodes[one.source], self._nodes[one.target]
        if ends[0] == ends[1]:
            raise _LeftToRuleError
        return Task(self._route.name, ends, (), one.demand or 1.0, (), constraints)

    def _narrowing(self, kind: str, extras: tuple[object, ...]) -> _Narrowing:
        given = dict(zip(EXTRA_FIELDS, extras, strict=True))
        named = {name for name, value in given.items() if value is not None}
        if given["dry_run"] or not named <= REQUEST_MODELS[kind].model_fields.keys():
            raise _LeftToRuleError
        used = [
            (c, c.resolve(given[c.field], self._names)) for c in CONSTRAINTS if given.get(c.field)
        ]
        if not used:
            return _Narrowing((), PATH, [])
        (constraint, value), *others = used
        form = constraint.search_form(value, self._names.layout)
        if others or form is None or (form.is_pair and not self._takes_pairs):
            raise _LeftToRuleError
        search = PATH if not form.is_pair else NODE_PAIR if form.shares_no_node else LINK_PAIR
        return _Narrowing(((constraint.field, value),), search, sorted(set(form.barred)))


def _fitting_fields() -> Flags:
    """By kind, and by a bit for each of COLUMN_FIELDS: whether its model takes just those."""
    fits = np.zeros((len(KIND_NAMES), 1 << len(COLUMN_FIELDS)), np.bool_)
    for kind, model in REQUEST_MODELS.items():
        fields = model.model_fields
        needed = usual_fields(model).intersection(COLUMN_FIELDS)
        for bits in range(fits.shape[1]):
            given = {name for place, name in enumerate(COLUMN_FIELDS) if bits >> place & 1}
            fits[_KIND_NUMBERS[kind], bits] = needed <= given <= fields.keys()
    return fits


_FITTING_FIELDS = _fitting_fields()


@in_place
def _check_columns(steps: Steps, kinds: Ints, fits: Flags) -> None:
    """A subject's hash is 0 where there is none. A new request's demand is 1 by default."""
    for row in range(len(kinds)):
        source, target, has_demand = steps.sources[row], steps.targets[row], steps.demands[row] > 0
        bits = (source != NONE) + 2 * (target != NONE) + 4 * has_demand
        bits += 8 * (steps.subjects[row] != 0)
        if min(source, target) == _UNKNOWN_NODE or not fits[kinds[row], bits]:
            steps.actions[row] = BY_RULE
        elif steps.actions[row] == ASSIGN and not has_demand:
            steps.demands[row] = 1.0


def _numbers(numbers: Mapping[Any, int], unknown: int, names: list[Any]) -> Ints:
    """One lookup of them all, and `pack`, take half the time of a loop."""
    if len(names) > 1:
        with suppress(KeyError):
            packed = struct.pack(f"{len(names)}i", *itemgetter(*names)(numbers))
            return np.frombuffer(bytearray(packed), np.int32)
    return np.array([numbers.get(name, unknown) for name in names], np.int32)


def _echo(one: Message) -> Raw:
    text = encode_metadata(one.metadata)
    if text.count(b"{") + text.count(b"[") >= MAX_NESTING - 1:
        raise _LeftToRuleError
    return Raw(text)


def _spellings(name: str) -> list[str | int]:
    """A name, and the number that is the same id."""
    if name.removeprefix("-").isdecimal() and str(int(name)) == name:
        return [name, int(name)]
    return [name]
