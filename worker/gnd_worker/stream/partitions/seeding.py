"""Giving a network that has no state that of its seed, while its partition is taken over.

The seed is first brought up to the partition's position, in a temporary store. It then goes into
the journal in steps of its own, which mark the network as `seeding`. The partition's first ordinary
step clears the mark. Until then the network has no state, and the next owner begins again.
"""

import logging
from collections.abc import Callable, Iterator

from gnd_worker.engine import saved
from gnd_worker.engine.reading.parsing import addressee
from gnd_worker.formats.messages.decoding import RegistryAwayError
from gnd_worker.kafka.interface import BrokerError, Fetched, Span
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.state.partition_state import JournalCopy, PartitionState
from gnd_worker.state.store import MemoryStore, Store
from gnd_worker.stream.context import Context
from gnd_worker.stream.partitions.copies import AnsweredCopies
from gnd_worker.stream.partitions.versions import NetworkVersions
from gnd_worker.stream.seeds import Seed
from gnd_worker.stream.topics.forwarding import forwarded_by, original_of
from gnd_worker.stream.topics.journal import fetch_range

_log = logging.getLogger(__name__)

_DELETIONS_A_STEP = 20_000


class Seeding:
    """`commit` makes a step of what was written. `lost` raises, unless the loss is accepted."""

    def __init__(
        self,
        context: Context,
        partition: int,
        state: PartitionState,
        versions: NetworkVersions,
        *,
        position: int,
        max_reply_bytes: int,
        commit: Callable[[], None],
        lost: Callable[[str, str], None],
        copies: Callable[[Store, int], AnsweredCopies],
        cancelled: Callable[[], bool],
    ) -> None:
        self._context, self._partition, self._position = context, partition, position
        self._state, self._versions, self._max_reply_bytes = state, versions, max_reply_bytes
        self._commit, self._lost, self._copies, self._cancelled = commit, lost, copies, cancelled
        self._topic = context.settings.requests_topic

    def run(self) -> int:
        """Returns the offset at which the partition goes on."""
        served, names = self._context.served, self._context.networks_on(self._partition)
        starts: dict[str, tuple[int, bool]] = {}
        for name in names:
            seed = served.seeds.get(name)
            if seed and self._has_state(name):
                _log.info(
                    "network %s has state, and goes on from it; %s is not used",
                    *(quoted(name), seed.path),
                )
                seed.release()
            elif seed:
                starts[name] = self._first_offset(name, seed)
                self._versions[name].seeding = True
            elif self._versions[name].seeding:
                self._lost(
                    f"network {quoted(name)} is missing the rest of its snapshot, as a worker "
                    "stopped while it took that in; start again with its --from",
                    "go on with no loads",
                )
        # The first step must mark them all, as it may make a lost journal look whole.
        self._versions.save()
        for name in names:
            if self._versions[name].seeding:
                self._empty(name)
                self._versions[name].seeding = False
            if name in starts:
                self._seed(name, served.seeds[name], *starts[name])
        # A network without a seed, here or elsewhere, may need the requests before them.
        if len(starts) < len(served.networks):
            return self._position
        return max(self._position, min(first for first, _ in starts.values()))

    def _has_state(self, name: str) -> bool:
        """A worker that has only started on a network, or ticked for it, gave it none."""
        version, store = self._versions[name], self._state.store(name)
        if version.seeding or (totals := saved.read_progress(store.read_values())) is None:
            return False
        has_answered = totals.sequence > version.sequence_floor or bool(store.scan(0, 1))
        return has_answered or version.seeded_on is not None

    def _seed(self, name: str, seed: Seed, first: int, is_exact: bool) -> None:
        context, number = self._context, self._partition
        _log.info(
            "network %s starts from %s, with %s active requests, at offset %d",
            *(quoted(name), seed.path, f"{seed.head.active_requests:,}", first),
        )
        held_below = self._held_below(name, first)
        with seed.take() as source:
            is_exact &= self._catch_up(name, source, first)
            store, slices = self._state.store(name), JournalCopy({name: source}, 0, 0)
            while not slices.done:
                part = slices.next_slice(0)[name]
                entries = {slot: entry for slot, entry in part.entries.items() if entry}
                store.write_values(part.values)
                store.put_each(list(entries), list(entries.values()))
                self._commit()
        if self._versions[name].sequence_floor:
            # A journal was lost, so only the group's offset says which replies were sent.
            is_exact &= number in context.cluster.group_offsets(context.settings.group, self._topic)
        self._versions.end_seeding(name, context.deployment.requests_id, held_below, is_exact)

    def _first_offset(self, name: str, seed: Seed) -> tuple[int, bool]:
        """Where the seed reads on, and whether the topic still has all from there."""
        context, number, place = self._context, self._partition, seed.head.place
        span = context.cluster.spans(self._topic)[number]
        if place and place.topic_id == context.deployment.requests_id:
            if place.partition != number:
                raise InputError(
                    f"{seed.path} goes on at partition {place.partition} of {self._topic}, but "
                    f"{context.settings.journal} has put {quoted(name)} on partition {number}; "
                    "delete that journal if it holds no state, or use a new --group"
                )
            first = place.offset
        else:
            # With its journal whole, the group has accepted no request for this network.
            first = 0 if self._versions[name].sequence_floor else self._position
        where = f"{self._topic}, partition {number}"
        if first < span.start:
            self._lost(
                f"offsets {first} to {span.start - 1} of {where} are missing: they came after "
                f"{seed.path}, and were deleted by retention or by hand",
                "go on from that snapshot without what they changed",
            )
        elif first > span.end:
            self._lost(
                f"offsets {span.end} to {first - 1} of {where} are missing, though {seed.path} "
                "holds them: the broker has lost data",
                "keep its loads and read on from the topic's end",
            )
        kept = min(max(first, span.start), span.end)
        return kept, kept == first

    def _catch_up(self, name: str, store: Store, first: int) -> bool:
        """Decide again what the group has answered since the seed, and publish nothing.

        Returns whether it decided as the seed's worker would have, as far as a seed shows that.
        """
        if first >= self._position:
            return True
        served = self._context.served
        totals = saved.read_progress(store.read_values())
        responder, copies = served.responder(name, store), self._copies(MemoryStore(), first)
        responder.max_reply_bytes, count = self._max_reply_bytes, 0
        for messages in self._read(first, self._position):
            bodies = copies.skip_repeats(messages, self._bodies(messages))
            copies.record(len(bodies))
            own = [body for body in bodies if body and addressee(body, served.networks) == name]
            count += len(responder.answer_all(own).replies)
        responder.save()
        _log.info(
            "network %s has caught up to offset %d; those %s replies are not sent again",
            *(quoted(name), self._position, f"{count:,}"),
        )
        now = served.fingerprints[name], responder.summary().policy
        if count and totals and now != (totals.fingerprint, totals.policy):
            _log.warning(
                "network %s caught up with another file or policy than its snapshot's, so requests "
                "may lie elsewhere than their replies said",
                quoted(name),
            )
            return False
        return True

    def _held_below(self, name: str, first: int) -> dict[int, int]:
        """For a seed that is ahead of the group. Copies show what it has of other partitions."""
        context = self._context
        if first <= self._position:
            return {}
        ours, anyones = dict[int, int](), dict[int, int]()
        has_others = len(context.cluster.spans(self._topic)) > 1
        for messages in self._read(self._position, first) if has_others else ():
            for body, headers in zip(self._bodies(messages), messages.headers, strict=True):
                original = original_of(headers)
                if original and body and addressee(body, context.served.networks) == name:
                    below = ours if forwarded_by(headers) == context.settings.group else anyones
                    below[original[0]] = max(below.get(original[0], 0), original[1] + 1)
        return (ours or anyones) | {self._partition: first}

    def _empty(self, name: str) -> None:
        store, after = self._state.store(name), 0
        store.write_values(dict.fromkeys(store.read_values()))
        while page := store.scan(after, _DELETIONS_A_STEP):
            store.delete_each([slot for slot, _ in page])
            self._commit()
            after = page[-1][0]

    def _read(self, first: int, end: int) -> Iterator[Fetched]:
        place = self._topic, self._partition, Span(first, end)
        return fetch_range(self._context.cluster, *place, self._cancelled)

    def _bodies(self, messages: Fetched) -> list[bytes | None]:
        try:
            return self._context.decoder.requests(messages.values, messages.headers)
        except RegistryAwayError as error:
            raise BrokerError(str(error)) from None
