"""Taking a partition over: fence its last owner, claim the journal, and restore."""

import logging
import threading
from contextlib import ExitStack

from gnd_worker.engine.parsing import addressee
from gnd_worker.engine.responder import Responder
from gnd_worker.kafka.failures import NotReadyError
from gnd_worker.kafka.interface import Span, TimedOutError, TransactionalProducer
from gnd_worker.model.errors import GndError
from gnd_worker.model.explain import quoted
from gnd_worker.state.checkpoint import Checkpoint, DamageError
from gnd_worker.state.partition_state import OWN_STORE, PartitionState
from gnd_worker.state.steps import CLAIM
from gnd_worker.stream.context import Context
from gnd_worker.stream.observer import RecoverySource
from gnd_worker.stream.partitions.copies import Copies
from gnd_worker.stream.partitions.network_versions import NetworkVersions
from gnd_worker.stream.partitions.packing import largest_reply
from gnd_worker.stream.partitions.partition import Partition
from gnd_worker.stream.partitions.recovery import Recovery
from gnd_worker.stream.topics.deployment import without_coordinator
from gnd_worker.stream.topics.journal import fetch_range, journal_partition
from gnd_worker.stream.topics.limits import Limits, LimitSearch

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

    def _fence(self, limits: Limits) -> TransactionalProducer:
        cluster, settings = self._context.cluster, self._context.settings
        try:
            return cluster.transactional_producer(
                f"{settings.group}-{self._partition}",
                transaction_timeout=_TRANSACTION_SECONDS,
                batch_bytes=min(topic.room for topic in limits),
            )
        except (NotReadyError, TimedOutError) as error:
            raise without_coordinator(cluster, settings.journal, error) from None

    def _claim(self, producer: TransactionalProducer) -> int:
        journal = self._context.settings.journal
        producer.begin()
        offset = producer.append(journal, journal_partition(self._partition), [CLAIM])
        producer.commit()
        return offset

    def _restore(
        self, checkpoint: Checkpoint, producer: TransactionalProducer, limits: Limits
    ) -> Partition:
        context = self._context
        recovery = Recovery(
            context.cluster,
            context.deployment,
            self._partition,
            claim=lambda: self._claim(producer),
            accept_loss=self._accept_loss,
            cancelled=self.cancelled.is_set,
        )
        state, self.source = recovery.restore(checkpoint)
        progress = recovery.resume_from(state)
        responders = self._responders(state, recovery)
        for responder in responders.values():
            responder.max_reply_bytes = largest_reply(limits)
            responder.save()
            context.served.warn(responder)
        parts = state, progress, responders, self._copies(state, progress.position)
        return Partition(context, self._partition, producer, limits, *parts)

    def _copies(self, state: PartitionState, position: int) -> Copies:
        context, number = self._context, self._partition
        settings, here = context.settings, set(context.networks_on(number))
        copies = Copies(
            state.store(OWN_STORE),
            settings.group,
            context.deployment.requests_id,
            lambda body: addressee(body, context.served.networks) in here,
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

    def _responders(self, state: PartitionState, recovery: Recovery) -> dict[str, Responder]:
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
        responders = {name: context.served.responder(name, state.store(name)) for name in names}
        if recovery.journal_lost:
            # Moves after a failure give replies without advancing the group's offset.
            was_moving = any(responder.busy for responder in responders.values())
            versions.note_lost_journal(replies_lost=recovery.replies_lost or was_moving)
        versions.resume(responders, self._links_topic_id())
        return responders

    def _links_topic_id(self) -> str | None:
        name = self._context.settings.links_topic
        topic = self._context.cluster.topic(name) if name else None
        return topic.id if topic else None
