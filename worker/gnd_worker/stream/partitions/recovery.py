"""Rebuilding a partition's state from its checkpoint and its journal."""

import logging
from collections.abc import Callable, Iterable, Iterator

from gnd_worker.kafka.interface import Cluster
from gnd_worker.state.checkpoint import Checkpoint, DiskError
from gnd_worker.state.partition_state import MAX_UNSAVED_BYTES, PartitionState
from gnd_worker.state.steps import Logged, PartitionProgress, from_records
from gnd_worker.stream.observer import RecoverySource
from gnd_worker.stream.topics.deployment import DataLossError, Deployment
from gnd_worker.stream.topics.journal import journal_partition, read_through

_log = logging.getLogger(__name__)

_SAVE_EVERY_BYTES = 16 << 20


class JournalReplay:
    """Applies committed steps, and moves them to the checkpoint before they fill the memory."""

    def __init__(self, journal: str, journal_id: str) -> None:
        self._journal, self._save_at = (journal, journal_id), _SAVE_EVERY_BYTES

    def state_in(self, checkpoint: Checkpoint) -> PartitionState:
        return PartitionState(checkpoint, *self._journal)

    def rebuild(self, checkpoint: Checkpoint, steps: Iterable[Logged]) -> PartitionState:
        """From the last unbroken chain of steps."""
        checkpoint.delete()
        state = self.state_in(checkpoint)
        for logged in steps:
            if state.head and logged.step.previous != state.head.offset:
                checkpoint.delete()
                state = self.state_in(checkpoint)
            self.apply(state, logged)
        return state

    def apply(self, state: PartitionState, logged: Logged) -> None:
        state.apply(logged)
        if state.unsaved_bytes > self._save_at:
            try:
                state.save()
            except DiskError:
                if self._save_at == MAX_UNSAVED_BYTES:
                    raise
                self._save_at = MAX_UNSAVED_BYTES


