"""The items of a JSON array, or objects one after another, in bounded memory."""

import json
import logging
import re
from collections.abc import Iterator

from gnd_worker.formats.files.lines import MAX_ITEM_BYTES
from gnd_worker.formats.files.source import Source
from gnd_worker.formats.recordings.batches import MessageBatch, Record, batch_of
from gnd_worker.formats.recordings.envelopes import record_in
from gnd_worker.formats.recordings.json_repair import JsonRepair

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
