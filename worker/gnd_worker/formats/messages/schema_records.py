"""A record that a schema shaped, as the fields of a request."""

import json
import re
from contextlib import suppress
from typing import Any

from gnd_worker.model.requests import REQUEST_MODELS

_AVRO_TYPES = ("string", "boolean", "int", "long", "float", "double", "array", "map")
MAY_HAVE_UNIONS = re.compile(rb'\{\s*"(?:%b)"' % "|".join(_AVRO_TYPES).encode()).search
# In these the user chooses the names, so {"double": 2} may mean what it says.
_OPEN_MAPS = ("weights", "metadata")


def request_of(record: dict[str, Any]) -> dict[str, Any]:
    """One schema serves every kind, so the fields of the other kinds are there, but empty."""
    fields = {name: value for name, value in record.items() if value not in (None, [], {})}
    # Avro has no type for any JSON object, so the object may come as text.
    if isinstance(fields.get("metadata"), str):
        with suppress(ValueError, RecursionError):
            fields["metadata"] = json.loads(fields["metadata"])
    return fields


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
