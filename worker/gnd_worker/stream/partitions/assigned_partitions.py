"""The partitions that the group gave this worker, each on its way from assigned to answering."""

import logging
from concurrent.futures import Future
from dataclasses import dataclass, field

from gnd_worker.kafka.interface import BrokerError, FencedError
from gnd_worker.model.errors import GndError
from gnd_worker.model.explain import quoted
from gnd_worker.state.checkpoint import DamageError, DiskError
from gnd_worker.stream.context import Context
from gnd_worker.stream.member import Feed
from gnd_worker.stream.observer import BatchReport
from gnd_worker.stream.partitions.partition import Partition
from gnd_worker.stream.partitions.takeover import Takeover
from gnd_worker.stream.partitions.views import Views
from gnd_worker.stream.topics.limits import LimitSearch

_log = logging.getLogger(__name__)

RESTORABLE_ERRORS = (BrokerError, DiskError, DamageError)
"""What costs a partition its state in memory, so that it must be restored."""
_LONGEST_WAIT = 4.0
_CANCEL_SECONDS = 2.0


@dataclass
class _Assignment:
    since: float
    partition: Partition | None = None
    unused: bool = False
    """It has never had a message, and is restored only when it gets one."""
    needed: bool = False
    retry_at: float = 0.0
    failures: int = 0
    problem: str = ""
    limit_search: LimitSearch = field(default_factory=LimitSearch)
    in_doubt: tuple[int, BatchReport] | None = None
    """A batch whose commit had no known outcome, by the offset of its step."""


