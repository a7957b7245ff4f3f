"""Numbers a network's replies, stores them, and hands them out with their link events."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, chain, compress, pairwise, repeat
from operator import not_
from typing import Any, NamedTuple

import numpy as np
from msgspec import Raw, Struct, json

from gnd_worker.engine.link_states import LinkChanges, LinkStates
from gnd_worker.engine.reading.parsing import ParsedMessage, echo_of
from gnd_worker.engine.records import ActiveRequest, Change
from gnd_worker.engine.registry.requests import RequestRegistry
from gnd_worker.engine.reports import Answers
from gnd_worker.engine.writing.places import PlaceWriter
from gnd_worker.engine.writing.replies import Draft, Json, cause_of, decode_reply, encode
from gnd_worker.engine.writing.rows import decode_place
from gnd_worker.loads.places import NONE
from gnd_worker.model.errors import Rejection
from gnd_worker.model.limits import MAX_ID_LENGTH, MAX_METADATA_BYTES, MAX_REPLY_BYTES
from gnd_worker.model.ticks import iso_time
from gnd_worker.problem.kinds import kind_of
from gnd_worker.problem.kinds.contract import ReplyShape
from gnd_worker.problem.layout import Layout
from gnd_worker.state.store import Entry

# Room in a reply for its marginal cost and a duplicate mark.
_TAIL_BYTES = 64
# All of a reply but its resources: three ids, metadata, and the names of its fields.
_FRAME_BYTES = 3 * 6 * MAX_ID_LENGTH + MAX_METADATA_BYTES + 512


class Batch(NamedTuple):
    """Replies with consecutive sequence numbers. The sequences are parallel."""

    drafts: list[Draft]
    ids: Sequence[str]
    contents: Sequence[bytes]
    """The messages that they answer. Both are empty if no message asked for these replies."""
    counts: Mapping[tuple[str, Any], int]
    """By kind and status."""
    is_new: Sequence[bool] = ()
    """Whether each is a new request's first reply. May be empty if all are."""
    slots: Sequence[int] = ()
    """For each of the others, the active request that it is about, or 0."""
    demands: Sequence[float] = ()
    """For each of those, its demand after a resize, and the ttl of a renewal or 0."""
    ttls: Sequence[float] = ()
    are_retired: bool = False
    """Whether the ids that have finished have been given their slots."""


class _Kept(Struct, gc=False):
    """What a later reply takes over from the stored one."""

    resources: Json = None
    backup: Json = None
    metadata: Json = None
    demand: float | None = None
    ttl: float | None = None
    renewed: int | None = None


_decode_kept = json.Decoder(_Kept).decode


