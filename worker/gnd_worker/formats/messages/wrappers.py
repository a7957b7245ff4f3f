"""What frameworks and schemas put around a request's JSON. Nothing here does I/O."""

import json
import re
from base64 import b64decode
from codecs import BOM_UTF8
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import msgspec

from gnd_worker.model.limits import MAX_MESSAGE_BYTES
from gnd_worker.model.requests import REQUEST_MODELS

Headers = Sequence[tuple[str, bytes | None]]

FRAME_BYTES = 5
# A longer message is not even searched for an id.
MAX_SEARCHED_BYTES = 16 * MAX_MESSAGE_BYTES
MAX_WRAPPERS = 8
_BEFORE_TEXT = b' \t\r\n"'
# CloudEvents' Kafka binding has the underscore. Bridges from HTTP and AMQP keep their own prefix.
_EVENT_PREFIXES = ("ce_", "ce-", "cloudevents_", "cloudevents:")

_AVRO_TYPES = ("string", "boolean", "int", "long", "float", "double", "array", "map")
_MAY_HAVE_UNIONS = re.compile(rb'\{\s*"(?:%b)"' % "|".join(_AVRO_TYPES).encode()).search
# In these the user chooses the names, so {"double": 2} may mean what it says.
_OPEN_MAPS = ("weights", "metadata")
_MAX_DECIMAL_BYTES = 128


class Undecodable(bytes):
    """A message's own bytes, with the reason that no request can be read from them."""

    cause: str

    @classmethod
    def because(cls, message: bytes, cause: str) -> "Undecodable":
        marked = cls(message)
        marked.cause = cause
        return marked


def unwrapped(message: bytes) -> bytes:
    """The request in a message, as JSON. What is no wrapper, or a broken one, stays as it is.

    The wrappers, in any nesting: Confluent's frame of five bytes, a byte-order mark, a JSON string,
    Kafka Connect's envelope, a structured CloudEvent, and the types in Avro's JSON.
    """
    body = _unframed(message)
    if not _may_be_wrapped(body) or len(body) > MAX_SEARCHED_BYTES:
        return body
    outer = _parsed(body)
    inner = _innermost(outer, MAX_WRAPPERS)
    return body if inner is outer or not isinstance(inner, dict) else _json_or(inner, body)


def with_event_id(message: bytes, headers: Headers | None) -> bytes:
    """A binary CloudEvent has its id in a header. It serves a request that has none of its own."""
    event_id = _event_id(headers or ())
    if event_id is None or isinstance(message, Undecodable) or len(message) > MAX_SEARCHED_BYTES:
        return message
    fields = request_fields(message)
    if fields is None or fields.get("id") is not None:
        return message
    return _json_or(_named(fields, event_id), message)


def request_fields(message: bytes) -> dict[str, Any] | None:
    """The JSON object in a message, inside any wrappers."""
    fields = _innermost(_parsed(_unframed(message)), MAX_WRAPPERS)
    return fields if isinstance(fields, dict) else None


def is_wrapper(fields: dict[str, Any]) -> bool:
    """No valid request is one: only a kind of the user's own may have such fields."""
    return fields.keys() == {"schema", "payload"} or (
        "specversion" in fields and "kind" not in fields
    )


def json_bytes(fields: dict[str, Any]) -> bytes:
    """NaN stays NaN, to be rejected: as null it would pass for an absent field."""
    text = json.dumps(fields, ensure_ascii=False, separators=(",", ":"), default=_as_json)
    return text.encode(errors="backslashreplace")


def _may_be_wrapped(body: bytes) -> bool:
    """Spares plain messages a second parse."""
    if body[:1] in _BEFORE_TEXT or b'"payload"' in body or b'"specversion"' in body:
        return True
    return body.rfind(b"{") > 0 and _MAY_HAVE_UNIONS(body) is not None


def _unframed(message: bytes) -> bytes:
    if message[:1] == b"\0":
        return message[FRAME_BYTES:]
    return message.removeprefix(BOM_UTF8)


def _innermost(value: object, depth: int) -> object:
    if depth == 0:
        return value
    if isinstance(value, str):
        return _innermost(_parsed(value.removeprefix("\ufeff")), depth - 1)
    if not isinstance(value, dict):
        return value
    if not is_wrapper(value):
        return _from_avro_json(value)
    if "specversion" in value:
        return _event_data(value, depth - 1)
    schema, payload = value["schema"], value["payload"]
    if isinstance(schema, dict) and schema.get("type") == "bytes":
        return _innermost(_from_base64(payload), depth - 1)
    return _innermost(_with_connect_decimals(schema, payload), depth - 1)