class AssignedPartitions:
    """A partition that stays through a rebalance keeps its state.

    That is safe even if another worker held it meanwhile: our next commit is then fenced.
    """

    def __init__(self, context: Context, feed: Feed, views: Views) -> None:
        self._context, self._feed, self._views = context, feed, views
        self._assignments: dict[int, _Assignment] = {}
        self._takeovers: dict[int, tuple[Takeover, Future[Partition | None]]] = {}
        self._ever_confirmed: set[int] = set()
        self._mixed_group = False

    def restored(self) -> list[Partition]:
        return [entry.partition for entry in self._assignments.values() if entry.partition]

    def waiting(self) -> list[int]:
        """The partitions that cannot answer yet."""
        return [
            number
            for number, entry in self._assignments.items()
            if not entry.unused and not (entry.partition and entry.partition.confirmed)
        ]

    def problem(self) -> str | None:
        """One failure is an ordinary part of a rebalance; two in a row are not."""
        for number, entry in self._assignments.items():
            if entry.failures > 1:
                return f"partition {number} keeps failing: {entry.problem}"
            if entry.partition and entry.partition.stalled:
                return f"partition {number} takes no requests until its checkpoint can be written"
        return None

    def assign(self, held: frozenset[int], *, mixed_group: bool) -> None:
        self._mixed_group = mixed_group
        for number in sorted(self._assignments.keys() - held):
            self._unload(number)
            del self._assignments[number]
            self._views.drop(number)
            self._context.observer.partition_dropped(number)
        # Those with networks first: the others only forward.
        for number in sorted(held, key=lambda p: (not self._context.networks_on(p), p)):
            self._assignments.setdefault(
                number, _Assignment(self._context.runtime.now())
            ).retry_at = 0.0

    def advance(self) -> None:
        """Begin the takeovers that are due, and collect those that have ended."""
        now = self._context.runtime.now()
        for number, entry in self._assignments.items():
            if entry.unused and self._feed.has_waiting(number):
                self.restore_again(number)
            if not (
                entry.partition or entry.unused or number in self._takeovers or now < entry.retry_at
            ):
                self._begin(number, entry)
        for number, (takeover, future) in list(self._takeovers.items()):
            if future.done():
                del self._takeovers[number]
                self._collect(number, takeover, future)

    def close(self) -> None:
        """Checkpoint and let go of everything."""
        self.assign(frozenset(), mixed_group=False)
        futures = [future for _, future in self._takeovers.values()]
        self._context.runtime.wait_for(futures, _CANCEL_SECONDS)
        self.advance()

    def confirm(self, partition: Partition) -> None:
        """A restored partition has made its first commit."""
        self._ever_confirmed.add(partition.number)
        self._views.add(partition)

    def recovered(self, number: int) -> None:
        """A partition has answered requests, or has none to answer."""
        self._assignments[number].failures = 0

    def restore_again(self, number: int) -> None:
        if entry := self._assignments.get(number):
            self._unload(number)
            entry.needed = True

    def fail(self, number: int, error: GndError, report: BatchReport | None = None) -> None:
        """`report` is of a batch that may have been committed after all."""
        entry, context = self._assignments[number], self._context
        if report and entry.partition:
            sent = entry.partition.last_step_sent
            if sent is not None and sent > entry.partition.last_step_committed:
                entry.in_doubt = sent, report
        if isinstance(error, BrokerError):
            entry.limit_search.learn(error)
        self._unload(number, damaged=isinstance(error, DamageError))
        wait = min(_LONGEST_WAIT, 0.125 * 2 ** min(entry.failures, 8))
        if isinstance(error, FencedError):
            self._views.drop(number)
            # Give the group time to say that it is another's, or we would fence its new owner.
            wait = max(wait, context.settings.session_timeout / 3)
        entry.failures += 1
        entry.problem, entry.retry_at = str(error), context.runtime.now() + wait
        _log.warning("partition %d will be restored, if it is still ours: %s", number, error)

    def _begin(self, number: int, entry: _Assignment) -> None:
        takeover = Takeover(
            self._context,
            number,
            unless_unused=not entry.needed,
            # The flag speaks of what the operator has seen, not of whatever is lost later.
            accept_loss=self._context.settings.accept_data_loss
            and number not in self._ever_confirmed,
            mixed_group=self._mixed_group,
            limit_search=entry.limit_search,
        )
        entry.since = self._context.runtime.now()
        self._takeovers[number] = takeover, self._context.runtime.spawn(takeover.run)

    def _collect(self, number: int, takeover: Takeover, future: Future[Partition | None]) -> None:
        if takeover.cancelled.is_set():
            if not future.exception() and (partition := future.result()):
                partition.close()
            return
        entry = self._assignments[number]
        try:
            entry.partition = future.result()
        except RESTORABLE_ERRORS as error:
            if isinstance(error, DiskError):
                self._context.observer.checkpoint_failed(number)
            self.fail(number, error)
            return
        if entry.partition is None:
            entry.unused, entry.failures = True, 0
            self._feed.open(number, 0)
            return
        self._feed.open(number, entry.partition.position)
        if entry.in_doubt and entry.in_doubt[0] == entry.partition.last_step_committed:
            self._context.observer.batch_committed(entry.in_doubt[1])
        entry.in_doubt = None
        seconds = self._context.runtime.now() - entry.since
        self._context.observer.partition_recovered(number, seconds, takeover.source)
        _log.info(
            "partition %d %s in %.2f s, and goes on at offset %d for %s",
            number,
            "was set up" if takeover.source == "empty" else f"came from its {takeover.source}",
            seconds,
            entry.partition.position,
            _listing(list(entry.partition.responders)),
        )

    def _unload(self, number: int, *, damaged: bool = False) -> None:
        entry = self._assignments[number]
        if number in self._takeovers:
            self._takeovers[number][0].cancelled.set()
        self._feed.close(number)
        if entry.partition:
            self._views.freeze(number)
            entry.partition.close(damaged=damaged)
        entry.partition, entry.unused = None, False


def _listing(networks: list[str]) -> str:
    if len(networks) > 8:
        return f"{len(networks):,} networks"
    return ", ".join(map(quoted, networks)) or "forwarding only"
