"""All that the policy remembers, and its stored form. That names nodes and resources by id."""

import zlib
from collections.abc import Mapping

import msgspec
import numpy as np

from gnd_worker.compiled.kernels import Flags
from gnd_worker.model.errors import InputError
from gnd_worker.planner.live.estimated import LinkSavings
from gnd_worker.planner.live.outlook import NO_MATRIX, Matrix
from gnd_worker.problem.layout import Layout

VERSION = 1
_COUNTS, _PLAN = "counts", "plan"
_DOUBLES, _INTS = np.dtype("<f8"), np.dtype("<i4")


class LastRound(msgspec.Struct):
    """How things stood at the latest round of planning."""

    number: int = 0
    sequence: int = 0
    age: int = 0
    active: int = 0
    demand: float = 0.0
    """At the latest round that searched."""
    rest: int = 0
    next_search: int = 0
    """While searches change nothing, they rest for more and more rounds."""
    steady_since: int = 0
    steady_demand: float = 0.0
    """The age at which the demand came near its present level, and that level."""
    most_active: int = 0
    is_outdated: bool = False
    solved: int = 0
    """A digest of the question that the solver was last asked."""


class Stuck(msgspec.Struct):
    """A request that could not leave a resource."""

    slot: int
    failures: int
    retry_round: int


class Counts(msgspec.Struct):
    """What changes at every turn."""

    version: int = VERSION
    next_turn: int = 0
    sequence: int = 0
    arrivals: int = 0
    """The network's count of new requests and resizes, as far as it has earned credit."""
    age: int = 0
    """How many of those came under this policy."""
    credit: float = 0.0
    work: int = 0
    """What planning has spent beyond its earnings."""
    cursor: int = 0
    """The slot after which to look for moves."""
    has_few: bool = False
    """Whether few requests come and go, so that each takes what adds least to the whole bill."""
    last: LastRound = msgspec.field(default_factory=LastRound)
    stuck: dict[str, Stuck] = {}


class _StoredPlan(msgspec.Struct):
    resources: list[str]
    planned: bytes
    worth: bytes
    """The `LinkSavings`."""
    nodes: list[str]
    ends: bytes
    shares: bytes


class Memory:
    """Whoever changes the plan, the matrix or the savings calls `keep_plan`."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        size = len(layout.resource_ids)
        self.counts = Counts()
        self.planned: Flags = np.zeros(size, np.bool_)
        self.matrix = NO_MATRIX
        self.savings = LinkSavings(np.zeros(size), np.zeros(size))
        self._saved_counts, self._plan_is_saved = b"", False

    def keep_plan(self) -> None:
        self._plan_is_saved = False

    def save(self) -> dict[str, bytes | None]:
        """The values that changed."""
        values: dict[str, bytes | None] = {}
        if (counts := msgspec.json.encode(self.counts)) != self._saved_counts:
            values[_COUNTS] = self._saved_counts = counts
        if not self._plan_is_saved:
            values[_PLAN], self._plan_is_saved = self._packed_plan(), True
        return values

    def restore(self, values: Mapping[str, bytes]) -> bool:
        """Returns whether there was anything. What an edit of the network removed is forgotten."""
        if _COUNTS not in values:
            return False
        if (version := msgspec.json.decode(values[_COUNTS])["version"]) > VERSION:
            raise InputError(
                f"network {self._layout.network.name!r}: the adaptive policy's state has version "
                f"{version}, but this release reads up to {VERSION}; upgrade gnd-worker"
            )
        self.counts = msgspec.json.decode(values[_COUNTS], type=Counts)
        self._unpack_plan(msgspec.msgpack.decode(zlib.decompress(values[_PLAN]), type=_StoredPlan))
        self._saved_counts, self._plan_is_saved = values[_COUNTS], True
        return True

    def _packed_plan(self) -> bytes:
        layout = self._layout
        ends = np.divmod(self.matrix.pairs, max(len(layout.node_ids), 1))
        stored = _StoredPlan(
            layout.resource_ids,
            self.planned.tobytes(),
            np.array(self.savings, _DOUBLES).tobytes(),
            list(layout.node_ids) if len(self.matrix.pairs) else [],
            np.array(ends, _INTS).tobytes(),
            self.matrix.shares.astype(_DOUBLES).tobytes(),
        )
        return zlib.compress(msgspec.msgpack.encode(stored), 1)

    def _unpack_plan(self, stored: _StoredPlan) -> None:
        layout = self._layout
        places = np.array([layout.resource_index.get(name, -1) for name in stored.resources])
        known = places >= 0
        self.planned = layout.bill.avoidable.free
        self.planned[places[known]] = np.frombuffer(stored.planned, np.bool_)[known]
        savings = np.frombuffer(stored.worth, _DOUBLES).reshape(2, -1)
        for average, values in zip(self.savings, savings, strict=True):
            average[places[known]] = values[known]
        nodes = np.array([layout.node_index.get(name, -1) for name in stored.nodes], np.int64)
        sources, targets = nodes[np.frombuffer(stored.ends, _INTS).reshape(2, -1)]
        pairs = sources * len(layout.node_ids) + targets
        order = np.argsort(pairs)
        order = order[np.minimum(sources, targets)[order] >= 0]
        self.matrix = Matrix(pairs[order], np.frombuffer(stored.shares, _DOUBLES)[order])
