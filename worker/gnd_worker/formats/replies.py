"""A file of replies: JSON lines, or a table if its name asks for one."""

from collections.abc import Callable
from pathlib import Path

import msgspec

from gnd_worker.formats.tables.writing import delimiter_for, table_text
from gnd_worker.model.replies import Reply

_COLUMNS = [*(field for field in Reply.model_fields if field != "error"), "error", "message"]


def reply_encoder(path: str | Path) -> Callable[[list[bytes]], bytes]:
    """Turns each run of JSON replies into the file's next bytes. The first has any heading."""
    delimiter = delimiter_for(path)
    if delimiter is None:
        return lambda replies: b"\n".join([*replies, b""])
    headings = [_COLUMNS]

    def encode(replies: list[bytes]) -> bytes:
        text = table_text([*headings, *map(_row, replies)], delimiter)
        headings.clear()
        return text.encode()

    return encode


def _row(reply: bytes) -> list[object]:
    fields = msgspec.json.decode(reply)
    error = fields.get("error", {})
    fields |= {"error": error.get("code"), "message": error.get("message")}
    return [fields.get(column) for column in _COLUMNS]
