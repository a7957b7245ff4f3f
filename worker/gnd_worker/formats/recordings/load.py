"""Any recording that users bring, told apart by content. docs/formats.md lists the forms."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec

from gnd_worker.formats.files.lines import MAX_ITEM_BYTES, filled_lines
from gnd_worker.formats.files.source import Source, open_source
from gnd_worker.formats.files.text import decode_document
from gnd_worker.formats.recordings.batches import MessageBatch, Record, batch_of
from gnd_worker.formats.recordings.console_dump import CLOSING_LINE, Columns, read_console_dump
from gnd_worker.formats.recordings.envelopes import record_in, record_line
from gnd_worker.formats.recordings.json_items import read_items
from gnd_worker.formats.recordings.recording_form import first_lines, is_telling, recording_form
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

__all__ = ["MessageBatch", "Record", "batch_of", "read_recording", "record_line"]


def read_recording(
    source: str | Path,
    *,
    columns: Sequence[str] = (),
    unit: str | None = None,
    series: bool = False,
) -> Iterator[MessageBatch]:
    """Stream a file, or standard input for `-`. Raises `InputError` if it cannot be read at all."""
    with open_source(source) as file:
        start = file.peek(is_telling)
        form = recording_form(start, is_whole=False) or recording_form(start, is_whole=True)
        if form is None and b"{" not in start and start.strip() and len(start) <= MAX_ITEM_BYTES:
            first = start.strip().partition(b"\n")[0][:200].decode(errors="replace")
            raise InputError(
                f"{file.name}: no requests found in what starts with {quoted(first)}; give JSON, a"
                " Kafka dump, SNDlib demands, or CSV with a heading such as id,source,target,demand"
            )
        if form is None or form in ("lines", "envelopes"):
            yield from _read_lines(file, are_envelopes=form == "envelopes")
        elif form == "items":
            yield from read_items(file)
        elif isinstance(form, Columns):
            yield from read_console_dump(file, form, first_lines(start, is_whole=True))
        elif isinstance(form, str):
            yield _read_document(file, form)
        else:
            from gnd_worker.formats.recordings.request_table import read_request_table

            yield from read_request_table(file, form, start)


def _read_lines(file: Source, *, are_envelopes: bool) -> Iterator[MessageBatch]:
    for lines, numbers in filled_lines(file, CLOSING_LINE):
        if are_envelopes:
            yield batch_of([record_in(line, file.name) for line in lines], file.progress, numbers)
        else:
            yield MessageBatch(lines, numbers, "line", file.progress)


def _read_document(file: Source, form: str) -> MessageBatch:
    """The demands or terminals that come with a network."""
    from gnd_worker.formats.files import xml_document
    from gnd_worker.formats.networks import sndlib, stp

    requests = None
    if form == "stp":
        requests = [(1, stp.parse_stp(decode_document(file.whole(), file), file.name).request())]
    elif form == "sndlib":
        requests = sndlib.parse_native(decode_document(file.whole(), file), file.name).requests()
    elif form == "xml" and (root := xml_document.parse_xml(file.whole(), file)).tag == "network":
        requests = sndlib.parse_tree(root, file.name).requests()
    if requests is None:
        what = "XML, but not SNDlib's" if form == "xml" else "a network"
        raise InputError(f"{file.name}: this is {what}; give a recording of requests in its place")
    values = [msgspec.json.encode(request) for _, request in requests]
    numbers = [number for number, _ in requests]
    return MessageBatch(values, numbers, "line" if form == "sndlib" else "item", 1.0)