class Writer:
    """Writes to `answers`, which the responder replaces on each call."""

    def __init__(self, layout: Layout, registry: RequestRegistry, links: LinkStates) -> None:
        self._layout, self._registry, self._links = layout, registry, links
        self.network, self.places = layout.network.name, PlaceWriter(layout)
        self.sequence = 0
        """Of the latest reply."""
        self.max_bytes = MAX_REPLY_BYTES
        self.answers = Answers()
        self.reply_time: str | None = None
        """While a tick causes the replies."""
        self._event_time: dict[str, str] = {}

    def set_time(self, now: float, *, on_replies: bool) -> None:
        self._event_time = {"time": (text := iso_time(now))}
        self.reply_time = text if on_replies else None

    @property
    def most_resources(self) -> int:
        """A reply with no more than these is sure to fit."""
        return (self.max_bytes - _FRAME_BYTES) // self.places.bytes_a_resource - 2

    def check_length(self, active: ActiveRequest) -> None:
        """Raises `Rejection` if a reply that puts the request there would be too long."""
        if active.placement.is_split or len(active.footprint.resources) > self.most_resources:
            draft = self._draft(Change("assigned", active, has_new_place=True), active.request.id)
            metadata = echo_of(getattr(active.request, "metadata", None)) or b""
            if len(encode(draft)) + len(metadata) + _TAIL_BYTES > self.max_bytes:
                cause = f"the reply would be over the limit of {self.max_bytes:,} bytes"
                raise Rejection("too_large", f"{cause}; split the request, or use shorter link ids")

    def answer(self, change: Change, message: ParsedMessage) -> None:
        """The message's own reply."""
        draft, active = self._draft(change, message.id, message), change.active
        batch = Batch([draft], [message.id], [message.body], {(message.kind, change.status): 1})
        if change.status != "assigned":
            slot, demand = (active.slot, active.task.demand) if active else (0, 0.0)
            batch = batch._replace(
                is_new=[False], slots=[slot], demands=[demand], ttls=[change.ttl or 0]
            )
        self.write(batch)
        self._wake(change)

    def answer_in_passing(self, change: Change, message: ParsedMessage, *, counts: bool) -> None:
        """A reply that is not stored. Unless it `counts`, the next one has the same number."""
        draft = self._draft(change, message.id, message)
        self.sequence += counts
        if draft.error:
            self.answers.errors[draft.error.code] += 1
        self._hand_out(message, draft, change.status)

    def repeat(self, entry: Entry, message: ParsedMessage) -> None:
        """The current reply again, for a repeated id."""
        draft = decode_reply(entry[2])
        draft.duplicate = True
        self._hand_out(message, draft, "duplicate")

    def tell(self, change: Change) -> None:
        """A later reply about an active request."""
        assert change.active
        counts, slot = {(change.active.kind, change.status): 1}, change.active.slot
        self.write(Batch([self._draft(change, "")], (), (), counts, [False], [slot]))
        self._wake(change)

    def announce(self, changes: LinkChanges) -> None:
        """Link events, as of the latest reply."""
        for link, state, members in changes:
            event: dict[str, object] = {"network": self.network, "link": link, "state": state}
            if members is not None:
                event["members"] = members
            text = encode(event | {"sequence": self.sequence} | self._event_time)
            self.answers.link_events.append((f"{self.network}/{link}", text))

    def write(self, batch: Batch) -> list[Entry | None]:
        """Gives the row that each of `slots` had before."""
        drafts, ids, contents, counts, is_new = batch[:5]
        store, answers, first = self._registry.store, self.answers, self.sequence + 1
        formers: list[Entry | None] = []
        if not batch.slots:
            texts = list(map(encode, drafts))
            store.put(first, list(zip(ids, contents, texts, strict=True)))
        else:
            # New requests are stored first, as a later reply may be about one of them.
            if new := list(map(encode, compress(drafts, is_new))):
                rows = zip(compress(ids, is_new), compress(contents, is_new), new, strict=True)
                store.put_each(
                    list(compress(range(first, first + len(drafts)), is_new)), list(rows)
                )
            formers = store.get_each(batch.slots) if batch.slots[0] else [None]
            texts = self._follow_up(batch, formers)
            if new:
                sources = iter(texts).__next__, iter(new).__next__
                texts = [sources[flag]() for flag in is_new]
        self.sequence += len(drafts)
        answers.replies += texts
        answers.counts.update(counts)
        answers.keys += ids or [draft.id for draft in drafts]
        consumed = range(answers.consumed, answers.consumed + len(ids))
        answers.origins += consumed or repeat(-1, len(drafts))
        answers.consumed += len(ids)
        return formers

    def _follow_up(self, batch: Batch, formers: list[Entry | None]) -> list[bytes]:
        """The replies that bring no new request. What they lack comes from the stored reply."""
        is_other = list(map(not_, batch.is_new))
        contents = compress(batch.contents, is_other) if batch.contents else repeat(b"")
        texts: list[bytes] = []
        changed: dict[int, Entry] = {}
        finished: list[Entry] = []
        left: list[int] = []
        longest, answers = self.max_bytes - _TAIL_BYTES, self.answers
        for draft, content, slot, demand, ttl, former in zip(
            compress(batch.drafts, is_other),
            contents,
            batch.slots,
            batch.demands or repeat(0.0),
            batch.ttls or repeat(0.0),
            formers,
            strict=False,
        ):
            status, draft.time = draft.status, self.reply_time
            if former:
                request_id, asked, text = changed.get(slot, former)
                stored = decode_reply(text) if status == "resized" else _decode_kept(text)
                if draft.metadata is None:
                    draft.metadata = stored.metadata
                if not content:
                    draft.id, content = request_id, asked
                if draft.request not in (request_id, None):
                    # Nothing has been published, and the next process salts its hashes anew.
                    raise RuntimeError("two request ids have the same 64-bit hash; start again")
                if (draft.request or status == "expired") and draft.resources is None:
                    draft.resources = stored.resources or _shared_resources(text)
                    draft.backup = stored.backup
                if status == "resized":
                    stored.demand = demand
                    if ttl:
                        stored.ttl, stored.renewed = ttl, draft.sequence
                    changed[slot] = request_id, asked, encode(stored)
                elif status == "released":
                    own = draft.id, draft.metadata
                    draft.id, draft.request, draft.metadata = request_id, None, stored.metadata
                    finished.append((request_id, asked, encode(draft)))
                    left.append(slot)
                    (draft.id, draft.metadata), draft.request = own, request_id
            text = encode(draft)
            if len(text) > longest and status != "rerouted":
                # The change has been made, so the reply leaves out the place.
                draft.resources = draft.backup = None
                text = encode(draft)
            texts.append(text)
            if status == "rerouted":
                answers.moves[draft.reason or "failure"] += 1
                draft.demand, draft.ttl, draft.renewed = stored.demand, stored.ttl, stored.renewed
                changed[slot] = draft.id, content, encode(draft) if draft.demand else text
                continue
            finished.append((draft.id, content, text))
            left.append(0 if batch.contents else slot)
            if draft.error:
                answers.errors[draft.error.code] += 1
        if changed:
            self._registry.store.put_each(list(changed), list(changed.values()))
        if finished:
            self._registry.finish(finished, left, are_retired=batch.are_retired)
        return texts

    def _draft(self, change: Change, key: str, message: ParsedMessage | None = None) -> Draft:
        status, active, link = change.status, change.active, change.link
        draft = Draft(key, self.network, self.sequence + 1, status, change.reason)
        draft.marginal_cost = change.marginal_cost
        if message:
            draft.metadata = echo_of(message.fields.get("metadata"))
        if change.rejection:
            draft.error = cause_of(change.rejection)
        if link:
            draft.link, draft.up, draft.drain = link.link, link.up, link.drain or None
            draft.members_up = link.members_up
        if active and change.has_new_place:
            self._put_place(draft, active)
        if active and status in ("released", "resized"):
            draft.request = active.request.id
            if change.has_new_place:
                draft = decode_reply(text := encode(draft))
                draft.resources = draft.resources or _shared_resources(text)
                draft.path = draft.shares = None
        return draft

    def _put_place(self, draft: Draft, active: ActiveRequest) -> None:
        task, placement = active.task, active.placement
        is_path = kind_of(task).shape(self._layout.graph) is ReplyShape.PATH
        source, parts = task.nodes[0] if is_path else NONE, placement.parts
        resources = np.array([*chain.from_iterable(part.resources for part in parts)], np.int32)
        starts = [0, *accumulate(len(part.resources) for part in parts)]
        rows: list[tuple[int, ...]] = [
            (first, end, NONE, source) for first, end in pairwise(starts)
        ]
        if placement.has_backup:
            rows = [(*starts, source)]
        places = self.places.write(resources, np.array(rows, np.int64))
        if placement.is_split:
            shares = zip(parts, places, strict=True)
            draft.shares = Raw(encode([{"share": p.share, "resources": at} for p, at in shares]))
        else:
            draft.resources = places[0]

    def _wake(self, change: Change) -> None:
        if change.active and change.has_new_place:
            self.wake(change.active.footprint.resources)

    def wake(self, resources: Iterable[int]) -> None:
        """The latest reply has put load on these."""
        self.announce(self._links.lit(resources))

    def _hand_out(self, message: ParsedMessage, draft: Draft, status: str) -> None:
        self.answers.add(self.answers.consumed, message.id, encode(draft), message.kind, status)
        self.answers.consumed += 1


def _shared_resources(split_reply: bytes) -> Raw:
    """All that its shares load, each once."""
    names = (name for part in decode_place(split_reply).shares for name in part.resources)
    return Raw(encode(list(dict.fromkeys(names))))
