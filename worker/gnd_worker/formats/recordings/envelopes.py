"""Kafka records as tools save them, each a message with its key, headers and position.

`gnd record`, kcat, rpk and web consoles write JSON objects. `kafka-console-consumer` prints
columns.
"""

import json
import re
from base64 import b64decode, b64encode
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

import msgspec

from gnd_worker.formats.files.documents import refuse_newer
from gnd_worker.formats.files.source import MAX_ITEM_BYTES, Source, filled_lines
from gnd_worker.formats.messages.wrappers import is_wrapper, unwrapped
from gnd_worker.formats.recordings.batches import MessageBatch, Record, batch_of
from gnd_worker.formats.recordings.tick_times import units_a_second

RECORD_VERSION = 1
_MARK = "gnd_record"
_REQUEST_FIELDS = frozenset({"kind", "source", "target", "demand", "terminals", "options"})
_TIME_FIELDS = ("timestamp_ms", "timestamp", "ts")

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


def record_line(record: Record) -> bytes:
    """One line, with its end, that `read_recording` reads back as the same record."""
    fields = {
        _MARK: RECORD_VERSION,
        "partition": record.partition,
        "offset": record.offset,
        "timestamp_ms": record.timestamp_ms,
        "key": _written(record.key),
        "headers": [[name, _written(value)] for name, value in record.headers],
        "value": _written(record.value),
    }
    return msgspec.json.encode(fields) + b"\n"


def parsed_object(item: bytes) -> dict[str, Any] | None:
    """The JSON object in `item`, if it is one. Bytes that are not UTF-8 survive in its strings."""
    try:
        try:
            value = msgspec.json.decode(item)
        except (msgspec.DecodeError, UnicodeDecodeError):
            # kcat copies a message's bytes into its JSON, whatever they are.
            value = json.loads(item.decode(errors="surrogateescape"), strict=False)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def is_envelope(fields: dict[str, Any]) -> bool:
    """Whether an object is a record around a message, and not itself a request."""
    names = {name.lower() for name in fields}
    if _MARK in names:
        return True
    if names & _REQUEST_FIELDS or is_wrapper(fields):
        return False
    has_value = bool(names & {"value", "payload"})
    if "id" in names:
        return has_value and "offset" in names
    return has_value or {"partition", "offset"} <= names


def record_in(item: bytes, file: str) -> Record:
    """The record that `item` describes. Anything else is passed on as a message."""
    fields = parsed_object(item)
    if fields is None or not is_envelope(fields):
        return Record(item)
    refuse_newer(fields.get(_MARK), RECORD_VERSION, file)
    fields = {name.lower(): value for name, value in fields.items()}
    decode = _read_back if _MARK in fields else _dumped
    time = next((fields[name] for name in _TIME_FIELDS if name in fields), None)
    try:
        return Record(
            decode(next((fields[n] for n in ("value", "payload", "content") if n in fields), None)),
            decode(fields.get("key")),
            tuple((str(name), decode(value)) for name, value in _pairs(fields.get("headers"))),
            _whole(time) if _MARK in fields else _time(time),
            _whole(fields.get("partition", fields.get("partitionid"))),
            _whole(fields.get("offset")),
        )
    except (ValueError, TypeError, KeyError, RecursionError):
        return Record(item)


def _written(data: bytes | None) -> object:
    try:
        return None if data is None else data.decode()
    except UnicodeDecodeError:
        return {"base64": b64encode(data or b"").decode()}


def _read_back(value: Any) -> bytes | None:
    if isinstance(value, str):
        return value.encode()
    return None if value is None else b64decode(value["base64"], validate=True)


def _dumped(value: Any) -> bytes | None:
    """The bytes behind a string, an object, or an object with a payload."""
    has_payload = isinstance(value, dict) and "payload" in value and "id" not in value
    if has_payload and not is_wrapper(value):
        if value.get("isPayloadNull") or value.get("encoding") == "null":
            return None
        if value.get("encoding") in ("binary", "base64") and isinstance(value["payload"], str):
            return b64decode(value["payload"], validate=True)
        value = value["payload"]
    if value is None:
        return None
    if not isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).encode(errors="surrogateescape")
    if value.startswith("\0") and value[5:6] == "{" and not value[:5].isascii():
        # Tools write a schema id's high bytes as Latin-1, as they are, or as U+FFFD.
        frame = bytes(0 if char == "\ufffd" else ord(char) & 0xFF for char in value[:5])
        return frame + value[5:].encode(errors="surrogateescape")
    return value.encode(errors="surrogateescape")


def _pairs(headers: Any) -> list[tuple[Any, Any]]:
    """Headers come as a map, a list of objects or pairs, or kcat's flat list."""
    if isinstance(headers, dict):
        return list(headers.items())
    if not isinstance(headers, list) or not headers:
        return []
    if isinstance(headers[0], dict):
        return [
            (each.get("key", each.get("name")), each.get("value"))
            for each in headers
            if isinstance(each, dict)
        ]
    if isinstance(headers[0], list):
        return [(name, value) for name, value in headers]
    return list(zip(headers[::2], headers[1::2], strict=False))


def _whole(value: object) -> int | None:
    if isinstance(value, str) and value.isdecimal():
        return int(value)
    return value if type(value) is int and value >= 0 else None


def _time(value: object) -> int | None:
    if not isinstance(value, str) or value.isdecimal():
        # Kafka's own unit is the millisecond, so a small number is not taken for seconds.
        number = _whole(value)
        return number and number * 1000 // max(units_a_second(number), 1000)
    try:
        time = datetime.fromisoformat(value)
    except ValueError:
        return None
    return round(time.replace(tzinfo=time.tzinfo or UTC).timestamp() * 1000)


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
            record = _console_record(line, columns, has_headers)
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


def _console_record(line: bytes, columns: Columns, has_headers: bool) -> Record | None:
    """None if the line lacks the dump's columns."""
    labels = _LABELLED[columns.separator].match(line)
    if labels is None or bool(labels.end()) != columns.has_labels:
        return None
    if not columns.has_labels and _is_message(line):
        return Record(line)
    *before, value = line[labels.end() :].split(columns.separator, columns.unlabelled)
    if len(before) < columns.unlabelled:
        return None
    headers = _console_headers(before.pop(0)) if has_headers else ()
    key = before[0] if before else _NULL
    time, partition, offset = (int(n) if n and int(n) >= 0 else None for n in labels.groups())
    return Record(_or_none(value), _or_none(key), headers, time, partition, offset)


def _console_headers(cell: bytes) -> tuple[tuple[str, bytes | None], ...]:
    if cell == _NO_HEADERS:
        return ()
    # A comma that no name follows belongs to a value, as in W3C's tracestate.
    pairs = (pair.partition(b":") for pair in re.split(rb",(?=[^,:]*:)", cell))
    return tuple((name.decode(errors="replace"), _or_none(value)) for name, _, value in pairs)


def _shows_headers(sample: list[bytes], columns: Columns) -> bool:
    """Whether a lone unlabelled column looks like headers rather than keys."""
    records = (_console_record(line, columns, has_headers=False) for line in sample)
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
