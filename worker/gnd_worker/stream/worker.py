"""A worker from start to stop. It waits for the broker, then polls, decides, commits, reports."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress

from gnd_worker.bound.keeper import BoundKeeper
from gnd_worker.engine.responder import Responder
from gnd_worker.formats.messages.decoding import MessageDecoder
from gnd_worker.kafka.interface import BrokerError, Cluster, OutOfRangeError, TimedOutError
from gnd_worker.model.errors import GndError
from gnd_worker.model.explain import quoted
from gnd_worker.state.checkpoint import StateFolder
from gnd_worker.stream.context import Context
from gnd_worker.stream.lookups import Lookups, ServedElsewhereError, TryLaterError
from gnd_worker.stream.member import Feed, group_is_mixed, join
from gnd_worker.stream.observer import Health, Observer
from gnd_worker.stream.pacing import BatchSizer
from gnd_worker.stream.partitions.assigned_partitions import RESTORABLE_ERRORS, AssignedPartitions
from gnd_worker.stream.partitions.frozen import FrozenNetwork
from gnd_worker.stream.partitions.partition import Partition
from gnd_worker.stream.partitions.views import Views
from gnd_worker.stream.runtime import Runtime
from gnd_worker.stream.served import Served
from gnd_worker.stream.settings import WorkerSettings
from gnd_worker.stream.ticker import Ticker
from gnd_worker.stream.topics.deployment import Deployment, TopicMissingError, deploy
from gnd_worker.stream.watches import BrokerWatch, StallWatch

_log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5
_SECONDS_BETWEEN_WARNINGS = 15.0

_BATCH_SECONDS = 0.25
_PAUSE_SECONDS = 0.1
_IDLE_POLL_SECONDS = 0.5
_BRIEF_POLL_SECONDS = 0.02
_LONGEST_WITHOUT_POLL = 0.5


class Loop:
    """`turn` raises `BrokerError` only if the member itself is broken."""

    def __init__(
        self, context: Context, keeper: BoundKeeper | None, lookups: Lookups, ticker: Ticker
    ) -> None:
        settings = context.settings
        self._ticker = ticker
        self._context, self._now, self._lookups = context, context.runtime.now, lookups
        self._feed = Feed(join(context), settings.batch_size)
        self._sizer = BatchSizer(settings.batch_size, settings.broker_timeout, self._now)
        self._stalls = StallWatch(context, self._feed)
        self._views = Views(context.observer, keeper, context.runtime)
        self._assigned = AssignedPartitions(context, self._feed, self._views)
        self._held: frozenset[int] | None = None
        self._watch = BrokerWatch(context)
        self._polled_at = self._worked_at = self._now()

    def turn(self) -> None:
        """Poll once, and give each partition at most one batch."""
        checked = self._watch.check(after_fetch=self._poll())
        if self._watch.outage is None:
            self._assigned.advance()
            for partition in self._assigned.restored():
                self._serve(partition, checked)
        if self._watch.outage or self._is_starting():
            self._ticker.postpone()
        else:
            self._ticker.turn(self._assigned.restored(), self._feed)
        self._lookups.answer(self._committed_responder, self._freeze, idle=self._is_idle())
        self._views.publish(backlog=self._has_work(), idle=self._is_idle())
        for partition in self._assigned.restored():
            if (lag := self._feed.lag(partition.number)) is not None:
                self._context.observer.lag(partition.number, lag)
            try:
                with self._lookups.ahead_of_readers():
                    partition.maintain()
            except RESTORABLE_ERRORS as error:
                self._assigned.fail(partition.number, error)
        if checked and self._held:
            self._stalls.review(self._held, broker_answers=self._watch.outage is None)

    def health(self) -> Health:
        if problem := self._watch.outage or self._assigned.problem():
            return Health(False, False, problem)
        if self._held is None:
            return Health(True, False, "joining the group")
        if waiting := self._assigned.waiting():
            return Health(True, False, f"restoring {_partitions(waiting)}")
        waits = (partition.bodies.problem for partition in self._assigned.restored())
        wait = next((f", but {problem}" for problem in waits if problem), "")
        return Health(True, True, f"serving {_partitions(sorted(self._held))}{wait}")

    def keep_alive(self) -> None:
        """Called from another thread while one batch takes long to decide."""
        with suppress(GndError):  # The loop will meet it too.
            self._feed.keep_alive()

    def close(self) -> None:
        """Checkpoint, and only then leave the group."""
        try:
            self._assigned.close()
        finally:
            self._feed.member.close()

    def _poll(self) -> bool:
        """Whether any message came."""
        # The first wait after a batch is short, so that the views catch up soon.
        timeout, fetched = _IDLE_POLL_SECONDS if self._is_idle() else _PAUSE_SECONDS, False
        if self._watch.outage is None and self._has_work():
            if (
                self._feed.has_full_batches()
                and self._now() - self._polled_at < _LONGEST_WITHOUT_POLL
            ):
                return False
            timeout = 0.0
        elif self._lookups.in_use or (self._watch.outage is None and self._is_starting()):
            timeout = _BRIEF_POLL_SECONDS
        try:
            fetched = self._feed.fill(min(timeout, self._context.settings.tick_interval or timeout))
        except OutOfRangeError as error:
            self._assigned.restore_again(error.partition)  # That finds out what is missing.
        self._polled_at = self._now()
        held = self._feed.rebalanced()
        if held is not None:
            if held != self._held:
                _log.info("the group gave this worker %s", _partitions(sorted(held)))
            self._held = held
            self._assigned.assign(held, mixed_group=group_is_mixed(self._context))
        return fetched

    def _committed_responder(self, network: str) -> Responder:
        return self._home_of(network).responders[network]

    def _freeze(self, network: str) -> FrozenNetwork:
        return self._home_of(network).freeze(network)

    def _home_of(self, network: str) -> Partition:
        home = self._context.homes[network]
        if self._held is not None and home not in self._held:
            raise ServedElsewhereError(network, home)
        for partition in self._assigned.restored():
            if partition.number == home and partition.confirmed:
                return partition
        raise TryLaterError(f"network {quoted(network)} is being restored; try again")

    def _is_starting(self) -> bool:
        return self._held is None or bool(self._assigned.waiting())

    def _is_idle(self) -> bool:
        return self._now() - self._worked_at >= _PAUSE_SECONDS

    def _has_work(self) -> bool:
        return any(map(self._can_work, self._assigned.restored()))

    def _can_work(self, partition: Partition) -> bool:
        has_requests = self._feed.has_waiting(partition.number) and not partition.bodies.paused
        return not partition.stalled and (partition.has_own_work or has_requests)

    def _serve(self, partition: Partition, catch_up: bool) -> None:
        feed, number = self._feed, partition.number
        position = partition.position
        if catch_up and not feed.has_waiting(number):
            # Step over trailing markers, or their expiry would look like lost requests.
            position = feed.read_up_to(number)
        if self._can_work(partition) or (position > partition.position and not partition.stalled):
            self._run_batch(partition, position)
        elif catch_up and not partition.stalled:
            self._assigned.recovered(number)

    def _run_batch(self, partition: Partition, position: int) -> None:
        number, observer, sizer = partition.number, self._context.observer, self._sizer
        started, first_commit, batch = self._now(), not partition.confirmed, None
        messages = self._feed.peek(number, sizer.batch_size)
        must_commit = partition.has_own_work or position > partition.position
        try:
            with self._context.runtime.busy(), self._lookups.ahead_of_readers():
                batch = partition.decide(messages, sizer.share * _BATCH_SECONDS)
            if batch.consumed:
                position = messages.offsets[batch.consumed - 1] + 1
            elif not must_commit:
                return  # The schema registry is still away.
            decided_at = self._now()
            partition.commit(batch, position, self._feed.member, sizer.share)
        except RESTORABLE_ERRORS as error:
            observer.transaction_failed(number)
            throttled = partition.newly_throttled()
            if batch and (throttled or isinstance(error, TimedOutError)):
                sizer.timed_out(batch.consumed, throttled)
            in_doubt = batch.report(self._now() - started) if batch else None
            self._assigned.fail(number, error, in_doubt)
            return
        self._feed.take(number, batch.consumed)
        self._worked_at = self._now()
        sizer.committed(batch.consumed, self._worked_at - decided_at, partition.newly_throttled())
        if report := batch.report(self._worked_at - started):
            observer.batch_committed(report)
            self._assigned.recovered(number)
            self._stalls.end(number)
        if first_commit:
            self._assigned.confirm(partition)
        else:
            self._views.changed(partition.changed_by(batch))


class Worker:
    """It outlasts every `BrokerError`. Any other `GndError` needs an operator, and ends it."""

    def __init__(
        self,
        settings: WorkerSettings,
        served: Served,
        cluster: Cluster,
        folder: StateFolder,
        observer: Observer,
        runtime: Runtime,
    ) -> None:
        self._settings, self._served, self._cluster = settings, served, cluster
        self._folder, self._observer, self._runtime = folder, observer, runtime
        self.lookups = Lookups(served.networks, runtime.now)
        self._decoder = MessageDecoder(
            settings.schema_registry, settings.ssl_ca_file, settings.broker_timeout
        )
        share = settings.bound_cpu_share
        self._keeper = BoundKeeper(share) if share else None
        self._ticker = Ticker(settings, cluster, runtime)
        self._deployment: Deployment | None = None
        self._loop: Loop | None = None
        self._warned_at = -math.inf

    @property
    def joined(self) -> bool:
        """Until then there is nothing to finish, and the process may simply end."""
        return self._loop is not None

    def run(self, stopped: Callable[[], bool]) -> None:
        """Until `stopped`; the batch in hand is finished and checkpointed first."""
        every = min(5.0, self._settings.max_poll_interval / 4)
        try:
            with self._runtime.while_busy(self._keep_alive, every):
                while not stopped():
                    self.turn()
        finally:
            self._observer.health(Health(True, False, "stopping"))
            self.close()

    def turn(self) -> None:
        try:
            self._loop = self._loop or self._join()
            self._loop.turn()
            self._observer.health(self._loop.health())
        except BrokerError as error:
            self._leave()
            self._wait_for_broker(error)

    def close(self) -> None:
        self._ticker.close()
        self._leave()
        if self._keeper:
            self._keeper.close()

    def _join(self) -> Loop:
        settings, served, cluster = self._settings, self._served, self._cluster
        if self._deployment is None:
            places = {name: seed.head.place for name, seed in served.seeds.items()}
            self._deployment = deploy(cluster, settings, served.networks, self._folder, places)
            _log.info(
                "answering %s on %s, as the group %s",
                settings.requests_topic,
                settings.replies_topic,
                settings.group,
            )
        parts = self._folder, self._observer, self._runtime
        context = Context(settings, served, self._decoder, self._deployment, cluster, *parts)
        return Loop(context, self._keeper, self.lookups, self._ticker)

    def _leave(self) -> None:
        loop, self._loop = self._loop, None
        if loop:
            loop.close()

    def _keep_alive(self) -> None:
        if self._loop:
            self._loop.keep_alive()
            self._observer.health(self._loop.health())

    def _wait_for_broker(self, error: BrokerError) -> None:
        detail = f"waiting for the broker at {self._settings.bootstrap_servers}: {error}"
        self._observer.health(Health(False, False, detail))
        if isinstance(error, TopicMissingError):
            _log.info("%s", detail)
        elif self._runtime.now() - self._warned_at >= _SECONDS_BETWEEN_WARNINGS:
            self._warned_at = self._runtime.now()
            _log.warning("%s", detail)
        self._runtime.sleep(_RETRY_SECONDS)


def _partitions(numbers: list[int]) -> str:
    if not numbers:
        return "no partition, as a spare"
    if len(numbers) > 12:
        return f"{len(numbers)} partitions"
    return f"partition{'s' if len(numbers) > 1 else ''} {', '.join(map(str, numbers))}"
