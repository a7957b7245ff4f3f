"""Taking a partition over: fence its last owner, claim the journal, and restore."""

import logging
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack

import msgspec

from gnd_worker.engine.reading.parsing import addressee
from gnd_worker.engine.responder import Responder
from gnd_worker.kafka.failures import NotReadyError
from gnd_worker.kafka.interface import Span, TimedOutError, TransactionalProducer
from gnd_worker.model.errors import GndError, InputError
from gnd_worker.model.explain import quoted
from gnd_worker.state.checkpoint import Checkpoint, DamageError
from gnd_worker.state.partition_state import OWN_STORE, PartitionState
from gnd_worker.state.steps import CLAIM
from gnd_worker.state.store import Store
from gnd_worker.stream.context import Context
from gnd_worker.stream.observer import RecoverySource
from gnd_worker.stream.partitions.copies import AnsweredCopies
from gnd_worker.stream.partitions.packing import largest_reply
from gnd_worker.stream.partitions.partition import Partition
from gnd_worker.stream.partitions.recovery import Recovery
from gnd_worker.stream.topics.deployment import without_coordinator
from gnd_worker.stream.topics.journal import fetch_range, journal_partition
from gnd_worker.stream.topics.limits import LimitSearch, WriteLimits

_log = logging.getLogger(__name__)

_REMEMBERED = 8
_NO_SUCH_TOPIC = "-"

_TRANSACTION_SECONDS = 60.0
# Two groups that run side by side write their copies of a request close together.
_LOOK_BACK_OFFSETS = 100_000


class _Version(msgspec.Struct, omit_defaults=True):
    fingerprint: str
    since: int
    """The journal's offset when the file was taken."""
    earlier: list[str] = []
    links_topic_id: str | None = None
    """Of the topic that has the links' states. None until one is known."""
    sequence_floor: int = 0
    """Numbers up to this may belong to replies that were lost with a journal."""


class NetworkVersions:
    """What each network with state here was last served with. `now` is a journal offset.

    A new file is taken, with a warning. A file is refused if it is the older one: another worker
    took the network with other files after this one started, or it goes back while the group's
    workers differ.

    A new links topic gets every link's state. So does the same one after a lost journal, as it may
    hold events that the restored state does not know of.
    """

    def __init__(self, store: Store, now: int) -> None:
        self._store, self._now = store, now
        self._versions = {
            name: msgspec.json.decode(value, type=_Version)
            for name, value in store.read_values().items()
        }

    @property
    def names(self) -> list[str]:
        return list(self._versions)

    def adopt_files(
        self, fingerprints: Mapping[str, str], *, started: int, mixed_group: bool
    ) -> None:
        """`started` is where the journal ended at this worker's start. Raises `InputError`."""
        for name, version in self._versions.items():
            mine = fingerprints.get(name)
            if mine == version.fingerprint:
                continue
            # An offset beyond the journal's end is one of an earlier journal.
            if started <= version.since < self._now or (mixed_group and mine in version.earlier):
                difference = (
                    "a different network file" if mine else "a network file that this one lacks"
                )
                raise InputError(
                    f"another worker has served {quoted(name)} with {difference}; restart this "
                    "worker with the same files, or stop all workers to go back to an earlier file"
                )
            if mine is None:
                _log.warning(
                    "network %s is no longer served: its state is kept, and its requests are "
                    "rejected",
                    quoted(name),
                )
                continue
            _log.warning("network %s: its file differs from the one used so far", quoted(name))
            version.earlier = [version.fingerprint, *version.earlier][:_REMEMBERED]
            version.fingerprint, version.since = mine, self._now
        for name, mine in fingerprints.items():
            self._versions.setdefault(name, _Version(mine, self._now))

    def note_lost_journal(self, *, replies_lost: bool) -> None:
        """It is stored, so that it also reaches a network that is served again only later."""
        # Nothing is left that knows the last number, but no network gives a reply a microsecond.
        floor = time.time_ns() // 1000 if replies_lost else 0
        if floor and self._versions:
            _log.warning("sequence numbers go on above %d, so that none is used twice", floor)
        for version in self._versions.values():
            version.since, version.links_topic_id = self._now, _NO_SUCH_TOPIC
            version.sequence_floor = max(version.sequence_floor, floor)

    def resume(self, responders: Mapping[str, Responder], links_topic_id: str | None) -> None:
        """Tell the responders what has changed, and store the versions for the next step."""
        for name, responder in responders.items():
            version = self._versions[name]
            responder.skip_to(version.sequence_floor)
            if links_topic_id is not None:
                if version.links_topic_id not in (None, links_topic_id):
                    responder.announce_links_again()
                version.links_topic_id = links_topic_id
        self._store.write_values({n: msgspec.json.encode(e) for n, e in self._versions.items()})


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

    def _claim(self, producer: TransactionalProducer) -> int:
        journal = self._context.settings.journal
        producer.begin()
        offset = producer.append(journal, journal_partition(self._partition), [CLAIM])
        producer.commit()
        return offset

    def _restore(
        self, checkpoint: Checkpoint, producer: TransactionalProducer, limits: WriteLimits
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

    def _copies(self, state: PartitionState, position: int) -> AnsweredCopies:
        context, number = self._context, self._partition
        settings, here = context.settings, set(context.networks_on(number))
        copies = AnsweredCopies(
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
