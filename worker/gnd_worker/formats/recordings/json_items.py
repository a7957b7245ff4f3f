"""Requests in JSON files as people and converters write them: split into items, and mended.

Only plain requests are mended: a recording of a topic holds exactly what the worker saw.
"""

import json
import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec

from gnd_worker.formats.files.cells import Numerals
from gnd_worker.formats.files.documents import as_strict_json
from gnd_worker.formats.files.hints import Hints
from gnd_worker.formats.files.source import MAX_ITEM_BYTES, LineDecoder, Source, is_utf8
from gnd_worker.formats.files.units import split_cell
from gnd_worker.formats.recordings.batches import MessageBatch, Record, batch_of
from gnd_worker.formats.recordings.envelopes import record_in
from gnd_worker.formats.recordings.request_cells import SHAPES, RequestUnits, cell_value
from gnd_worker.model.limits import MAX_MESSAGE_BYTES

log = logging.getLogger(__name__)

# With the closing lines of Kafka's tools, and byte-order marks from joined files.
_BETWEEN = re.compile(r"(?:[ \t\r\n,\x1a]+|\xef\xbb\xbf|(?:%|//) [^\n]*\n|```\w*)*+")
_NEXT_ON_A_LINE = re.compile(r"[,}]\s*(?=\{)")
_AFTER_STRAY_TEXT = re.compile(r"\n|,\s*(?=\{)")
# A value cut by the end of a block fails within this distance of it, unless it is a string.
_LONGEST_WORD = 16
_LOOK_BACK = 256
_BATCH_ITEMS = 4096
# Only where a value ends matters here, so numbers stay text.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str)

# Mistakes are typed in a short file, or made by a program throughout. So after this many clean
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
        self._units = RequestUnits(source.name, hints)
        self._count = 0
        self._has_mistakes = False
        self._has_said = False

    def mended(self, messages: list[bytes]) -> list[bytes]:
        """The same messages, in the same order."""
        looked_at = len(messages) if self._has_mistakes else max(0, CLEAN_ENOUGH - self._count)
        self._count += len(messages)
        if looked_at:
            mended = list(map(self._mended, messages[:looked_at]))
            self._has_mistakes |= mended != messages[:looked_at]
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
            fields = msgspec.json.decode(as_strict_json(text).rstrip(" \t,"))
        except (ValueError, RecursionError):
            return message
        typed = {field: self._typed(field, fields[field]) for field in _TYPED if field in fields}
        if fields | typed == fields:
            return as_strict_json(text).rstrip(" \t,").encode()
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
                return self._units.convert(field, Numerals(",").read(text), unit)
            return cell_value(field, value.strip(), Numerals(","))
        return value


def read_items(source: Source, repair: JsonRepair) -> Iterator[MessageBatch]:
    """A broken item is passed on as it is, and reading goes on at the next one."""
    splitter = _Splitter()
    number = 1
    for items in splitter.runs(source.blocks):
        for start in range(0, len(items), _BATCH_ITEMS):
            run = items[start : start + _BATCH_ITEMS]
            records = [_record(item, source.name, repair) for item in run]
            yield batch_of(records, source.progress, range(number, number + len(records)), "item")
            number += len(records)
    if splitter.in_array and not splitter.is_skipping:
        log.warning("%s: the array is never closed, so the file may be cut short", source.name)


def _record(item: bytes, file: str, repair: JsonRepair) -> Record:
    record = record_in(item, file)
    return Record(repair.mended([item])[0]) if record.value is item else record


def first_value_end(data: bytes) -> int | None:
    """Where the JSON value that starts `data` ends, if it is whole."""
    try:
        return _DECODER.raw_decode(data.decode("latin-1"))[1]
    except (ValueError, RecursionError):
        return None


class _Splitter:
    """Works on Latin-1 text, which is the bytes themselves, so a bad byte harms one item only."""

    def __init__(self) -> None:
        self.in_array = False
        self._text = ""
        self._at = 0
        self._skip_to: re.Pattern[str] | None = None

    @property
    def is_skipping(self) -> bool:
        """Whether the rest of an item that was too long is being passed over."""
        return self._skip_to is not None

    def runs(self, blocks: Iterator[bytes]) -> Iterator[list[bytes]]:
        for block in blocks:
            kept = max(0, self._at - _LOOK_BACK)
            self._text = self._text[kept:] + block.decode("latin-1")
            self._at -= kept
            yield list(self._items(is_last=False))
        yield list(self._items(is_last=True))

    def _items(self, *, is_last: bool) -> Iterator[bytes]:
        text = self._text
        if self._skip_to:
            found = self._skip_to.search(text, self._at)
            self._at = found.end() if found else max(self._at, len(text) - _LOOK_BACK)
            if not found:
                return
            self._skip_to = None
        while True:
            between = _BETWEEN.match(text, self._at)
            start = self._at = between.end() if between else self._at
            if start == len(text):
                return
            if text[start] == ("]" if self.in_array else "["):
                self.in_array = not self.in_array
                self._at += 1
                continue
            end = self._end_of_item(start, is_last)
            if end is None:
                return
            self._at = end
            yield text[start:end].rstrip(" \t\r\n,").encode("latin-1")
            if self._skip_to:
                return

    def _end_of_item(self, start: int, is_last: bool) -> int | None:
        """None if only more input can tell."""
        text = self._text
        failed_at, is_cut = start, False
        try:
            end = _DECODER.scan_once(text, start)[1]  # type: ignore[attr-defined]
            if end < len(text) or text[start] in '{["' or is_last:
                return int(end)
            is_cut = True
        except json.JSONDecodeError as error:
            failed_at, is_cut = error.pos, error.msg.startswith("Unterminated")
        except StopIteration as error:
            failed_at = error.value
        except RecursionError:
            pass
        is_cut = is_cut or failed_at > len(text) - _LONGEST_WORD
        following = self._next_item_pattern(start)
        if is_last or not is_cut:
            origin = max(start, failed_at - 2) if following is _NEXT_ON_A_LINE else start
            if found := following.search(text, origin):
                return found.end()
        if is_last:
            is_closed = self.in_array and text.rstrip().endswith("]")
            return max(start + 1, text.rfind("]")) if is_closed else len(text)
        if len(text) - start > MAX_ITEM_BYTES:
            self._skip_to = following
            return len(text) - _LOOK_BACK
        return None

    def _next_item_pattern(self, start: int) -> re.Pattern[str]:
        """Items that start a line are indented alike, and what they hold is indented more."""
        if self._text[start] != "{":
            return _AFTER_STRAY_TEXT
        _, line_end, indent = self._text[max(0, start - _LOOK_BACK) : start].rpartition("\n")
        if indent.strip(" \t") or (not line_end and self.in_array):
            return _NEXT_ON_A_LINE
        return re.compile(rf"\n{indent}(?=\{{)")


def _is_clean(data: bytes) -> bool:
    try:
        _CLEAN.decode(data if data.isascii() else data.decode())
    except (ValueError, RecursionError):
        return False
    return True
