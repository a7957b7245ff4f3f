"""Taking a partition over: fence its last owner, claim the journal, and restore."""

import logging
import threading
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial

from msgspec.structs import replace

from gnd_worker.engine.reading.parsing import addressee
from gnd_worker.kafka.failures import NotReadyError
from gnd_worker.kafka.interface import BrokerError, Span, TimedOutError, TransactionalProducer
from gnd_worker.model.errors import GndError
from gnd_worker.model.explain import quoted
from gnd_worker.state.checkpoint import Checkpoint, DamageError
from gnd_worker.state.partition_state import OWN_STORE, PartitionState
from gnd_worker.state.steps import CLAIM, Logged, PartitionProgress, to_records
from gnd_worker.state.store import Store
from gnd_worker.stream.context import Context
from gnd_worker.stream.observer import RecoverySource
from gnd_worker.stream.partitions.copies import AnsweredCopies, HeldRequests
from gnd_worker.stream.partitions.packing import largest_reply
from gnd_worker.stream.partitions.partition import JOURNAL_RECORD_BYTES, Partition
from gnd_worker.stream.partitions.recovery import Recovery
from gnd_worker.stream.partitions.seeding import Seeding
from gnd_worker.stream.partitions.versions import NetworkVersions
from gnd_worker.stream.topics.deployment import without_coordinator
from gnd_worker.stream.topics.journal import fetch_range, journal_partition
from gnd_worker.stream.topics.limits import LimitSearch, WriteLimits

_log = logging.getLogger(__name__)

_TRANSACTION_SECONDS = 60.0
# Two groups that run side by side write their copies of a request close together.
_LOOK_BACK_OFFSETS = 100_000