def _event_data(event: dict[str, Any], depth: int) -> dict[str, Any]:
    given = event.get("data")
    data = _innermost(_from_base64(event.get("data_base64")) if given is None else given, depth)
    # The event's id is enough to tell the sender that its data is no request.
    fields = data if isinstance(data, dict) else {"data": given}
    return fields if fields.get("id") is not None else _named(fields, event.get("id"))


def _named(fields: dict[str, Any], event_id: object) -> dict[str, Any]:
    return fields if event_id is None else fields | {"id": event_id}


def _event_id(headers: Headers) -> str | None:
    for name, value in reversed(headers):
        if value and name[-2:].lower() == "id" and name[:-2].lower() in _EVENT_PREFIXES:
            return value.decode(errors="surrogateescape")
    return None


def _from_base64(text: Any) -> object:
    try:
        return _parsed(_unframed(b64decode(text)))
    except (ValueError, TypeError):
        return None


def _parsed(text: bytes | str) -> object:
    try:
        try:
            return msgspec.json.decode(text)
        except (msgspec.DecodeError, UnicodeEncodeError):
            # This parser reads NaN and 1e999, so that their sender gets a reply.
            return json.loads(text if isinstance(text, str) else text.decode())
    except (ValueError, RecursionError):
        return None


def _json_or(fields: dict[str, Any], otherwise: bytes) -> bytes:
    try:
        return json_bytes(fields)
    except RecursionError:
        return otherwise


def _as_json(value: object) -> object:
    """Avro's decimals, times, UUIDs and bytes."""
    return float(value) if isinstance(value, Decimal) else msgspec.to_builtins(value)


def request_of(record: dict[str, Any]) -> dict[str, Any]:
    """One schema serves every kind, so the fields of the other kinds are there, but empty."""
    fields = {name: value for name, value in record.items() if value not in (None, [], {})}
    # Avro has no type for any JSON object, so the object may come as text.
    if isinstance(fields.get("metadata"), str):
        with suppress(ValueError, RecursionError):
            fields["metadata"] = json.loads(fields["metadata"])
    return fields


def decimal_number(unscaled: bytes, scale: int) -> float:
    """A decimal as Java writes it. With no scale it is an integer, so it can be an id."""
    if len(unscaled) > _MAX_DECIMAL_BYTES:
        raise ValueError("a decimal is too long")
    digits = int.from_bytes(unscaled, signed=True)
    return float(f"{digits}e{-scale}") if scale else digits


def _with_connect_decimals(schema: Any, value: Any) -> Any:
    """Kafka Connect writes a Decimal as base64. What does not fit its schema stays as it is."""
    with suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
        if schema["type"] == "bytes" and schema["name"] == "org.apache.kafka.connect.data.Decimal":
            unscaled = b64decode(value, validate=True)
            return decimal_number(unscaled, int(schema["parameters"]["scale"])) if value else value
        if isinstance(value, list):
            return [_with_connect_decimals(schema["items"], item) for item in value]
        if isinstance(value, dict):
            fields = {field["field"]: field for field in schema.get("fields", ())}
            return {
                name: _with_connect_decimals(fields.get(name, schema.get("values")), item)
                for name, item in value.items()
            }
    return value


def _from_avro_json(fields: dict[str, Any]) -> dict[str, Any]:
    """Avro's console tools print an optional value with its type, as in {"string": "Paris"}.

    The same object comes back if it is not written so. No valid request is.
    """
    kind = fields.get("kind")
    if isinstance(kind, str) and kind not in REQUEST_MODELS:
        return fields
    if all(_bare(value) is value for name, value in fields.items() if name not in _OPEN_MAPS):
        return fields
    record = {name: _bare(value) for name, value in fields.items()}
    if isinstance(metadata := record.get("metadata"), dict):
        record["metadata"] = {name: _bare(value) for name, value in metadata.items()}
    return request_of(record)


def _bare(value: Any) -> Any:
    if isinstance(value, dict) and len(value) == 1 and next(iter(value)) in _AVRO_TYPES:
        return next(iter(value.values()))
    return value
