"""The lines of a snapshot: one network's whole state. docs/state.md explains them to operators.

Each line ends with a `check`: the CRC-32 of all the compact lines so far, without their checks.
"""

from typing import Any

from msgspec import Raw, Struct

VERSION = 1


class TopicPlace(Struct, frozen=True):
    """The first request that the state does not hold."""

    topic: str
    topic_id: str
    partition: int
    offset: int


class _Line(Struct, tag_field="type", omit_defaults=True, kw_only=True, gc=False):
    check: str = ""


class Head(_Line, tag="snapshot"):
    """The first line."""

    version: int
    network: str
    policy: str
    sequence: int
    active_requests: int
    time: str | None
    place: TopicPlace | None


class Value(_Line, tag="value"):
    """A named part of the state, such as the outages and the clock, or the policy's values."""

    name: str
    value: Any = None
    base64: bytes | None = None


class Load(_Line, tag="load"):
    """A loaded resource. Its load is the exact sum of the parts."""

    resource: str
    load: float
    requests: int
    parts: list[float]


class Active(_Line, tag="active"):
    """A request as it was asked, and its current reply. Text stands in for any other content."""

    slot: int
    id: str
    request: Any
    reply: Raw


class Finished(Active, tag="finished"):
    """An id that is remembered. Of a long request, only a digest is."""


class End(_Line, tag="end"):
    """The last line."""


Line = Head | Value | Load | Active | Finished | End