class Takeover:
    """One attempt, made on a thread of its own so that the loop goes on polling and answering."""

    def __init__(
        self,
        context: Context,
        partition: int,
        *,
        unless_unused: bool,
        accept_loss: bool,
        mixed_group: bool,
        limit_search: LimitSearch,
    ) -> None:
        self.cancelled = threading.Event()
        self.source: RecoverySource = "empty"
        self._context, self._partition = context, partition
        self._unless_unused, self._accept_loss = unless_unused, accept_loss
        self._mixed_group, self._limit_search = mixed_group, limit_search

    def run(self) -> Partition | None:
        """None if it was cancelled, or if there is nothing to take over yet."""
        context, number = self._context, self._partition
        if self._unless_unused and self._is_unused():
            return None
        limits = self._limit_search.limits(context.deployment.prepare(context.cluster, number))
        if self.cancelled.is_set():
            return None
        with ExitStack() as undo:
            producer = self._fence(limits)
            undo.callback(producer.close)
            checkpoint = context.folder.checkpoint(number)
            undo.callback(checkpoint.close)
            try:
                checkpoint.open()
                partition = self._restore(checkpoint, producer, limits)
            except DamageError as error:
                aside = checkpoint.set_aside("damaged")
                _log.warning(
                    "a damaged checkpoint was moved to %s, and is rebuilt: %s", aside, error
                )
                partition = self._restore(checkpoint, producer, limits)
            undo.pop_all()
        return partition

    def _is_unused(self) -> bool:
        """A topic may have far more partitions than are used; each would cost a producer."""
        context, number = self._context, self._partition
        if context.networks_on(number):
            return False
        requests = context.cluster.spans(context.settings.requests_topic).get(number)
        journal = context.cluster.spans(context.settings.journal).get(journal_partition(number))
        return not (requests and requests.end) and not (journal and journal.end)

    def _fence(self, limits: WriteLimits) -> TransactionalProducer:
        cluster, settings = self._context.cluster, self._context.settings
        try:
            return cluster.transactional_producer(
                f"{settings.group}-{self._partition}",
                transaction_timeout=_TRANSACTION_SECONDS,
                batch_bytes=min(topic.room for topic in limits),
            )
        except (NotReadyError, TimedOutError) as error:
            raise without_coordinator(cluster, settings.journal, error) from None

    def _append(self, producer: TransactionalProducer, records: list[bytes]) -> int:
        journal = self._context.settings.journal
        producer.begin()
        offset = producer.append(journal, journal_partition(self._partition), records)
        producer.commit()
        return offset

    def _restore(
        self, checkpoint: Checkpoint, producer: TransactionalProducer, limits: WriteLimits
    ) -> Partition:
        context = self._context
        seeds, names = context.served.seeds, context.networks_on(self._partition)
        recovery = Recovery(
            context.cluster,
            context.deployment,
            self._partition,
            claim=lambda: self._append(producer, [CLAIM]),
            accept_loss=self._accept_loss,
            has_seeds=bool(seeds) and seeds.keys() >= set(names),
            cancelled=self.cancelled.is_set,
        )
        state, self.source = recovery.restore(checkpoint)
        progress = recovery.resume_from(state)
        versions = self._versions(state, recovery)
        position = Seeding(
            context,
            self._partition,
            state,
            versions,
            position=progress.position,
            max_reply_bytes=largest_reply(limits),
            commit=partial(self._commit_step, recovery, state, progress, producer, limits),
            lost=recovery.lost,
            copies=lambda store, position: self._copies(store, position, {}),
            cancelled=self.cancelled.is_set,
        ).run()
        progress = replace(progress, position=position)
        responders = {name: context.served.responder(name, state.store(name)) for name in names}
        # Moves after a failure give replies without advancing the group's offset.
        was_moving = any(responder.busy for responder in responders.values())
        if recovery.journal_lost and was_moving and not recovery.replies_lost:
            versions.note_lost_journal(replies_lost=True)
        versions.resume(responders, self._links_topic_id())
        for responder in responders.values():
            responder.max_reply_bytes = largest_reply(limits)
            responder.save()
            context.served.warn(responder)
        held_below = versions.held_below(progress.topic_id)
        copies = self._copies(state.store(OWN_STORE), position, held_below)
        parts = state, progress, responders, copies
        return Partition(context, self._partition, producer, limits, *parts)

    def _commit_step(
        self,
        recovery: Recovery,
        state: PartitionState,
        progress: PartitionProgress,
        producer: TransactionalProducer,
        limits: WriteLimits,
    ) -> None:
        """It answers no request, so the transactional id is fence enough."""
        if self.cancelled.is_set():
            raise BrokerError("the partition was taken away")
        step = state.draft(progress)
        records, size = to_records(step, min(JOURNAL_RECORD_BYTES, limits.journal.room))
        recovery.replay.apply(state, Logged(step, self._append(producer, records), size))

    def _copies(
        self, store: Store, position: int, held_below: Mapping[str, Mapping[int, int]]
    ) -> AnsweredCopies:
        context, number = self._context, self._partition
        settings, here = context.settings, set(context.networks_on(number))
        copies = AnsweredCopies(
            store,
            settings.group,
            context.deployment.requests_id,
            lambda body: addressee(body, context.served.networks) in here,
            HeldRequests(held_below, context.served.networks) if held_below else None,
        )
        if copies.is_new:
            spans = context.cluster.spans(settings.requests_topic)
            first = max(spans[number].start, position - _LOOK_BACK_OFFSETS)
            answered = Span(first if len(spans) > 1 and here else position, position)
            place = settings.requests_topic, number
            copies.begin(
                number, fetch_range(context.cluster, *place, answered, self.cancelled.is_set)
            )
        return copies

    def _versions(self, state: PartitionState, recovery: Recovery) -> NetworkVersions:
        context, number = self._context, self._partition
        versions = NetworkVersions(state.store(OWN_STORE), now=recovery.claim)
        for name in versions.names:
            if name in context.served.networks and context.homes[name] != number:
                raise GndError(
                    f"network {quoted(name)} has its state on partition {number}, but partition 0 "
                    f"of {context.settings.journal} puts it on {context.homes[name]}: records were "
                    "deleted there. Start afresh with a new --group and an empty --state-dir"
                )
        names = context.networks_on(number)
        started = context.deployment.journal_ends.get(journal_partition(number), 0)
        versions.adopt_files(
            {name: context.served.fingerprints[name] for name in names},
            started=recovery.claim if recovery.journal_lost else started,
            mixed_group=self._mixed_group,
        )
        if recovery.journal_lost:
            versions.note_lost_journal(replies_lost=recovery.replies_lost)
        return versions

    def _links_topic_id(self) -> str | None:
        name = self._context.settings.links_topic
        topic = self._context.cluster.topic(name) if name else None
        return topic.id if topic else None
