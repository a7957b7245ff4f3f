"""The named values that the engine keeps in its store. This module loads without numba.

| name | value |
|---|---|
| `progress` | `SavedTotals`, as JSON |
| `shape` | `Shape`, as zlib-compressed JSON; written when the network file changes |
| `load:<id>` | a loaded resource's exact sum: little-endian doubles, as in `exact_sum` |
| `links` | what `LinkStates` keeps, as JSON |
| `lease:<n>` | the time of the tick that started the leases up to sequence number n, as JSON |
| `reserve`, `reserve:<slot>` | `Rounds`, as JSON; a request's record in the reserve's book |
| `policy:<name>` | what the policy keeps |

Resources are named by id, never by position, so that a network file may be edited.

Earlier versions lack fields that have a default here. The tally of version 1 is one number shorter.
"""

import hashlib
import math
import struct
import zlib
from collections.abc import Mapping
from typing import Literal

import msgspec

from gnd_worker.engine.clock import Clock
from gnd_worker.model.errors import InputError
from gnd_worker.model.network import Network

VERSION = 3
PROGRESS, SHAPE, LOAD_PREFIX = "progress", "shape", "load:"
RESERVE, RESERVE_PREFIX = "reserve", "reserve:"
LINKS, LEASE_PREFIX, POLICY_PREFIX = "links", "lease:", "policy:"

EvacuationStep = Literal["move", "detour", "retry", "drain", "protect", "shorten"]


class Evacuation(msgspec.Struct):
    """How far the moves after a `link` request have come: in this step, up to this slot."""

    link: str
    slot: int = 0
    step: EvacuationStep = "move"
    lifted: dict[int, float] = {}
    """The slots that hold no load while they wait for a second try, each with its refund."""
    is_return: bool = False
    has_moved: bool = False
    passes: int = 0


class SavedTotals(msgspec.Struct, omit_defaults=True):
    """Everything but the loads and the requests."""

    version: int
    network: str
    fingerprint: str
    policy: str
    tau: float
    sequence: int
    active_requests: int
    cost: float
    dual_bound: float | None
    guarantee: float | None
    no_guarantee_reason: str | None
    tally: bytes
    demand: bytes
    withdrawn: str | None
    down: list[str]
    evacuation: Evacuation | None
    down_since: list[float] = []
    """For each of `down`, the count of arrivals when it went down."""
    assigned_while_down: bool = False
    """Version 1 has this in place of `down_since`."""
    drained: list[str] = []
    next_relief: int | None = None
    down_causes: list[list[str]] = []
    drain_causes: list[list[str]] = []
    """For each of `down` and of `drained`, the names that took it out. Since version 3."""
    clock: Clock | None = None
    members_up: dict[str, int] = {}


class Shape(msgspec.Struct):
    """What the stored replies and requests assume of the network."""

    directed: bool
    link_ends: dict[str, tuple[str, str]]
    loadable_nodes: list[str]
    labels: dict[str, str]
    former_labels: dict[str, str] = {}
    """Labels that were edited away while requests that may use them were active."""
    parallel_links: dict[str, str] = {}
    """What tells apart the links whose default ids depend on their order in the file."""


class _Versioned(msgspec.Struct):
    version: int


def read_progress(values: Mapping[str, bytes]) -> SavedTotals | None:
    """None for a network that has no state yet."""
    if PROGRESS not in values:
        return None
    version = msgspec.json.decode(values[PROGRESS], type=_Versioned).version
    if version > VERSION:
        raise InputError(
            f"the saved state has version {version}, and this release reads up to {VERSION}; "
            "upgrade gnd-worker"
        )
    return msgspec.json.decode(values[PROGRESS], type=SavedTotals)


def pack_shape(shape: Shape) -> bytes:
    return zlib.compress(msgspec.json.encode(shape), 1)


def read_shape(values: Mapping[str, bytes]) -> Shape:
    return msgspec.json.decode(zlib.decompress(values[SHAPE]), type=Shape)


def read_load_sums(values: Mapping[str, bytes]) -> dict[str, bytes]:
    """By resource id."""
    return {
        name.removeprefix(LOAD_PREFIX): value
        for name, value in values.items()
        if name.startswith(LOAD_PREFIX)
    }


def describe(values: Mapping[str, bytes]) -> dict[str, object]:
    """What a network's saved state says, ready for JSON."""
    progress = read_progress(values)
    if progress is None:
        return {}
    loads = {}
    for name, row in sorted(read_load_sums(values).items()):
        _, parts, *numbers = struct.unpack(f"<{len(row) // 8}d", row)
        loads[name] = math.fsum(numbers[: int(parts)])
    shown = ("network", "policy", "tau", "sequence", "active_requests", "cost", "dual_bound")
    shown_too = ("guarantee", "no_guarantee_reason", "down", "drained")
    return {**{name: getattr(progress, name) for name in (*shown, *shown_too)}, "loads": loads}


def fingerprint(network: Network) -> str:
    """Equal for networks that decide alike: coordinates and descriptions do not count."""
    essentials = (
        network.directed,
        network.node_ids(),
        [(node.id, node.label) for node in network.nodes if node.label],
        [(link.source, link.target, link.latency or 0.0) for link in network.links],
        [(r.id, *r.cost.numbers(), r.capacity) for r in network.loadables()],
    )
    roles = [(link.always_on, link.groups) for link in network.links]
    # Only when they are used, so that a file without them keeps its fingerprint.
    more = (network.duplex, roles) if network.duplex or any(map(any, roles)) else ()
    members = [link.members for link in network.links]
    bundles = (members,) if max(members, default=1) > 1 else ()
    return hashlib.sha256(msgspec.json.encode((*essentials, *more, *bundles))).hexdigest()[:16]
