"""What each topic demands of a record, so that the worker writes none that the broker refuses."""

import logging
import math
from collections.abc import Mapping
from typing import NamedTuple

from gnd_worker.kafka.adapter import MAX_MESSAGE_BYTES
from gnd_worker.kafka.interface import BrokerError, Headers, RecordRefusedError, TooLargeError

_log = logging.getLogger(__name__)

FRAMING_BYTES = 128
"""What Kafka adds to a message in a batch of its own, and a little more."""
_HEADER_FRAMING_BYTES = 10
_KAFKA_MESSAGE_BYTES = 1_048_588
_LEAST_MESSAGE_BYTES = 1024


class TopicLimits(NamedTuple):
    """Kafka's defaults stand in for settings that are `hidden` by an ACL."""

    message_bytes: int
    needs_key: bool
    past_ms: float
    """How far a record's time may lie behind the broker's clock, and ahead of it."""
    future_ms: float
    hidden: bool

    @classmethod
    def of(cls, config: Mapping[str, str]) -> "TopicLimits":
        def allowed(*sides: str) -> float:
            return min(float(config.get(f"message.timestamp.{s}.max.ms", math.inf)) for s in sides)

        return cls(
            min(int(config.get("max.message.bytes", _KAFKA_MESSAGE_BYTES)), MAX_MESSAGE_BYTES),
            "compact" in config.get("cleanup.policy", ""),
            allowed("before", "difference"),
            allowed("after", "difference"),
            "max.message.bytes" not in config,
        )

    @property
    def room(self) -> int:
        """For one record's key, value and headers."""
        return self.message_bytes - FRAMING_BYTES

    def times(self, now_ms: float) -> tuple[float, float]:
        """The open range of safe timestamps. Half is kept for slow commits and skewed clocks."""
        return max(-1, now_ms - self.past_ms / 2), now_ms + self.future_ms / 2


class WriteLimits(NamedTuple):
    """Of the topics that a transaction writes to. Without link events, `links` is `replies`."""

    requests: TopicLimits
    replies: TopicLimits
    dead_letters: TopicLimits
    journal: TopicLimits
    links: TopicLimits


class LimitSearch:
    """Closes in on limits that the settings do not show, from what the broker has refused."""

    def __init__(self) -> None:
        self._stated: WriteLimits | None = None
        self._assumed: WriteLimits | None = None

    def limits(self, stated: WriteLimits) -> WriteLimits:
        """A changed setting explains a refusal, or ends its cause, so the search starts again."""
        if self._assumed is None or stated != self._stated:
            self._stated = self._assumed = stated
        elif self._assumed != stated:
            _log.warning(
                "the broker refused a record that the topics' settings allow, so lower limits are "
                "assumed until a restart; grant DescribeConfigs, and check client_settings"
            )
        return self._assumed

    def learn(self, error: BrokerError) -> None:
        if (assumed := self._assumed) is None:
            return
        if isinstance(error, TooLargeError):
            some_hidden = any(topic.hidden for topic in assumed)
            self._assumed = WriteLimits(
                *(_halved(topic) if topic.hidden or not some_hidden else topic for topic in assumed)
            )
        elif isinstance(error, RecordRefusedError):
            self._assumed = WriteLimits(
                *(topic._replace(needs_key=True, past_ms=0, future_ms=0) for topic in assumed)
            )


def _halved(topic: TopicLimits) -> TopicLimits:
    half = min(topic.message_bytes // 2, _KAFKA_MESSAGE_BYTES)
    return topic._replace(message_bytes=min(topic.message_bytes, max(half, _LEAST_MESSAGE_BYTES)))


def message_size(key: bytes | None, value: bytes | None, headers: Headers | None) -> int:
    """The bytes that count against a topic's limit, but for the framing of the record itself."""
    size = len(key or b"") + len(value or b"")
    for name, content in headers or ():
        size += len(name.encode(errors="replace")) + len(content or b"") + _HEADER_FRAMING_BYTES
    return size
