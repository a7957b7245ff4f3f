"""From Kafka records to messages that the engine reads: the part that needs headers or a schema."""

from collections.abc import Sequence
from pathlib import Path

from gnd_worker.formats.messages.registry import RegistryAwayError, SchemaRegistry
from gnd_worker.formats.messages.wire_format import WireFormat
from gnd_worker.formats.messages.wrappers import Headers, with_event_id

__all__ = ["MessageDecoder", "RegistryAwayError"]


class MessageDecoder:
    """Making one does no I/O. It keeps the schemas that it has fetched."""

    def __init__(
        self, registry_url: str | None = None, ca_file: Path | None = None, timeout: float = 10
    ) -> None:
        self._wire = None
        if registry_url:
            self._wire = WireFormat(SchemaRegistry(registry_url, ca_file, timeout))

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
        return self._wire.as_json(values, headers) if self._wire else values
