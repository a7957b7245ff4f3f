"""From Kafka records to messages that the engine reads: the part that needs headers or a schema.

An Avro or Protobuf value names its schema in its first five bytes, or in a header.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any
from uuid import UUID

from gnd_worker.formats.messages.registry import RegistryAwayError, SchemaError, SchemaRegistry
from gnd_worker.formats.messages.wrappers import (
    FRAME_BYTES,
    MAX_SEARCHED_BYTES,
    Headers,
    Undecodable,
    json_bytes,
    request_fields,
    request_of,
    with_event_id,
)
from gnd_worker.model.errors import InputError

__all__ = ["MessageDecoder", "RegistryAwayError", "schema_named"]

_ID_HEADER = "__value_schema_id"
_GUID_FRAME_BYTES = 17
_MAX_SCHEMAS = 1000

_Reader = Callable[[bytes], Any]


class MessageDecoder:
    """Making one does no I/O. It keeps the schemas that it has fetched."""

    def __init__(
        self, registry_url: str | None = None, ca_file: Path | None = None, timeout: float = 10
    ) -> None:
        self._registry = SchemaRegistry(registry_url, ca_file, timeout) if registry_url else None
        self._readers: dict[int | str, _Reader | None] = {}
        if registry_url and not all(map(find_spec, ("fastavro", "grpc_tools", "google.type"))):
            raise InputError(
                "--schema-registry needs the `registry` extra; pip install 'gnd-worker[registry]'"
            )

    def requests(
        self, values: list[bytes | None], headers: Sequence[Headers | None]
    ) -> list[bytes | None]:
        """One for each value. A bad one comes back in a form that the engine calls unreadable.

        Raises `RegistryAwayError`, after which the same call may be repeated.
        """
        values = self.as_json(values, headers)
        if not any(headers):
            return values
        pairs = zip(values, headers, strict=True)
        return [with_event_id(value, own) if value and own else value for value, own in pairs]

    def as_json(
        self, values: list[bytes | None], headers: Sequence[Headers | None]
    ) -> list[bytes | None]:
        """Only Avro and Protobuf values change. Raises `RegistryAwayError`."""
        if self._registry is None:
            return values
        # An unknown schema is asked for once a call: it may be registered later.
        unusable: dict[int | str, str] = {}
        pairs = zip(values, headers, strict=True)
        return [value and self._as_json(value, own, unusable) for value, own in pairs]

    def _as_json(self, value: bytes, headers: Headers | None, unusable: dict[Any, str]) -> bytes:
        named = schema_named(value, headers)
        if named is None:
            return value
        schema_id, body = named
        if schema_id not in self._readers and schema_id not in unusable:
            try:
                self._learn(schema_id)
            except SchemaError as error:
                unusable[schema_id] = f"cannot use schema {schema_id}: {error}"
        if schema_id in unusable:
            return Undecodable.because(value, unusable[schema_id])
        read = self._readers[schema_id]
        if read is None:
            return value
        try:
            return json_bytes(_request(read(body)))
        except Exception as error:  # The libraries raise many types for bytes that do not fit.
            cause = str(error)[:150] or "it ends too soon"
            return Undecodable.because(value, f"it does not fit schema {schema_id} ({cause})")

    def _learn(self, schema_id: int | str) -> None:
        from gnd_worker.formats.messages.protobuf import protobuf_reader

        assert self._registry is not None
        schema = self._registry.schema(schema_id)
        make = {"AVRO": _avro_reader, "PROTOBUF": protobuf_reader}.get(schema.type or "AVRO")
        reader = None
        if make:
            used = {name: each.text for name, each in self._registry.referenced(schema).items()}
            try:
                reader = make(schema.text, used)
            except OSError:
                raise
            except Exception as error:
                raise SchemaError(f"it is not valid ({str(error)[:150]})") from None
        if len(self._readers) >= _MAX_SCHEMAS:
            del self._readers[next(iter(self._readers))]
        self._readers[schema_id] = reader


def schema_named(value: bytes, headers: Headers | None) -> tuple[int | str, bytes] | None:
    """The schema's id and the bytes that it describes. None for JSON, which needs no schema."""
    frame = headers and next((v for name, v in reversed(headers) if name == _ID_HEADER), None)
    data = frame + value if frame else value
    if len(data) > MAX_SEARCHED_BYTES:
        return None
    named: tuple[int | str, bytes]
    if data[:1] == b"\0" and len(data) >= FRAME_BYTES:
        named = int.from_bytes(data[1:FRAME_BYTES], signed=True), data[FRAME_BYTES:]
    elif frame and frame[0] == 1 and len(frame) >= _GUID_FRAME_BYTES:
        named = str(UUID(bytes=frame[1:_GUID_FRAME_BYTES])), data[_GUID_FRAME_BYTES:]
    else:
        return None
    may_be_json = value.rstrip()[-1:] in b'}"'
    return None if may_be_json and request_fields(value) is not None else named


def _request(record: Any) -> dict[str, Any]:
    """A schema may also be of plain text or bytes, which then hold JSON."""
    if isinstance(record, str | bytes):
        record = request_fields(record.encode() if isinstance(record, str) else record)
    if not isinstance(record, dict):
        raise ValueError("it is no record of request fields")
    return request_of(record)


def _avro_reader(schema: str, referenced: Mapping[str, str]) -> Callable[[bytes], Any]:
    """Reads by the writer's own schema, so any record with a request's field names will do."""
    import fastavro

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
