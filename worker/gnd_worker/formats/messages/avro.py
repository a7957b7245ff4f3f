"""Avro records as the fields of a request."""

import json
from collections.abc import Callable, Mapping
from io import BytesIO
from typing import Any

import fastavro


def avro_reader(schema: str, referenced: Mapping[str, str]) -> Callable[[bytes], Any]:
    """Reads by the writer's own schema, so any record with a request's field names will do."""
    named: dict[str, Any] = {}
    for text in referenced.values():
        fastavro.parse_schema(json.loads(text), named)
    parsed = fastavro.parse_schema(json.loads(schema), named)

    def read(body: bytes) -> Any:
        if parsed == "bytes":
            # Confluent's serializers write this one type without its length.
            return body
        stream = BytesIO(body)
        record = fastavro.schemaless_reader(stream, parsed, None)
        if stream.tell() < len(body):
            raise ValueError("bytes are left over")
        return record

    return read