class Recovery:
    """`claim` writes a claim and gives its offset. Unless fenced, all steps lie before it.

    `has_seeds` says that snapshots can stand in for all of the partition's networks.
    """

    def __init__(
        self,
        cluster: Cluster,
        deployment: Deployment,
        partition: int,
        *,
        claim: Callable[[], int],
        accept_loss: bool,
        has_seeds: bool,
        cancelled: Callable[[], bool],
    ) -> None:
        self._cluster, self._deployment, self._settings = cluster, deployment, deployment.settings
        self._partition, self._claim_again = partition, claim
        self.claim = claim()
        self._accept_loss, self._cancelled = accept_loss, cancelled
        self._start = cluster.spans(self._settings.journal)[journal_partition(partition)].start
        self._has_seeds = has_seeds
        self.replay = JournalReplay(self._settings.journal, deployment.journal_id)
        self.journal_lost = False
        """Whether `restore` had to go on without the journal."""
        self.replies_lost = False
        """And whether replies may have been sent that the restored state does not know of."""

    def restore(self, checkpoint: Checkpoint) -> tuple[PartitionState, RecoverySource]:
        """The state after the last committed step. Raises `DataLossError` if there is none."""
        state = self.replay.state_in(checkpoint)
        ours = state.head is not None and state.head.journal_id == self._deployment.journal_id
        if ours and self._catch_up(state):
            if state.head and (state.head.base is None or state.head.base < self._start):
                state.start_snapshot()  # The journal alone would not be enough.
            return state, "checkpoint"
        # A checkpoint is given up only once the journal is known to replace it.
        if state.head and state.whole and not self._holds_all(state.head.offset if ours else -1):
            return self._without_journal(state), "checkpoint"
        if state.head and not ours:
            aside = checkpoint.set_aside("foreign")
            _log.warning("%s is from another journal, and was moved to %s", checkpoint.path, aside)
        elif state.head:
            _log.info("%s is older than the journal, and is rebuilt", checkpoint.path)
        state = self.replay.rebuild(checkpoint, self._steps(self._start))
        if state.whole:
            return state, "journal"
        if state.head or self._start > 0 or self._group_offset() > 0:
            return self._without_journal(state), "empty"
        state.start_journal(self._at(self._deployment.first_position(self._partition)))
        return state, "empty"

    def resume_from(self, state: PartitionState) -> PartitionProgress:
        """The journal decides where to read on, not the group's offsets, which can expire."""
        assert state.head is not None
        progress, topic = state.head.progress, self._settings.requests_topic
        span = self._cluster.spans(topic)[self._partition]
        place = f"{topic}, partition {self._partition}"
        if progress.topic_id != self._deployment.requests_id:
            change = "deleted and recreated" if progress.topic == topic else f"replaced by {topic}"
            self.lost(
                f"the topic {progress.topic} was {change}, so whatever partition "
                f"{self._partition} held from offset {progress.position} on is missing",
                f"keep the loads and read {place} from its start",
            )
            return self._at(span.start)
        if progress.position < span.start:
            self.lost(
                f"offsets {progress.position} to {span.start - 1} of {place} are missing: they "
                "were deleted, by retention or by hand, before they were read",
                "leave those requests unanswered",
            )
            return self._at(span.start)
        if progress.position > span.end:
            self.lost(
                f"offsets {span.end} to {progress.position - 1} of {place} are missing, though "
                "they were answered: the broker has lost data",
                "keep the loads and read on from its end",
            )
            return self._at(span.end)
        return progress

    def _catch_up(self, state: PartitionState) -> bool:
        """Whether an unbroken chain of steps leads from the checkpoint to the claim."""
        assert state.head is not None
        linked = False
        for logged in self._steps(max(self._start, state.head.offset)):
            if logged.offset != state.head.offset:
                if logged.step.previous != state.head.offset:
                    return False
                self.replay.apply(state, logged)
            linked = True
        return linked and state.whole

    def _holds_all(self, reaching: int) -> bool:
        """Whether `rebuild` would give a whole state, from a step at or after this offset."""
        last, since = None, -1
        for logged in self._steps(self._start):
            if last is None or logged.step.previous != last.offset:
                since = logged.step.previous
            last = logged
        if last is None or last.step.base is None:
            return False
        return since < last.step.base and last.offset >= reaching

    def _without_journal(self, state: PartitionState) -> PartitionState:
        journal, head, path = self._settings.journal, state.head, state.checkpoint.path
        missing = f"the journal {journal} is missing the state of partition {self._partition}"
        group_offset, is_current = self._group_offset(), False
        position = max(group_offset, self._deployment.first_position(self._partition))
        if head and head.progress.topic_id == self._deployment.requests_id:
            position = max(position, head.progress.position)
            is_current = state.whole and head.progress.position == group_offset
        if head and state.whole:
            cause = "it was deleted, recreated or cut by retention, or this is another cluster"
            if head.journal != journal:
                cause = f"the checkpoint is another group's, with the journal {head.journal}"
            self.lost(
                f"{missing} that {path} has: {cause}. To start afresh, use a new --group and an "
                "empty --state-dir",
                "go on from that checkpoint, without any loads decided after it",
            )
        else:
            if self._has_seeds and self._can_read_on_from_the_group():
                _log.warning("%s, so it goes on from --from and the group's offset", missing)
            else:
                self.lost(
                    f"{missing}, which the group {self._settings.group} has read before, and there "
                    "is no checkpoint: the journal was deleted, recreated or cut by retention. "
                    + (
                        "Snapshots cannot make up for it, as the group's offset is gone too, or "
                        "the requests there"
                        if self._has_seeds
                        else "If you have a snapshot of each network, give them with --from"
                    ),
                    f"go on from offset {position} with "
                    + ("what they hold" if self._has_seeds else "no loads"),
                )
            state.checkpoint.delete()
            state = self.replay.state_in(state.checkpoint)
        self.journal_lost, self.replies_lost = True, not is_current
        state.start_journal(self._at(position))
        return state

    def lost(self, missing: str, remedy: str) -> None:
        """Raises `DataLossError`, unless the operator has accepted the loss."""
        # A successor's progress can look like a loss. This fails if there is one.
        self._claim_again()
        if not self._accept_loss:
            raise DataLossError(missing, remedy)
        _log.warning("%s. As --accept-data-loss is set, the worker will %s", missing, remedy)

    def _steps(self, first: int) -> Iterator[Logged]:
        if first >= self.claim:
            return iter(())
        place = self._settings.journal, journal_partition(self._partition)
        return from_records(read_through(self._cluster, *place, first, self.claim, self._cancelled))

    def _can_read_on_from_the_group(self) -> bool:
        topic = self._settings.requests_topic
        offset = self._cluster.group_offsets(self._settings.group, topic).get(self._partition, -1)
        return offset >= self._cluster.spans(topic)[self._partition].start

    def _group_offset(self) -> int:
        offsets = self._cluster.group_offsets(self._settings.group, self._settings.requests_topic)
        return offsets.get(self._partition, 0)

    def _at(self, position: int) -> PartitionProgress:
        return PartitionProgress(
            self._settings.requests_topic, self._deployment.requests_id, position
        )
