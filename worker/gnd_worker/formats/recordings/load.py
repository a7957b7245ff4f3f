"""Any recording that users bring. docs/formats.md lists the forms.

The form is told from the first lines. A bad line, even the first, does not mislead.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

import msgspec

from gnd_worker.formats.files.columns import RECORDING_ONLY, column_choices, say_choices_unused
from gnd_worker.formats.files.documents import DocumentForm, document_form, parse_xml
from gnd_worker.formats.files.hints import EarlierTables, Hints
from gnd_worker.formats.files.source import (
    MAX_ITEM_BYTES,
    Source,
    filled_lines,
    is_utf8,
    open_source,
    split_lines,
)
from gnd_worker.formats.recordings.batches import MessageBatch, batch_of
from gnd_worker.formats.recordings.envelopes import (
    CLOSING_LINE,
    VALUES_ALONE,
    Columns,
    columns_of,
    is_envelope,
    parsed_object,
    read_console_dump,
    record_in,
)
from gnd_worker.formats.recordings.json_items import JsonRepair, first_value_end, read_items
from gnd_worker.formats.recordings.tick_times import with_ticks_in_seconds
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_MESSAGE_BYTES

if TYPE_CHECKING:
    from gnd_worker.formats.tables.matrix import MatrixHeading
    from gnd_worker.formats.tables.table import Heading
    from gnd_worker.model.network import Network

log = logging.getLogger(__name__)

__all__ = ["MessageBatch", "read_recording"]

_NOISE = re.compile(CLOSING_LINE.pattern + rb"|```\w*\s*|// .*")

Form: TypeAlias = (
    "Literal['lines', 'envelopes', 'items'] | DocumentForm | Columns | Heading | MatrixHeading"
)

_SAMPLE_LINES = 200
_GIVE_UP_LINES = 5000


def read_recording(
    source: str | Path,
    *,
    columns: Sequence[str] = (),
    unit: str | None = None,
    latency_unit: str | None = None,
    series: bool = False,
    network: "Network | None" = None,
    earlier: EarlierTables | None = None,
    clock: float | None = None,
) -> Iterator[MessageBatch]:
    """Stream a file, or standard input for `-`. Raises `InputError` if it cannot be read at all.

    `unit` and `latency_unit` are the network's, to which a table's numbers are converted.
    """
    hints = Hints(
        column_choices(columns), None, unit, latency_unit, series, network, earlier, clock
    )
    with open_source(source) as file:
        if file.is_workbook():
            from gnd_worker.formats.recordings.request_table import request_sheet

            file = request_sheet(file, hints)
        start = file.peek(lambda start: _is_enough(start, hints))
        form = _form_of(start, False, hints) or _form_of(start, True, hints)
        if form is None and b"{" not in start and start.strip() and len(start) <= MAX_ITEM_BYTES:
            raise InputError(f"{file.name}: {_why_no_form(start, hints)}")
        if form is None or isinstance(form, str | Columns):
            if series and start.strip():
                raise InputError(f"{file.name}: --series is for a table, and this is none")
            say_choices_unused(hints.columns, RECORDING_ONLY, file.name)
        if form is None or form in ("lines", "envelopes", "items"):
            yield from with_ticks_in_seconds(_read_json(file, form, JsonRepair(file, start, hints)))
        elif isinstance(form, Columns):
            yield from read_console_dump(file, form, _first_lines(start, is_whole=True))
        elif isinstance(form, str):
            yield _read_document(file, form, unit)
        else:
            from gnd_worker.formats.recordings.request_table import read_table

            yield from read_table(file, form, start, hints)


def _why_no_form(start: bytes, hints: Hints) -> str:
    from gnd_worker.formats.tables.table import why_no_heading

    text = start.decode(errors="replace")
    first = quoted(text.strip().partition("\n")[0][:200])
    return why_no_heading(text.split("\n"), "request row", hints.columns) or (
        f"no requests found in what starts with {first}; give JSON, a Kafka dump, SNDlib demands,"
        " or a table with a heading such as id,source,target,demand"
    )


def _read_json(file: Source, form: "Form | None", repair: JsonRepair) -> Iterator[MessageBatch]:
    batches = read_items(file, repair) if form == "items" else _read_lines(file, form, repair)
    for batch in batches:
        # A message that was cut for its length starts its batch, and would be called broken JSON.
        if batch.values and len(batch.values[0]) > MAX_ITEM_BYTES // 2:
            batch.explained = (0,)
            text = "%s, %s: over the limit of %s bytes a message; split it"
            log.warning(text, file.name, batch.place(0), f"{MAX_MESSAGE_BYTES:,}")
        yield batch


def _read_lines(file: Source, form: "Form | None", repair: JsonRepair) -> Iterator[MessageBatch]:
    for lines, numbers in filled_lines(file, _NOISE):
        if form == "envelopes":
            yield batch_of([record_in(line, file.name) for line in lines], file.progress, numbers)
        else:
            yield MessageBatch(repair.mended(lines), numbers, "line", file.progress)


def _read_document(file: Source, form: str, unit: str | None) -> MessageBatch:
    """The demands or terminals that come with a network."""
    from gnd_worker.formats.networks.readers import instances

    if form in ("sndlib", "stp"):
        requests = instances.parse_text(file.text(), form, file.name).requests(unit)
    elif form == "xml" and (root := parse_xml(file)).tag == "network":
        requests = instances.parse_tree(root, file.name).requests(unit)
    else:
        what = "XML, but not SNDlib's" if form == "xml" else "a network"
        raise InputError(f"{file.name}: this is {what}; give a recording of requests in its place")
    values = [msgspec.json.encode(request) for _, request in requests]
    numbers = [number for number, _ in requests]
    return MessageBatch(values, numbers, "line" if form == "sndlib" else "item", 1.0)


def _is_enough(start: bytes, hints: Hints) -> bool:
    """Whether to stop waiting for more input. One good line is enough."""
    if len(start) > MAX_ITEM_BYTES or start.count(b"\n") > _GIVE_UP_LINES:
        return True
    return _form_of(start, False, hints) is not None


def _first_lines(start: bytes, *, is_whole: bool) -> list[bytes]:
    """The sample to judge by."""
    return split_lines(start + b"\n" if is_whole else start)[:_SAMPLE_LINES]


def _form_of(start: bytes, is_whole: bool, hints: Hints) -> "Form | None":
    """None if `start` does not tell. `json` is a network."""
    start = start.removeprefix(b"\xef\xbb\xbf")
    text = re.sub(rb"\A(```\w*\s*|// .*\s*)++", b"", start.lstrip())
    lines = [line for line in _first_lines(text, is_whole=is_whole) if line.strip()]
    votes = Counter(form for line in lines if (form := _line_form(line)))
    if _is_network(text):
        return "json"
    if _is_array(text, lines) or _is_run_of_objects(text, lines, votes.total()):
        return "items"
    if 2 * votes.total() <= len(lines) and (other := _other_form(start, is_whole, hints)):
        return other
    if not votes:
        return None
    form = votes.most_common(1)[0][0]
    is_from_console = form == "lines" and CLOSING_LINE.search(text[-200:])
    return VALUES_ALONE if is_from_console else form


def _line_form(line: bytes) -> "Form | None":
    fields = parsed_object(line[5:] if line.startswith(b"\0") else line)
    if fields is None:
        return columns_of(line)
    if line.startswith(b"\t") and not is_envelope(fields):
        # kcat prints nothing for a null key.
        return Columns(b"\t", has_labels=False, unlabelled=1)
    return "envelopes" if is_envelope(fields) else "lines"


def _is_network(text: bytes) -> bool:
    """One object alone, with a list of links or nodes, that is no request."""
    first = text[: first_value_end(text) or len(text)] if text.startswith(b"{") else b""
    is_alone = not text[len(first) :].strip()
    has_lists = re.search(rb'"(links|edges|nodes|resources)"\s*:\s*\[\s*\{', first)
    return bool(is_alone and has_lists and b'"kind"' not in first)


def _is_array(text: bytes, lines: list[bytes]) -> bool:
    if not re.match(rb"\[\s*[{\]]|\[\s*\n.*\n.*\{", text):
        return False
    if len(lines) < 2 or not _line_form(lines[1]):
        return True
    # A whole object on the second line: the first may be no more than a bad line.
    if len(lines) > 2 and _line_form(lines[2]):
        return False
    return lines[0].strip() == b"[" or lines[0].rstrip().endswith(b",")


def _is_run_of_objects(text: bytes, lines: list[bytes], good_lines: int) -> bool:
    """Objects that spread over lines, or share one."""
    end = first_value_end(text) if text.startswith(b"{") else None
    if end and b"\n" in text[:end]:
        return True
    if end and re.match(rb"[ \t]*\{|,\s*\{", text[end:]):
        return good_lines <= 1
    if good_lines and getattr(_line_form(lines[0]), "has_labels", False):
        return False
    lone_braces = sum(line.strip() in (b"{", b"}", b"},") for line in lines)
    return lone_braces > max(2, good_lines)


def _other_form(start: bytes, is_whole: bool, hints: Hints) -> "Form | None":
    form = document_form(start)
    if form not in (None, "json"):
        return form
    from gnd_worker.formats.recordings.request_table import table_form

    lines = _first_lines(start, is_whole=is_whole)
    # The encoding is only guessed, for the heading: the rows are decoded with more care.
    texts = [line.decode("utf-8" if is_utf8(line) else "cp1252", "replace") for line in lines]
    return table_form(texts, hints)
