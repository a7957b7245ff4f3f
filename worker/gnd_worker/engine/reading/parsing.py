"""From a message's bytes to its id, its fields and its network. This module loads without numba."""

import json
from collections.abc import Collection
from typing import Any, NamedTuple

import msgspec

from gnd_worker.formats.messages.wrappers import MAX_SEARCHED_BYTES, Undecodable, unwrapped
from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import quoted
from gnd_worker.model.fields import id_text
from gnd_worker.model.limits import (
    MAX_ID_LENGTH,
    MAX_MESSAGE_BYTES,
    MAX_METADATA_BYTES,
    MAX_NESTING,
)
from gnd_worker.model.requests import DEFAULT_KIND, REQUEST_MODELS
from gnd_worker.model.ticks import TICK


class UnreadableError(Exception):
    """A message can have no reply: no id can be read from it, or it is a faulty tick."""


class ParsedMessage(NamedTuple):
    """A message with a readable id, not yet checked further. A tick has the empty id."""

    id: str
    fields: dict[str, Any]
    body: bytes

    @property
    def given_kind(self) -> object:
        kind = self.fields.get("kind")
        return DEFAULT_KIND if kind is None else kind

    @property
    def kind(self) -> str:
        """The kind as a metric label, so never the user's own text."""
        kind = self.given_kind
        return kind if isinstance(kind, str) and kind in REQUEST_MODELS else "unknown"


class _Address(msgspec.Struct, gc=False):
    network: str | int | float | None = None


_decode_address = msgspec.json.Decoder(_Address).decode


def parse_message(message: bytes) -> ParsedMessage:
    """Raises `UnreadableError` with the cause and the mend."""
    if isinstance(message, Undecodable):
        raise UnreadableError(message.cause)
    body = unwrapped(message)
    if len(body) > MAX_SEARCHED_BYTES:
        raise UnreadableError(too_long(body))
    try:
        fields = _decode(body)
    except UnreadableError:
        if message[:1] != b"\0" or body.lstrip()[:1] == b"{":
            raise
        mend = "if it is Avro or Protobuf, set --schema-registry"
        raise UnreadableError(f"not valid JSON after a schema id; {mend}") from None
    if not isinstance(fields, dict):
        raise UnreadableError('not a JSON object; send one object such as {"id": ...} a message')
    if fields.get("kind") == TICK:
        return ParsedMessage("", fields, body)
    if "id" not in fields:
        near = [name for name in fields if name.strip().casefold() in ("id", "request_id")]
        mend = f"rename {quoted(near[0])} to 'id'" if near else "add one, unique to the request"
        raise UnreadableError(f"no 'id' field; {mend}")
    request_id = id_text(fields["id"])
    if not isinstance(request_id, str) or not request_id or not is_unicode(request_id):
        raise UnreadableError(f"'id' is {quoted(request_id)}; make it text or a whole number")
    if len(request_id) > MAX_ID_LENGTH:
        raise UnreadableError(f"'id' is over the limit of {MAX_ID_LENGTH} characters; shorten it")
    return ParsedMessage(request_id, fields, body)


def _decode(body: bytes) -> object:
    try:
        try:
            return msgspec.json.decode(body)
        except msgspec.DecodeError:
            # This parser reads NaN and 1e999, so that their sender gets a reply.
            return json.loads(body.decode())
    except UnicodeDecodeError:
        raise UnreadableError("not valid UTF-8; send JSON encoded as UTF-8") from None
    except json.JSONDecodeError as error:
        cause = f"{error.msg.removesuffix(' at')} at character {error.pos + 1}"
        raise UnreadableError(f"not valid JSON ({cause}); send one JSON object a message") from None
    except RecursionError:
        raise UnreadableError(
            f"nested over the limit of {MAX_NESTING} levels; flatten it"
        ) from None
    except ValueError:
        raise UnreadableError("a number has thousands of digits; shorten it") from None


def is_unicode(text: str) -> bool:
    return text.isascii() or not any("\ud800" <= character <= "\udfff" for character in text)


def too_long(body: bytes) -> str:
    return f"{len(body):,} bytes, over the limit of {MAX_MESSAGE_BYTES:,}; split the request"


def addressee(message: bytes, served: Collection[str]) -> str | None:
    """The served network that a message is for, if any."""
    try:
        return network_named(_decode_address(unwrapped(message)).network, served)
    except (ValueError, RecursionError):
        try:
            return network_named(parse_message(message).fields.get("network"), served)
        except UnreadableError:
            return None


def network_named(named: object, served: Collection[str]) -> str | None:
    """The served network that a request's `network` field means, if any."""
    if named is None:
        return next(iter(served)) if len(served) == 1 else None
    name = id_text(named)
    return name if isinstance(name, str) and name in served else None


def encode_metadata(metadata: dict[str, Any]) -> bytes:
    """Raises `Rejection` if it cannot come back on a reply."""
    try:
        text = msgspec.json.encode(metadata)
    except (ValueError, RecursionError):
        cause = "'metadata' is not valid Unicode JSON"
        raise Rejection("invalid_request", f"{cause}; mend its text") from None
    if len(text) > MAX_METADATA_BYTES:
        cause = f"'metadata' has {len(text):,} bytes, over the limit of {MAX_METADATA_BYTES:,}"
        raise Rejection("too_large", f"{cause}; shorten it")
    return text


def echo_of(metadata: object) -> msgspec.Raw | None:
    """What a reply echoes of a message's `metadata`: nothing, unless it is valid."""
    try:
        return msgspec.Raw(encode_metadata(metadata)) if type(metadata) is dict else None
    except Rejection:
        return None
