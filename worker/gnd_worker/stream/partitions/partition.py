"""One partition of the requests, restored and held by this worker."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from msgspec.structs import replace

from gnd_worker.engine.responder import Responder
from gnd_worker.kafka.interface import Fetched, Member, TransactionalProducer
from gnd_worker.model.errors import GndError
from gnd_worker.state.checkpoint import DamageError, DiskError
from gnd_worker.state.partition_state import MAX_UNSAVED_BYTES, OWN_STORE, PartitionState
from gnd_worker.state.steps import Logged, PartitionProgress, to_records
from gnd_worker.stream.context import Context
from gnd_worker.stream.partitions.batch import Bodies, DecidedBatch, Dispatcher
from gnd_worker.stream.partitions.copies import AnsweredCopies
from gnd_worker.stream.partitions.frozen import FrozenNetwork
from gnd_worker.stream.partitions.packing import Packer
from gnd_worker.stream.partitions.versions import NetworkVersions
from gnd_worker.stream.topics.journal import journal_partition
from gnd_worker.stream.topics.limits import WriteLimits

_log = logging.getLogger(__name__)

JOURNAL_RECORD_BYTES = 512 << 10
# Small checkpoints, so that no reply waits long behind one.
_CHECKPOINT_BYTES = 1 << 20
# But releases are scattered over the file, so a checkpoint of few rewrites as much as one of many.
_CHECKPOINT_BYTES_WITH_RELEASES = 32 << 20
_CHECKPOINT_SECONDS = 1.0
# A checkpoint costs much the same for a network whatever its traffic, so more make them rarer.
_NETWORKS_A_STRETCH, _MOST_STRETCH = 8, 12
_CHECKPOINT_RETRY_SECONDS = 5.0


class Partition:
    """After any error its responders are ahead of the journal, and it is good only for `close`."""

    def __init__(
        self,
        context: Context,
        number: int,
        producer: TransactionalProducer,
        limits: WriteLimits,
        state: PartitionState,
        progress: PartitionProgress,
        responders: Mapping[str, Responder],
        copies: AnsweredCopies,
    ) -> None:
        self.number, self.limits, self.responders = number, limits, responders
        self.confirmed = False
        """Whether it has committed a step, which proves that this worker is its owner."""
        self.bodies = Bodies(context.decoder, context.runtime.now)
        self.last_step_sent: int | None = None
        self._context, self._producer = context, producer
        self._state, self._progress, self._copies = state, progress, copies
        self._dispatcher = Dispatcher(responders, context.served.networks)
        self._checkpoint_at = 0.0
        self._stretch = min(_MOST_STRETCH, 1 + len(responders) // _NETWORKS_A_STRETCH)
        self._disk_failing = False
        self._trimmed_to = 0
        self._throttled = 0.0

    @property
    def position(self) -> int:
        """The offset of the first request without a committed outcome."""
        return self._progress.position

    @property
    def last_step_committed(self) -> int:
        """Its offset in the journal, as is `last_step_sent`."""
        return self._state.head.offset if self._state.head else -1

    @property
    def has_own_work(self) -> bool:
        """Whether it has a step to commit even with no requests."""
        return not self.confirmed or self._dispatcher.busy or self._state.snapshot_under_way

    @property
    def stalled(self) -> bool:
        """Whether memory holds all it may of what the disk would not take."""
        return self._disk_failing and self._state.unsaved_bytes > MAX_UNSAVED_BYTES

    def newly_throttled(self) -> float:
        """The seconds for which a quota has held its producer back since the last call."""
        before, self._throttled = self._throttled, self._producer.throttled()
        return self._throttled - before

    def decide(self, messages: Fetched, seconds: float) -> DecidedBatch:
        """No transaction is open meanwhile, so a slow request cannot make one time out."""
        bodies, now = self.bodies.of(messages), self._context.runtime.now
        if len(bodies) < len(messages.values):
            messages = messages.first(len(bodies))
        batch = DecidedBatch(messages, self._copies.skip_repeats(messages, bodies))
        if not self.confirmed and self._context.settings.links_topic:
            self._dispatcher.open(batch)
        deadline = now() + seconds
        self._dispatcher.decide(batch, lambda: now() > deadline)
        self._copies.record(batch.consumed)
        self.bodies.take(batch.consumed)
        return batch

    def commit(self, batch: DecidedBatch, position: int, member: Member, share: float) -> None:
        """The exactly-once argument.

        Replies, link events, dead letters, forwarded requests and the step (the changed state and
        the new position) become visible together or not at all. Whoever restores the partition has
        first taken its transactional id, so a transaction of ours either ended before they read the
        journal, or can never commit. The group's generation is a second fence, against a worker
        that restores a partition it has lost. Checkpoint and metrics only ever follow.
        """
        settings, producer = self._context.settings, self._producer
        outgoing = Packer(batch, settings, self.limits).pack(self._context.homes)
        for network in self.changed_by(batch):
            self.responders[network].save()
        snapshotting = self._state.snapshot_under_way
        step = self._state.draft(replace(self._progress, position=position), share)
        record_bytes = min(JOURNAL_RECORD_BYTES, self.limits.journal.room)
        records, size = to_records(step, record_bytes)

        producer.begin()
        for messages in outgoing:
            producer.send(messages)
        offset = producer.append(settings.journal, journal_partition(self.number), records)
        self.last_step_sent = offset
        producer.send_offset(member, self.number, position)
        producer.commit()

        self._state.apply(Logged(step, offset, size))
        self._progress, self.confirmed = step.progress, True
        if snapshotting and not self._state.snapshot_under_way:
            self._context.observer.snapshot_written(self.number)

    def changed_by(self, batch: DecidedBatch) -> list[str]:
        return [network for network in batch.counts if network in self.responders]

    def freeze(self, network: str) -> FrozenNetwork:
        """Between batches. It copies only the changes that the checkpoint lacks."""
        versions = NetworkVersions(self._state.store(OWN_STORE))
        place = versions.place(network, self.number, self._progress)
        layout = self.responders[network].layout
        responder_on = partial(self._context.served.responder, network)
        store, checkpoint = self._state.store(network).frozen()
        return FrozenNetwork(layout, store, place, responder_on, checkpoint.close)

    def maintain(self) -> None:
        """Between batches: checkpoint, trim the journal, or begin a snapshot, whichever is due."""
        state, head = self._state, self._state.head
        if not self.confirmed or head is None:
            return
        base = head.base or 0
        most = self._stretch * _CHECKPOINT_BYTES
        if state.has_deletions:
            most = _CHECKPOINT_BYTES_WITH_RELEASES
        urgent = state.unsaved_bytes > most or base > self._trimmed_to
        if self._context.runtime.now() >= self._checkpoint_at or (
            urgent and not self._disk_failing
        ):
            self._checkpoint()
        if base > self._trimmed_to:
            self._trim(base)
        if state.snapshot_due(self._context.settings.journal_slack_bytes):
            state.start_snapshot()

    def close(self, *, damaged: bool = False) -> None:
        """Checkpoints what was committed. A transaction left open is settled by the next owner."""
        self._producer.close()
        checkpoint = self._state.checkpoint
        if damaged:
            with suppress(DiskError):
                checkpoint.set_aside("damaged")
        elif self.confirmed:
            with suppress(DamageError):
                self._checkpoint()
        checkpoint.close()

    def _checkpoint(self) -> None:
        if not self._state.unsaved_bytes:
            return
        observer, now = self._context.observer, self._context.runtime.now
        started = now()
        try:
            self._state.save()
        except DiskError as error:
            if not self._disk_failing:
                _log.error(
                    "cannot write the checkpoint (%s); the last one stands and the journal has "
                    "the rest, so replies go on for now; free some space",
                    error,
                )
            self._disk_failing, self._checkpoint_at = True, now() + _CHECKPOINT_RETRY_SECONDS
            observer.checkpoint_failed(self.number)
            return
        if self._disk_failing:
            _log.info("checkpoints of partition %d are written again", self.number)
        self._disk_failing = False
        self._checkpoint_at = now() + self._stretch * _CHECKPOINT_SECONDS
        observer.checkpoint_written(self.number, now() - started, self._state.checkpoint.size_bytes)

    def _trim(self, base: int) -> None:
        self._trimmed_to, journal = base, self._context.settings.journal
        try:
            self._context.cluster.trim(journal, journal_partition(self.number), base)
        except GndError as error:
            _log.warning("%s grows until the next snapshot, as trimming failed: %s", journal, error)
