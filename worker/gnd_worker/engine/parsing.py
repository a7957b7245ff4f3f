"""From a message's bytes to its id, its fields and its network. This module loads without numba."""

import json
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import msgspec

from gnd_worker.engine.reply_text import encode_reply, error_fields, metadata_field
from gnd_worker.engine.reports import Answers, Unreadable
from gnd_worker.formats.messages.wrappers import MAX_SEARCHED_BYTES, Undecodable, unwrapped
from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import did_you_mean, quoted
from gnd_worker.model.fields import id_text
from gnd_worker.model.limits import MAX_ID_LENGTH, MAX_MESSAGE_BYTES, MAX_NESTING
from gnd_worker.model.requests import DEFAULT_KIND, REQUEST_MODELS


class UnreadableError(Exception):
    """No id can be read from a message."""


class ParsedMessage(NamedTuple):
    """A message with a readable id, not yet checked further."""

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
    if "id" not in fields:
        near = [name for name in fields if name.strip().casefold() in ("id", "request_id")]
        mend = f"rename {quoted(near[0])} to 'id'" if near else "add one, unique to the request"
        raise UnreadableError(f"no 'id' field; {mend}")
    request_id = id_text(fields["id"])
    if not isinstance(request_id, str) or not request_id or not _is_unicode(request_id):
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


def _is_unicode(text: str) -> bool:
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


def refuse(messages: Sequence[bytes], served: Collection[str]) -> Answers:
    """The answers to messages that have no addressee."""
    answers = Answers(consumed=len(messages))
    for origin, message in enumerate(messages):
        try:
            refuse_network(parse_message(message), origin, served, answers)
        except UnreadableError as error:
            answers.unreadable.append(Unreadable(origin, str(error)))
    return answers


def refuse_network(
    parsed: ParsedMessage, origin: int, served: Collection[str], answers: Answers
) -> None:
    """Reject a request for a network that is not served. No network's state changes."""
    named = id_text(parsed.fields.get("network"))
    names = sorted(served)
    listing = ", ".join(map(quoted, names[:8])) + (", ..." if len(names) > 8 else "")
    fields: dict[str, object] = {"id": parsed.id}
    if named is None:
        message = f"several networks are served; add 'network', one of {listing}"
    else:
        mend = f"; use one of {listing}"
        if isinstance(named, str) and len(named) <= MAX_ID_LENGTH and _is_unicode(named):
            fields["network"] = named
            mend = did_you_mean(named, names, mend)
        message = f"no network {quoted(named)}{mend}"
    rejection = Rejection("unknown_network", message)
    metadata = metadata_field(parsed.fields.get("metadata"))
    reply = encode_reply({**fields, "status": "rejected", **error_fields(rejection), **metadata})
    answers.add(origin, parsed.id, reply, parsed.kind, "rejected")
    answers.errors[rejection.code] += 1
