"""Kafka records as JSON objects: from `gnd record`, kcat, rpk and web consoles."""

import json
from base64 import b64decode, b64encode
from datetime import UTC, datetime
from typing import Any

import msgspec

from gnd_worker.formats.files.json_document import refuse_newer
from gnd_worker.formats.messages.wrappers import is_wrapper
from gnd_worker.formats.recordings.batches import Record

RECORD_VERSION = 1
_MARK = "gnd_record"
_REQUEST_FIELDS = frozenset({"kind", "source", "target", "demand", "terminals", "options"})
_TIME_FIELDS = ("timestamp_ms", "timestamp", "ts")


def record_line(record: Record) -> bytes:
    """One line, with its end, that `read_recording` reads back as the same record."""
    fields = {
        _MARK: RECORD_VERSION,
        "partition": record.partition,
        "offset": record.offset,
        "timestamp_ms": record.timestamp_ms,
        "key": _written(record.key),
        "headers": [[name, _written(value)] for name, value in record.headers],
        "value": _written(record.value),
    }
    return msgspec.json.encode(fields) + b"\n"


def parsed_object(item: bytes) -> dict[str, Any] | None:
    """The JSON object in `item`, if it is one. Bytes that are not UTF-8 survive in its strings."""
    try:
        try:
            value = msgspec.json.decode(item)
        except (msgspec.DecodeError, UnicodeDecodeError):
            # kcat copies a message's bytes into its JSON, whatever they are.
            value = json.loads(item.decode(errors="surrogateescape"), strict=False)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def is_envelope(fields: dict[str, Any]) -> bool:
    """Whether an object is a record around a message, and not itself a request."""
    names = {name.lower() for name in fields}
    if _MARK in names:
        return True
    if names & _REQUEST_FIELDS or is_wrapper(fields):
        return False
    has_value = bool(names & {"value", "payload"})
    if "id" in names:
        return has_value and "offset" in names
    return has_value or {"partition", "offset"} <= names


def record_in(item: bytes, file: str) -> Record:
    """The record that `item` describes. Anything else is passed on as a message."""
    fields = parsed_object(item)
    if fields is None or not is_envelope(fields):
        return Record(item)
    refuse_newer(fields.get(_MARK), RECORD_VERSION, file)
    fields = {name.lower(): value for name, value in fields.items()}
    decode = _read_back if _MARK in fields else _dumped
    try:
        return Record(
            decode(next((fields[n] for n in ("value", "payload", "content") if n in fields), None)),
            decode(fields.get("key")),
            tuple((str(name), decode(value)) for name, value in _pairs(fields.get("headers"))),
            _time(next((fields[name] for name in _TIME_FIELDS if name in fields), None)),
            _whole(fields.get("partition", fields.get("partitionid"))),
            _whole(fields.get("offset")),
        )
    except (ValueError, TypeError, KeyError, RecursionError):
        return Record(item)


def _written(data: bytes | None) -> object:
    try:
        return None if data is None else data.decode()
    except UnicodeDecodeError:
        return {"base64": b64encode(data or b"").decode()}


def _read_back(value: Any) -> bytes | None:
    if isinstance(value, str):
        return value.encode()
    return None if value is None else b64decode(value["base64"], validate=True)


def _dumped(value: Any) -> bytes | None:
    """The bytes behind a string, an object, or an object with a payload."""
    has_payload = isinstance(value, dict) and "payload" in value and "id" not in value
    if has_payload and not is_wrapper(value):
        if value.get("isPayloadNull") or value.get("encoding") == "null":
            return None
        if value.get("encoding") in ("binary", "base64") and isinstance(value["payload"], str):
            return b64decode(value["payload"], validate=True)
        value = value["payload"]
    if value is None:
        return None
    if not isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).encode(errors="surrogateescape")
    if value.startswith("\0") and value[5:6] == "{" and not value[:5].isascii():
        # Tools write a schema id's high bytes as Latin-1, as they are, or as U+FFFD.
        frame = bytes(0 if char == "\ufffd" else ord(char) & 0xFF for char in value[:5])
        return frame + value[5:].encode(errors="surrogateescape")
    return value.encode(errors="surrogateescape")


def _pairs(headers: Any) -> list[tuple[Any, Any]]:
    """Headers come as a map, a list of objects or pairs, or kcat's flat list."""
    if isinstance(headers, dict):
        return list(headers.items())
    if not isinstance(headers, list) or not headers:
        return []
    if isinstance(headers[0], dict):
        return [
            (each.get("key", each.get("name")), each.get("value"))
            for each in headers
            if isinstance(each, dict)
        ]
    if isinstance(headers[0], list):
        return [(name, value) for name, value in headers]
    return list(zip(headers[::2], headers[1::2], strict=False))


def _whole(value: object) -> int | None:
    if isinstance(value, str) and value.isdecimal():
        return int(value)
    return value if type(value) is int and value >= 0 else None


def _time(value: object) -> int | None:
    if not isinstance(value, str) or value.isdecimal():
        return _whole(value)
    try:
        time = datetime.fromisoformat(value)
    except ValueError:
        return None
    return round(time.replace(tzinfo=time.tzinfo or UTC).timestamp() * 1000)
