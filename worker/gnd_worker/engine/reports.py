"""What the engine hands to its callers. Each is a copy, which other threads may read."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from gnd_worker.engine.clock import Meter


class Unreadable(NamedTuple):
    """A message from which no id can be read, so that no reply can be addressed."""

    origin: int
    cause: str


@dataclass
class Answers:
    """The replies to a run of messages, in order. The three lists are parallel."""

    consumed: int = 0
    """How many of the messages were dealt with. The caller offers the rest again."""
    ticks: int = 0
    """How many of those were ticks, which have no reply of their own."""
    keys: list[str] = field(default_factory=list)
    replies: list[bytes] = field(default_factory=list)
    origins: list[int] = field(default_factory=list)
    """The index of the message answered; -1 for a later reply about a request."""
    unreadable: list[Unreadable] = field(default_factory=list)
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By kind and status. A repeated id has the status `duplicate`; a bad kind is `unknown`."""
    errors: Counter[str] = field(default_factory=Counter)
    """Rejected and dropped replies by error code."""
    moves: Counter[str] = field(default_factory=Counter)
    """Rerouted replies by reason; `failure` for those that give none."""
    link_events: list[tuple[str, bytes]] = field(default_factory=list)
    """Keys and JSON, in order. Empty unless the responder was asked for them."""

    def add(self, origin: int, key: str, reply: bytes, kind: str, status: str) -> None:
        """Append one reply, and count it."""
        self.origins.append(origin)
        self.keys.append(key)
        self.replies.append(reply)
        self.counts[kind, status] += 1

    def extend(self, later: "Answers") -> None:
        """Append the answers to the messages that follow those consumed."""
        shift = self.consumed
        self.origins += (origin + shift if origin >= 0 else origin for origin in later.origins)
        self.unreadable += (Unreadable(origin + shift, cause) for origin, cause in later.unreadable)
        self.keys += later.keys
        self.replies += later.replies
        self.counts += later.counts
        self.errors += later.errors
        self.moves += later.moves
        self.link_events += later.link_events
        self.consumed += later.consumed
        self.ticks += later.ticks


@dataclass(frozen=True)
class Summary:
    """A network's running totals."""

    policy: str
    sequence: int
    active_requests: int
    active_demand: float
    cost: float
    dual_bound: float | None
    guarantee: float | None
    no_guarantee_reason: str | None
    oracle_ratio: float | None
    """Prices taken over the oracles' floors: the t of the guarantee."""
    plan_stage: int | None
    """Counted from 1."""
    guard_interventions: int
    standby_cost: float = 0.0
    """The fixed cost of links that are on with no load."""
    peak_utilisation: float | None = None
    """The highest load over capacity, by way on a duplex link. None without capacities."""
    unsafe_failures: int | None = None
    """How many failures the reserve does not cover. None without `--reserve`."""
    time: float | None = None
    """The network's clock, in seconds since 1970."""
    meter: Meter = field(default_factory=Meter)

    @property
    def bill(self) -> float:
        return self.cost + self.standby_cost
