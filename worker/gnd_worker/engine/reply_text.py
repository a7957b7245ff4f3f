"""Replies as bytes: compact JSON in UTF-8, with fields in the order of `model.replies.Reply`."""

from collections.abc import Mapping
from typing import Any

import msgspec

from gnd_worker.model.errors import Rejection
from gnd_worker.model.limits import MAX_METADATA_BYTES

_encode = msgspec.json.Encoder().encode
# Quotes in a string are escaped, so these can only be fields.
_DEMAND, METADATA_FIELD = b',"demand":', b',"metadata":'


class StoredShare(msgspec.Struct):
    share: float
    resources: list[str]


class StoredReply(msgspec.Struct):
    """What is read back from an earlier reply."""

    status: str
    resources: list[str] = []
    backup: dict[str, list[str]] | None = None
    shares: list[StoredShare] = []
    demand: float | None = None
    """Only once the request has been resized."""

    def place_fields(self) -> dict[str, object]:
        """Where the request is, for the reply to a release or a resize."""
        shared = dict.fromkeys(name for part in self.shares for name in part.resources)
        fields: dict[str, object] = {"resources": self.resources or list(shared)}
        return fields if self.backup is None else {**fields, "backup": self.backup}


decode_reply = msgspec.json.Decoder(StoredReply).decode


def encode_reply(fields: Mapping[str, object]) -> bytes:
    return _encode(fields)


def extended(reply: bytes, fields: Mapping[str, object]) -> bytes:
    """The reply with these fields at its end."""
    return reply[:-1] + b"," + _encode(fields)[1:] if fields else reply


def with_demand(reply: bytes, demand: float) -> bytes:
    """A resized request's stored reply ends in its demand, as its message cannot change."""
    return b"%b%b%b}" % (reply[: _demand_at(reply)], _DEMAND, _encode(demand))


def demand_of(reply: bytes) -> float | None:
    """What `with_demand` put there."""
    return float(reply[at + len(_DEMAND) : -1]) if (at := _demand_at(reply)) >= 0 else None


def _demand_at(reply: bytes) -> int:
    """-1 if it has none. A demand within the metadata does not count."""
    return -1 if reply.endswith(b"}}") else reply.rfind(_DEMAND)


def with_metadata(reply: bytes, text: bytes) -> bytes:
    """Like `extended`, for metadata that is JSON already."""
    return b"%b%b%b}" % (reply[:-1], METADATA_FIELD, text)


def metadata_of(reply: bytes) -> bytes:
    """The JSON that a stored reply echoes, or nothing."""
    at = reply.find(METADATA_FIELD)
    return reply[at + len(METADATA_FIELD) : _demand_at(reply)] if at >= 0 else b""


def as_duplicate(reply: bytes) -> bytes:
    return reply[:-1] + b',"duplicate":true}'


def error_fields(rejection: Rejection) -> dict[str, object]:
    # A message may quote text with half a surrogate pair, which UTF-8 cannot hold.
    message = rejection.message.encode(errors="backslashreplace").decode()
    return {"error": {"code": rejection.code, "message": message}}


def encode_metadata(metadata: dict[str, Any]) -> bytes:
    """Raises `Rejection` if it cannot come back on a reply."""
    try:
        text = _encode(metadata)
    except (ValueError, RecursionError):
        cause = "'metadata' is not valid Unicode JSON"
        raise Rejection("invalid_request", f"{cause}; mend its text") from None
    if len(text) > MAX_METADATA_BYTES:
        cause = f"'metadata' has {len(text):,} bytes, over the limit of {MAX_METADATA_BYTES:,}"
        raise Rejection("too_large", f"{cause}; shorten it")
    return text


def metadata_field(given: object) -> dict[str, object]:
    """What a reply echoes of a message's `metadata`: nothing, unless it is valid."""
    try:
        return {"metadata": msgspec.Raw(encode_metadata(given))} if type(given) is dict else {}
    except Rejection:
        return {}
