"""What `kafka-console-consumer` prints, with any of its columns."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from gnd_worker.formats.files.lines import MAX_ITEM_BYTES, filled_lines
from gnd_worker.formats.files.source import Source
from gnd_worker.formats.messages.wrappers import unwrapped
from gnd_worker.formats.recordings.batches import MessageBatch, Record, batch_of
from gnd_worker.formats.recordings.envelopes import parsed_object

CLOSING_LINE = re.compile(rb"Processed a total of \d+ messages\s*|% Reached end of topic .*")
_NULL = b"null"
_NO_HEADERS = b"NO_HEADERS"
# Tab is the default, and the others are the usual values of `key.separator`.
_SEPARATORS = (b"\t", b" | ", b"|", b":")
_LABELLED = {
    separator: re.compile(
        rb"(?:(?:(?:CreateTime|LogAppendTime):(-?\d{1,19})|NO_TIMESTAMP)SEP)?"
        rb"(?:Partition:(\d{1,10})SEP)?(?:Offset:(\d{1,19})SEP)?"
        rb"(?:(?:Delivery|Epoch):\w+SEP)*".replace(b"SEP", re.escape(separator))
    )
    for separator in _SEPARATORS
}


class Columns(NamedTuple):
    """The labelled columns name themselves. Headers and key do not, so they are counted."""

    separator: bytes
    has_labels: bool
    unlabelled: int


VALUES_ALONE = Columns(b"\t", False, 0)


def columns_of(line: bytes) -> Columns | None:
    """The columns before a JSON object that ends the line, if it has any."""
    if b"{" not in line:
        return None
    for separator in _SEPARATORS:
        labels = _LABELLED[separator].match(line)
        rest = line[labels.end() :] if labels else line
        has_labels = len(rest) < len(line)
        for unlabelled in range(3):
            *before, value = rest.split(separator, unlabelled)
            is_broken_json = separator != b"\t" and any(b'"' in cell for cell in before)
            has_message = _is_message(value) or (has_labels and value == b"{")
            if len(before) == unlabelled and has_message and not is_broken_json:
                return Columns(separator, has_labels, unlabelled)
    return None


def read_console_dump(
    source: Source, columns: Columns, sample: list[bytes]
) -> Iterator[MessageBatch]:
    """`sample` is the dump's first lines."""
    has_headers = columns.unlabelled == 2 or _shows_headers(sample, columns)
    records: list[Record] = []
    numbers: list[int] = []
    for lines, line_numbers in filled_lines(source, CLOSING_LINE):
        for number, line in zip(line_numbers, lines, strict=True):
            record = _record(line, columns, has_headers)
            if record is None and records and _is_unfinished(records[-1], columns):
                value = b"\n".join((records[-1].value or b"", line))
                records[-1] = records[-1]._replace(value=value)
                continue
            records.append(record or Record(line))
            numbers.append(number)
        done = len(records) - bool(records and _is_unfinished(records[-1], columns))
        if done:
            yield batch_of(records[:done], source.progress, numbers[:done])
        records, numbers = records[done:], numbers[done:]
    if records:
        yield batch_of(records, source.progress, numbers)


def _record(line: bytes, columns: Columns, has_headers: bool) -> Record | None:
    """None if the line lacks the dump's columns."""
    labels = _LABELLED[columns.separator].match(line)
    if labels is None or bool(labels.end()) != columns.has_labels:
        return None
    if not columns.has_labels and _is_message(line):
        return Record(line)
    *before, value = line[labels.end() :].split(columns.separator, columns.unlabelled)
    if len(before) < columns.unlabelled:
        return None
    headers = _headers(before.pop(0)) if has_headers else ()
    key = before[0] if before else _NULL
    time, partition, offset = (int(n) if n and int(n) >= 0 else None for n in labels.groups())
    return Record(_or_none(value), _or_none(key), headers, time, partition, offset)


def _headers(cell: bytes) -> tuple[tuple[str, bytes | None], ...]:
    if cell == _NO_HEADERS:
        return ()
    # A comma that no name follows belongs to a value, as in W3C's tracestate.
    pairs = (pair.partition(b":") for pair in re.split(rb",(?=[^,:]*:)", cell))
    return tuple((name.decode(errors="replace"), _or_none(value)) for name, _, value in pairs)


def _shows_headers(sample: list[bytes], columns: Columns) -> bool:
    """Whether a lone unlabelled column looks like headers rather than keys."""
    records = (_record(line, columns, has_headers=False) for line in sample)
    looks = Counter(
        bool(record.key and re.match(rb"NO_HEADERS$|[\w.-]+:", record.key))
        for record in records
        if record
    )
    return looks[True] > 0 and not looks[False]


def _is_unfinished(record: Record, columns: Columns) -> bool:
    """A message with line breaks goes on in the lines that follow, which only labels show."""
    value = record.value or b""
    if not columns.has_labels or not value.startswith((b"{", b"\0")):
        return False
    return len(value) < MAX_ITEM_BYTES // 100 and not _is_message(value)


def _is_message(value: bytes) -> bool:
    return parsed_object(unwrapped(value)) is not None


def _or_none(cell: bytes) -> bytes | None:
    return None if cell.rstrip(b" ") == _NULL else cell
