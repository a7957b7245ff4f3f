"""Any recording that users bring, told apart by content. docs/formats.md lists the forms."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec

from gnd_worker.formats.files.column_choices import (
    RECORDING_ONLY,
    column_choices,
    say_choices_unused,
)
from gnd_worker.formats.files.hints import Hints
from gnd_worker.formats.files.lines import MAX_ITEM_BYTES, filled_lines
from gnd_worker.formats.files.source import Source, open_source
from gnd_worker.formats.files.text import decode_document
from gnd_worker.formats.recordings.batches import MessageBatch, Record, batch_of
from gnd_worker.formats.recordings.console_dump import CLOSING_LINE, Columns, read_console_dump
from gnd_worker.formats.recordings.envelopes import record_in, record_line
from gnd_worker.formats.recordings.json_items import read_items
from gnd_worker.formats.recordings.json_repair import JsonRepair
from gnd_worker.formats.recordings.recording_form import first_lines, is_telling, recording_form
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_MESSAGE_BYTES

log = logging.getLogger(__name__)

__all__ = ["MessageBatch", "Record", "batch_of", "read_recording", "record_line"]

_NOISE = re.compile(CLOSING_LINE.pattern + rb"|```\w*\s*|// .*")


def read_recording(
    source: str | Path,
    *,
    columns: Sequence[str] = (),
    unit: str | None = None,
    latency_unit: str | None = None,
    series: bool = False,
) -> Iterator[MessageBatch]:
    """Stream a file, or standard input for `-`. Raises `InputError` if it cannot be read at all.

    `unit` and `latency_unit` are the network's, to which a table's numbers are converted.
    """
    hints = Hints(column_choices(columns), None, unit, latency_unit, series)
    with open_source(source) as file:
        if file.is_workbook():
            from gnd_worker.formats.recordings.request_table import request_sheet

            file = request_sheet(file, hints)
        start = file.peek(lambda start: is_telling(start, hints))
        form = recording_form(start, False, hints) or recording_form(start, True, hints)
        if form is None and b"{" not in start and start.strip() and len(start) <= MAX_ITEM_BYTES:
            raise InputError(f"{file.name}: {_why_no_form(start, hints)}")
        if form is None or isinstance(form, str | Columns):
            if series and start.strip():
                raise InputError(f"{file.name}: --series is for a table, and this is none")
            say_choices_unused(hints.columns, RECORDING_ONLY, file.name)
        if form is None or form in ("lines", "envelopes"):
            lines = _read_lines(
                file, JsonRepair(file, start, hints), are_envelopes=form == "envelopes"
            )
            yield from _with_cuts_explained(lines, file.name)
        elif form == "items":
            yield from _with_cuts_explained(
                read_items(file, JsonRepair(file, start, hints)), file.name
            )
        elif isinstance(form, Columns):
            yield from read_console_dump(file, form, first_lines(start, is_whole=True))
        elif isinstance(form, str):
            yield _read_document(file, form, unit)
        else:
            from gnd_worker.formats.recordings.request_table import read_table

            yield from read_table(file, form, start, hints)


def _why_no_form(start: bytes, hints: Hints) -> str:
    from gnd_worker.formats.tables.heading import why_no_heading

    text = start.decode(errors="replace")
    first = quoted(text.strip().partition("\n")[0][:200])
    return why_no_heading(text.split("\n"), "request row", hints.columns) or (
        f"no requests found in what starts with {first}; give JSON, a Kafka dump, SNDlib demands,"
        " or a table with a heading such as id,source,target,demand"
    )


def _read_lines(file: Source, repair: JsonRepair, *, are_envelopes: bool) -> Iterator[MessageBatch]:
    for lines, numbers in filled_lines(file, _NOISE):
        if are_envelopes:
            yield batch_of([record_in(line, file.name) for line in lines], file.progress, numbers)
        else:
            yield MessageBatch(repair.mended(lines), numbers, "line", file.progress)


def _with_cuts_explained(batches: Iterator[MessageBatch], file: str) -> Iterator[MessageBatch]:
    """What was cut short is no longer JSON, but that is not its fault. It starts its batch."""
    for batch in batches:
        if batch.values and len(batch.values[0]) > MAX_ITEM_BYTES // 2:
            batch.explained = (0,)
            text = "%s, %s: over the limit of %s bytes a message; split it"
            log.warning(text, file, batch.place(0), f"{MAX_MESSAGE_BYTES:,}")
        yield batch


def _read_document(file: Source, form: str, unit: str | None) -> MessageBatch:
    """The demands or terminals that come with a network."""
    from gnd_worker.formats.files import xml_document
    from gnd_worker.formats.networks.readers import sndlib, stp

    requests = None
    if form == "stp":
        requests = [(1, stp.parse_stp(decode_document(file.whole(), file), file.name).request())]
    elif form == "sndlib":
        requests = sndlib.parse_native(decode_document(file.whole(), file), file.name).requests(
            unit
        )
    elif form == "xml" and (root := xml_document.parse_xml(file.whole(), file)).tag == "network":
        requests = sndlib.parse_tree(root, file.name).requests(unit)
    if requests is None:
        what = "XML, but not SNDlib's" if form == "xml" else "a network"
        raise InputError(f"{file.name}: this is {what}; give a recording of requests in its place")
    values = [msgspec.json.encode(request) for _, request in requests]
    numbers = [number for number, _ in requests]
    return MessageBatch(values, numbers, "line" if form == "sndlib" else "item", 1.0)
