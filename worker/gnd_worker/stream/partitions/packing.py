"""From a decided batch to Kafka messages, none of which is over its topic's size limit."""

import logging
from collections.abc import Mapping, Sequence

from gnd_worker.engine.intake import UnreadableError, parse_message
from gnd_worker.engine.reply_text import encode_reply, error_fields
from gnd_worker.kafka.interface import Headers, Outgoing
from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_ID_LENGTH, MAX_REPLY_BYTES
from gnd_worker.stream.partitions.batch import DecidedBatch
from gnd_worker.stream.settings import WorkerSettings
from gnd_worker.stream.topics.deployment import Limits
from gnd_worker.stream.topics.forwarding import forwarded_from, without_mark

_log = logging.getLogger(__name__)

FRAMING_BYTES = 128
"""What Kafka adds to a message in a batch of its own, and a little more."""
_HEADER_FRAMING_BYTES = 10
_MARK_BYTES = 64
_CAUSE_BYTES = 300


def largest_reply(limits: Limits) -> int:
    return min(MAX_REPLY_BYTES, limits.replies - FRAMING_BYTES - MAX_ID_LENGTH)


class Packer:
    """Packs one batch. It adds to the batch the dead letters and rejections that sizes force."""

    def __init__(self, batch: DecidedBatch, settings: WorkerSettings, limits: Limits) -> None:
        self._batch, self._messages = batch, batch.messages
        self._settings, self._limits = settings, limits

    def pack(self, homes: Mapping[str, int]) -> list[Outgoing]:
        forwards = [self._forwards(name, homes[name]) for name in self._batch.forwards]
        replies = self._replies()
        return [part for part in (*forwards, replies, self._dead_letters()) if part.values]

    def _forwards(self, network: str, home: int) -> Outgoing:
        origins = self._batch.forwards[network]
        here, offsets, keys, values, headers, timestamps = self._messages
        room = self._limits.requests - FRAMING_BYTES - _MARK_BYTES
        # The broker may have taken a message only because its producer compressed it.
        for origin in [at for at in origins if _size(keys[at], values[at], headers[at]) > room]:
            origins.remove(origin)
            self._refuse_to_forward(origin, network, home)
        return Outgoing(
            self._settings.requests_topic,
            [keys[at] for at in origins],
            [values[at] for at in origins],
            [[*(headers[at] or ()), forwarded_from(here, offsets[at])] for at in origins],
            [timestamps[at] if timestamps[at] >= 0 else None for at in origins],
            home,
        )

    def _refuse_to_forward(self, origin: int, network: str, home: int) -> None:
        batch = self._batch
        cause = f"too large to forward; shorten it, or send it to partition {home}"
        try:
            letter = parse_message(self._messages.values[origin] or b"")
        except UnreadableError as error:
            batch.dead.append((origin, str(error)))
            return
        fields = {"id": letter.id, "network": network, "status": "rejected"}
        batch.keys.append(letter.id)
        batch.replies.append(encode_reply(fields | error_fields(Rejection("too_large", cause))))
        batch.origins.append(origin)
        batch.counts[network][letter.kind, "rejected"] += 1
        batch.errors[network]["too_large"] += 1

    def _replies(self) -> Outgoing:
        batch, topic = self._batch, self._settings.replies_topic
        keys, replies = list(map(str.encode, batch.keys)), batch.replies
        room = self._limits.replies - FRAMING_BYTES
        longest = max(map(len, replies), default=0) + max(map(len, keys), default=0)
        sent_headers = self._messages.headers
        if longest <= room and not any(sent_headers):
            return Outgoing(topic, keys, replies)
        headers = [without_mark(sent_headers[at]) if at >= 0 else () for at in batch.origins]
        if longest + max((_size(None, None, h) for h in headers if h), default=0) <= room:
            return Outgoing(topic, keys, replies, headers)
        replies = list(replies)
        for at, (key, reply) in enumerate(zip(keys, replies, strict=True)):
            if len(key) + len(reply) > room:
                replies[at] = self._stand_in_for(batch.keys[at], reply)
            if _size(key, replies[at], headers[at]) > room:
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
        fields = {"id": request_id, "status": "rejected"}
        return encode_reply(fields | error_fields(Rejection("too_large", cause)))

    def _dead_letters(self) -> Outgoing:
        letters = [self._dead_letter(origin, cause) for origin, cause in self._batch.dead]
        keys, values, headers = zip(*letters, strict=True) if letters else ((), (), ())
        return Outgoing(self._settings.dead_letters, keys, values, headers)

    def _dead_letter(self, origin: int, cause: str) -> tuple[bytes | None, bytes, Headers]:
        messages, room = self._messages, self._limits.dead_letters - FRAMING_BYTES
        key, value = messages.keys[origin], messages.values[origin] or b""
        ours: list[tuple[str, bytes | None]] = [
            ("gnd-cause", cause[:_CAUSE_BYTES].encode(errors="backslashreplace")),
            ("gnd-topic", self._settings.requests_topic.encode()),
            ("gnd-partition", b"%d" % messages.partition),
            ("gnd-offset", b"%d" % messages.offsets[origin]),
        ]
        headers = [*(messages.headers[origin] or ()), *ours]
        if _size(key, value, headers) <= room:
            return key, value, headers
        ours.append(("gnd-truncated-from", b"%d" % len(value)))
        return None, value[: max(0, room - _size(None, None, ours))], ours


def _size(
    key: bytes | None, value: bytes | None, headers: Sequence[tuple[str, bytes | None]] | None
) -> int:
    size = len(key or b"") + len(value or b"")
    for name, content in headers or ():
        size += len(name.encode(errors="replace")) + len(content or b"") + _HEADER_FRAMING_BYTES
    return size
