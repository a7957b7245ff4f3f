"""Numbers a network's replies, stores them, and hands them out with their link events."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, chain, compress, pairwise, repeat
from operator import not_
from typing import Any, NamedTuple

import numpy as np
from msgspec import Raw, Struct, json
from msgspec.structs import replace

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
_NO_ROW = ("", b"", b"{}")
_HANDED_ON = (b',"metadata":', b',"demand":')
Counts = Mapping[tuple[str, Any], int]
"""By kind and status."""


class Batch(NamedTuple):
    """Replies to messages, with consecutive numbers. The sequences are parallel."""

    drafts: list[Draft]
    ids: Sequence[str]
    contents: Sequence[bytes]
    """The messages that they answer."""
    counts: Counts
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
        self.write_later([self._draft(change, "")], [slot], counts)
        self._wake(change)

    def announce(self, changes: LinkChanges) -> None:
        """Link events, as of the latest reply."""
        for link, state, members in changes:
            event: dict[str, object] = {"network": self.network, "link": link, "state": state}
            if members is not None:
                event["members"] = members
            text = encode(event | {"sequence": self.sequence} | self._event_time)
            self.answers.link_events.append((f"{self.network}/{link}", text))

    def write(self, batch: Batch) -> list[Entry]:
        """Replies to messages. Gives the row that each of `slots` had before."""
        drafts, ids, contents, counts, is_new = batch[:5]
        store, answers, first = self._registry.store, self.answers, self.sequence + 1
        formers: list[Entry] = []
        if not batch.slots:
            texts = list(map(encode, drafts))
            store.put(first, list(zip(ids, contents, texts, strict=True)))
        else:
            # New requests are stored first, as a later reply may be about one of them.
            if new := list(map(encode, compress(drafts, is_new))):
                slots = list(compress(range(first, first + len(drafts)), is_new))
                rows = zip(compress(ids, is_new), compress(contents, is_new), new, strict=True)
                store.put_each(slots, list(rows))
            formers = self._registry.entries(batch.slots) if batch.slots[0] else [_NO_ROW]
            texts = self._write_changes(batch, formers)
            if new:
                sources = iter(texts).__next__, iter(new).__next__
                texts = [sources[flag]() for flag in is_new]
        self._count(ids, texts, counts)
        answers.origins += range(answers.consumed, answers.consumed + len(ids))
        answers.consumed += len(ids)
        return formers

    def write_later(self, drafts: list[Draft], slots: list[int], counts: Counts) -> None:
        """Replies that no message asked for. Each takes its id and metadata from its row."""
        ids, contents, stored = zip(*self._registry.entries(slots), strict=True)
        for draft, request_id in zip(drafts, ids, strict=True):
            draft.id, draft.time = request_id, self.reply_time
        kept: list[_Kept] = []
        # Most rows have nothing to hand on, and a glance at them all is quicker than reading each.
        if drafts[0].status == "expired" or any(map(b"".join(stored).__contains__, _HANDED_ON)):
            kept = list(map(_decode_kept, stored))
        for draft, row, text in zip(drafts, kept, stored, strict=False):
            draft.metadata = row.metadata
            if draft.status == "expired":
                draft.resources, draft.backup = row.resources or _shared_resources(text), row.backup
        texts = self._within_limit(drafts, list(map(encode, drafts)))
        rows = list(zip(ids, contents, texts, strict=True))
        has_moved = [draft.status == "rerouted" for draft in drafts]
        for index, row in enumerate(kept):
            if row.demand and has_moved[index]:
                draft = replace(drafts[index], demand=row.demand, ttl=row.ttl, renewed=row.renewed)
                rows[index] = ids[index], contents[index], encode(draft)
        if moved := list(compress(slots, has_moved)):
            self._registry.store.put_each(moved, list(compress(rows, has_moved)))
            self.answers.moves[drafts[0].reason or "failure"] += len(moved)
        if len(moved) < len(slots):
            has_ended = list(map(not_, has_moved))
            ended = list(compress(rows, has_ended)), list(compress(slots, has_ended))
            self._registry.finish(*ended, are_retired=False)
            self.answers.errors.update([draft.error.code for draft in drafts if draft.error])
        self._count(ids, texts, counts)
        self.answers.origins += repeat(-1, len(ids))

    def _write_changes(self, batch: Batch, formers: list[Entry]) -> list[bytes]:
        """The replies that bring no new request. What they lack comes from the stored reply."""
        is_other = list(map(not_, batch.is_new))
        drafts, contents = (
            list(compress(batch.drafts, is_other)),
            compress(batch.contents, is_other),
        )
        resized: dict[int, Entry] = {}
        finished: list[Entry] = []
        texts, left, longest = [], [], self.max_bytes - _TAIL_BYTES
        changes = batch.slots, batch.demands, batch.ttls or repeat(0.0), formers
        for draft, content, slot, demand, ttl, former in zip(
            drafts, contents, *changes, strict=False
        ):
            own_id, subject, metadata = draft.id, draft.request, draft.metadata
            request_id, asked, text = former
            if draft.status == "resized":
                row: Draft | _Kept = decode_reply(resized[slot][2] if slot in resized else text)
                row.demand = demand
                if ttl:
                    row.ttl, row.renewed = ttl, draft.sequence
                resized[slot] = request_id, asked, encode(row)
            else:
                row = _decode_kept(text)
            draft.metadata = row.metadata
            if subject is None:
                self.answers.errors.update([draft.error.code] if draft.error else ())
            elif subject != request_id:
                # Nothing has been published, and the next process salts its hashes anew.
                raise RuntimeError("two request ids have the same 64-bit hash; start again")
            elif draft.resources is None:
                draft.resources, draft.backup = row.resources or _shared_resources(text), row.backup
            if draft.status == "released":
                draft.id, draft.request = request_id, None
                finished.append((request_id, asked, encode(draft)))
                left.append(slot)
                draft.id, draft.request = own_id, subject
            if metadata is not None:
                draft.metadata = metadata
            if len(text := encode(draft)) > longest:
                (text,) = self._within_limit([draft], [text])
            texts.append(text)
            finished.append((own_id, content, text))
            left.append(0)
        if resized:
            self._registry.store.put_each(list(resized), list(resized.values()))
        self._registry.finish(finished, left, are_retired=batch.are_retired)
        return texts

    def _within_limit(self, drafts: list[Draft], texts: list[bytes]) -> list[bytes]:
        """The change has been made, so a reply that is too long leaves out a place that it had."""
        if max(map(len, texts)) + _TAIL_BYTES > self.max_bytes:
            for index, draft in enumerate(drafts):
                if len(texts[index]) + _TAIL_BYTES > self.max_bytes and draft.status != "rerouted":
                    texts[index] = encode(replace(draft, resources=None, backup=None))
        return texts

    def _count(self, ids: Sequence[str], texts: list[bytes], counts: Counts) -> None:
        self.sequence += len(texts)
        self.answers.keys += ids
        self.answers.replies += texts
        self.answers.counts.update(counts)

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
