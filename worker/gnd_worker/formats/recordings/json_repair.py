"""Mends requests in JSON files as people and converters write them.

Only for files of plain requests: a recording of a topic holds exactly what the worker saw.
"""

import logging
from contextlib import suppress
from typing import Any

import msgspec

from gnd_worker.formats.files.hints import Hints
from gnd_worker.formats.files.json_document import without_slips
from gnd_worker.formats.files.numerals import Numerals
from gnd_worker.formats.files.source import Source
from gnd_worker.formats.files.text import LineDecoder, is_utf8
from gnd_worker.formats.files.units import split_cell
from gnd_worker.formats.recordings.request_cells import SHAPES, Gauges, cell_value
from gnd_worker.model.limits import MAX_MESSAGE_BYTES

log = logging.getLogger(__name__)

# Slips come from a hand, in a short file, or from a program, throughout. So after this many clean
# messages only the encoding is checked, which keeps long recordings fast.
CLEAN_ENOUGH = 10_000
_TYPES: dict[str, Any] = {
    "number": float,
    "count": float,
    "switch": bool,
    "numbers": dict[str, float],
}
_TYPED = {field: _TYPES[shape] for field, shape in SHAPES.items() if shape in _TYPES}
_CLEAN = msgspec.json.Decoder(
    msgspec.defstruct("Clean", [(f, kind | None, None) for f, kind in _TYPED.items()], gc=False)
)


class JsonRepair:
    """Mends trailing commas, numbers as text and Windows-1252. All else is left as it is."""

    def __init__(self, source: Source, sample: bytes, hints: Hints) -> None:
        self._name = source.name
        self._decoder = LineDecoder(source, sample)
        self._gauges = Gauges(source.name, hints)
        self._count = 0
        self._has_slips = False
        self._has_said = False

    def mended(self, messages: list[bytes]) -> list[bytes]:
        """The same messages, in the same order."""
        looked_at = len(messages) if self._has_slips else max(0, CLEAN_ENOUGH - self._count)
        self._count += len(messages)
        if looked_at:
            mended = list(map(self._mended, messages[:looked_at]))
            self._has_slips |= mended != messages[:looked_at]
            return mended + self.mended(messages[looked_at:]) if messages[looked_at:] else mended
        # Only a run's first line can have grown over many blocks.
        if len(messages[0]) <= MAX_MESSAGE_BYTES and is_utf8(b"".join(messages)):
            return messages
        return [each if is_utf8(each) else self._mended(each) for each in messages]

    def _mended(self, message: bytes) -> bytes:
        if len(message) > MAX_MESSAGE_BYTES or not message.lstrip().startswith(b"{"):
            return message
        if _is_clean(message):
            return message
        try:
            text = self._decoder.decode(message)
            fields = msgspec.json.decode(without_slips(text).rstrip(" \t,"))
        except (ValueError, RecursionError):
            return message
        typed = {field: self._typed(field, fields[field]) for field in _TYPED if field in fields}
        if fields | typed == fields:
            return without_slips(text).rstrip(" \t,").encode()
        if not self._has_said:
            self._has_said = True
            log.warning(
                "%s: numbers in quotes are read as numbers; a worker refuses them", self._name
            )
        return msgspec.json.encode(fields | typed)

    def _typed(self, field: str, value: object) -> object:
        shape = SHAPES[field]
        if isinstance(value, dict) and shape == "numbers":
            return {name: self._typed("demand", number) for name, number in value.items()}
        if not isinstance(value, str) or shape == "numbers":
            return value
        if shape == "switch":
            return {"true": True, "false": False}.get(value.lower(), value)
        text, unit = split_cell(value.strip())
        with suppress(ValueError):
            if unit and shape == "number":
                return self._gauges.convert(field, Numerals(",").read(text), unit)
            return cell_value(field, value.strip(), Numerals(","))
        return value


def _is_clean(data: bytes) -> bool:
    try:
        _CLEAN.decode(data if data.isascii() else data.decode())
    except (ValueError, RecursionError):
        return False
    return True
