"""How the worker reports on itself. Whatever it reports has been committed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from gnd_worker.compiled.kernels import Flags, Floats, Ints
from gnd_worker.engine.reports import Summary
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.workload import Workload

RecoverySource = Literal["checkpoint", "journal", "empty"]


class Members(NamedTuple):
    """By resource: how many members work, and how many are on."""

    up: Ints
    on: Ints


@dataclass(frozen=True)
class NetworkView:
    """One network at one commit. Nothing in it changes afterwards."""

    name: str
    partition: int
    layout: Layout
    summary: Summary
    loads: Floats
    """In the order of `layout.resource_ids`, as is `down`."""
    down: Flags
    lower_bound: float | None
    """Certified for exactly this commit, and at least the dual bound. None if there is none."""
    workload: Workload | None = None
    """The active requests, grouped. None when no bound is kept."""
    link_states: Sequence[str] = ()
    """Each link's, in the order of the network's links, as `Responder.link_states` gives them."""
    utilisation: Floats | None = None
    """By resource, as `Responder.utilisation` gives it. None on a network without capacities."""
    members: Members | None = None
    """None on a network without bundles."""


@dataclass(frozen=True)
class BatchReport:
    """One committed batch of requests."""

    partition: int
    replies: Mapping[str, Mapping[tuple[str, str], int]]
    """By network, then by kind and status. The network is "" if it is not one served."""
    errors: Mapping[str, Mapping[str, int]]
    """By network, then by error code."""
    dead_letters: int
    tombstones: int
    forwarded: int
    seconds: float
    """From the first decision to the end of the commit."""
    latencies: Sequence[tuple[float, int]]
    """From a request's timestamp to the commit: samples, as seconds and requests stood for."""
    moves: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    """Rerouted replies by network, then by reason; `failure` for those that give none."""
    only_ticks: bool = False


class Health(NamedTuple):
    """What the probes should say."""

    healthy: bool
    """False while the worker cannot do its job: the broker does not answer, or commits fail."""
    ready: bool
    """Healthy, in the group, and every partition held is restored. A spare is ready."""
    detail: str
    """One line for a person. It holds no secret."""


class Observer:
    """Ignores everything; subclass it. The loop makes every call, so each must be quick."""

    def health(self, health: Health) -> None:
        """Called on every change, and about once a second while the loop turns.

        One turn can last as long as the broker's timeout, or as one very large request.
        """

    def network_changed(self, view: NetworkView) -> None:
        """A network was restored here, or has changed."""

    def network_dropped(self, name: str) -> None:
        """This worker no longer speaks for a network: its gauges must go."""

    def batch_committed(self, report: BatchReport) -> None:
        """Replies became visible."""

    def transaction_failed(self, partition: int) -> None:
        """A commit failed or its outcome is unknown. The partition will be restored."""

    def lag(self, partition: int, messages: int) -> None:
        """How many offsets of a partition held here wait for an answer."""

    def held_up(self, partition: int, waiting: float, upstream: float) -> None:
        """About once a second for each partition held. Both are seconds, and mostly 0.

        `waiting` is how long requests have waited with no commit, whatever the cause. `upstream`
        is how long a sender's open transaction has hidden them from the worker.
        """

    def partition_recovered(self, partition: int, seconds: float, source: RecoverySource) -> None:
        """A partition is ready: from its checkpoint, from the journal alone, or new."""

    def partition_dropped(self, partition: int) -> None:
        """A partition is no longer held here: its gauges must go."""

    def checkpoint_written(self, partition: int, seconds: float, size_bytes: int) -> None:
        """A checkpoint was written just now, in this time, and its file has this size."""

    def checkpoint_failed(self, partition: int) -> None:
        """A checkpoint could not be written. The last one stands, and the worker tries again."""

    def snapshot_written(self, partition: int) -> None:
        """The journal holds a new whole snapshot."""
