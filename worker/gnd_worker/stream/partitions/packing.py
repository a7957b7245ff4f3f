"""From a decided batch to Kafka messages, none of which its topic would refuse."""

import logging
import time
from collections import defaultdict
from collections.abc import Mapping

from gnd_worker.engine.reading.parsing import UnreadableError, parse_message
from gnd_worker.engine.writing.replies import Cause, Draft, encode
from gnd_worker.kafka.interface import Headers, Outgoing
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_ID_LENGTH, MAX_REPLY_BYTES
from gnd_worker.stream.partitions.batch import DecidedBatch
from gnd_worker.stream.settings import WorkerSettings
from gnd_worker.stream.topics.forwarding import mark, original_of, without_mark
from gnd_worker.stream.topics.limits import WriteLimits, message_size

_log = logging.getLogger(__name__)

_CAUSE_BYTES = 300

_Copy = tuple[bytes | None, bytes | None, Headers, int | None]


def largest_reply(limits: WriteLimits) -> int:
    return min(MAX_REPLY_BYTES, limits.replies.room - MAX_ID_LENGTH)


class Packer:
    """Packs one batch. It adds to the batch the dead letters and rejections that sizes force."""

    def __init__(self, batch: DecidedBatch, settings: WorkerSettings, limits: WriteLimits) -> None:
        self._batch, self._messages = batch, batch.messages
        self._settings, self._limits = settings, limits

    def pack(self, homes: Mapping[str, int]) -> list[Outgoing]:
        copies: dict[int, list[_Copy]] = defaultdict(list)
        for network in self._batch.forwards:
            copies[homes[network]] += self._copies(network, homes[network])
        forwards = [self._forwards(copies[home], home) for home in copies if copies[home]]
        replies = self._replies()
        parts = *forwards, replies, self._dead_letters(), *self._link_events()
        return [part for part in parts if part.values]

    def _forwards(self, copies: list[_Copy], home: int) -> Outgoing:
        keys, values, headers, timestamps = zip(*copies, strict=True)
        return Outgoing(self._settings.requests_topic, keys, values, headers, timestamps, home)

    def _copies(self, network: str, home: int) -> list[_Copy]:
        here, offsets, keys, values, headers, timestamps = self._messages
        limits, copies, forwarded = self._limits.requests, list[_Copy](), []
        earliest, latest = limits.times(time.time() * 1000)
        for at in self._batch.forwards[network]:
            marked = [*without_mark(headers[at]), *mark(self._settings.group, here, offsets[at])]
            key = keys[at]
            if key is None and limits.needs_key:
                key = b"%d:%d" % (here, offsets[at])
            if original_of(headers[at]):
                cause = f"a forwarded copy is not forwarded again; send it to partition {home}"
                self._batch.dead.append((at, cause))
            elif message_size(key, values[at], marked) > limits.room:
                # The broker may have taken it only because its producer compressed it.
                self._refuse_to_forward(at, network, home)
            else:
                stamp = timestamps[at] if earliest < timestamps[at] < latest else None
                copies.append((key, values[at], marked, stamp))
                forwarded.append(at)
        self._batch.forwards[network] = forwarded
        return copies

    def _refuse_to_forward(self, origin: int, network: str, home: int) -> None:
        batch = self._batch
        cause = f"too large to forward; shorten it, or send it to partition {home}"
        try:
            letter = parse_message(batch.bodies[origin] or b"")
        except UnreadableError as error:
            batch.dead.append((origin, str(error)))
            return
        if not letter.id:
            batch.dead.append((origin, f"a tick: {cause}"))
            return
        reply = Draft(letter.id, network, status="rejected", error=Cause("too_large", cause))
        batch.keys.append(letter.id)
        batch.replies.append(encode(reply))
        batch.origins.append(origin)
        batch.counts[network][letter.kind, "rejected"] += 1
        batch.errors[network]["too_large"] += 1

    def _replies(self) -> Outgoing:
        batch, topic = self._batch, self._settings.replies_topic
        keys, replies = list(map(str.encode, batch.keys)), batch.replies
        room = self._limits.replies.room
        longest = max(map(len, replies), default=0) + max(map(len, keys), default=0)
        sent_headers = self._messages.headers
        if longest <= room and not any(sent_headers):
            return Outgoing(topic, keys, replies)
        headers = [without_mark(sent_headers[at]) if at >= 0 else () for at in batch.origins]
        if longest + max((message_size(None, None, h) for h in headers if h), default=0) <= room:
            return Outgoing(topic, keys, replies, headers)
        replies = list(replies)
        for at, (key, reply) in enumerate(zip(keys, replies, strict=True)):
            if len(key) + len(reply) > room:
                replies[at] = self._stand_in_for(batch.keys[at], reply)
            if message_size(key, replies[at], headers[at]) > room:
                _log.warning("the reply to %s has no room for its headers", quoted(batch.keys[at]))
                headers[at] = ()
        return Outgoing(topic, keys, replies, headers)

    def _stand_in_for(self, request_id: str, reply: bytes) -> bytes:
        """The engine makes no reply this long, but may repeat one from before a limit was cut."""
        topic = self._settings.replies_topic
        _log.warning("the reply to %s is too large for %s", quoted(request_id), topic)
        cause = (
            f"its reply stands, but has {len(reply):,} bytes; raise max.message.bytes, and resend"
        )
        return encode(Draft(request_id, status="rejected", error=Cause("too_large", cause)))

    def _link_events(self) -> list[Outgoing]:
        topic, events = self._settings.links_topic, self._batch.link_events
        if topic is None or not events:
            return []
        return [Outgoing(topic, [key.encode() for key, _ in events], [text for _, text in events])]

    def _dead_letters(self) -> Outgoing:
        letters = [self._dead_letter(origin, cause) for origin, cause in self._batch.dead]
        keys, values, headers = zip(*letters, strict=True) if letters else ((), (), ())
        return Outgoing(self._settings.dead_letters, keys, values, headers)

    def _dead_letter(self, origin: int, cause: str) -> tuple[bytes | None, bytes, Headers]:
        messages, room = self._messages, self._limits.dead_letters.room
        key, value = messages.keys[origin], messages.values[origin] or b""
        ours: list[tuple[str, bytes | None]] = [
            ("gnd-cause", cause[:_CAUSE_BYTES].encode(errors="backslashreplace")),
            ("gnd-topic", self._settings.requests_topic.encode()),
            ("gnd-partition", b"%d" % messages.partition),
            ("gnd-offset", b"%d" % messages.offsets[origin]),
        ]
        headers = [*without_mark(messages.headers[origin]), *ours]
        spare_key = None
        if self._limits.dead_letters.needs_key:
            # No two are alike, so compaction removes none.
            spare_key = b"%d:%d" % (messages.partition, messages.offsets[origin])
        key = spare_key if key is None else key
        if message_size(key, value, headers) <= room:
            return key, value, headers
        ours.append(("gnd-truncated-from", b"%d" % len(value)))
        return spare_key, value[: max(0, room - message_size(spare_key, None, ours))], ours
