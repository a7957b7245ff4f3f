"""A record that a schema shaped, as the fields of a request."""

import json
import re
from base64 import b64decode
from contextlib import suppress
from typing import Any

from gnd_worker.model.requests import REQUEST_MODELS

_AVRO_TYPES = ("string", "boolean", "int", "long", "float", "double", "array", "map")
MAY_HAVE_UNIONS = re.compile(rb'\{\s*"(?:%b)"' % "|".join(_AVRO_TYPES).encode()).search
# In these the user chooses the names, so {"double": 2} may mean what it says.
_OPEN_MAPS = ("weights", "metadata")
_MAX_DECIMAL_BYTES = 128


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


def with_connect_decimals(schema: Any, value: Any) -> Any:
    """Kafka Connect writes a Decimal as base64. What does not fit its schema stays as it is."""
    with suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
        if schema["type"] == "bytes" and schema["name"] == "org.apache.kafka.connect.data.Decimal":
            unscaled = b64decode(value, validate=True)
            return decimal_number(unscaled, int(schema["parameters"]["scale"])) if value else value
        if isinstance(value, list):
            return [with_connect_decimals(schema["items"], item) for item in value]
        if isinstance(value, dict):
            fields = {field["field"]: field for field in schema.get("fields", ())}
            return {
                name: with_connect_decimals(fields.get(name, schema.get("values")), item)
                for name, item in value.items()
            }
    return value


def from_avro_json(fields: dict[str, Any]) -> dict[str, Any]:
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
