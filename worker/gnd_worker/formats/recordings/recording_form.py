"""Tells a recording's form from its first lines. A bad line, even the first, does not mislead."""

import re
from collections import Counter
from typing import TYPE_CHECKING, Literal, TypeAlias

from gnd_worker.formats.files.documents import DocumentForm, document_form
from gnd_worker.formats.files.hints import Hints
from gnd_worker.formats.files.lines import MAX_ITEM_BYTES, split_lines
from gnd_worker.formats.recordings.console_dump import (
    CLOSING_LINE,
    VALUES_ALONE,
    Columns,
    columns_of,
)
from gnd_worker.formats.recordings.envelopes import is_envelope, parsed_object
from gnd_worker.formats.recordings.json_items import first_value_end

if TYPE_CHECKING:
    from gnd_worker.formats.tables.heading import Heading
    from gnd_worker.formats.tables.matrix import MatrixHeading

Form: TypeAlias = (
    "Literal['lines', 'envelopes', 'items'] | DocumentForm | Columns | Heading | MatrixHeading"
)

_SAMPLE_LINES = 200
_GIVE_UP_LINES = 5000


def is_telling(start: bytes, hints: Hints) -> bool:
    """Whether to stop waiting for more input. One good line is enough."""
    if len(start) > MAX_ITEM_BYTES or start.count(b"\n") > _GIVE_UP_LINES:
        return True
    return recording_form(start, False, hints) is not None


def first_lines(start: bytes, *, is_whole: bool) -> list[bytes]:
    """The sample to judge by."""
    return split_lines(start + b"\n" if is_whole else start)[:_SAMPLE_LINES]


def recording_form(start: bytes, is_whole: bool, hints: Hints) -> "Form | None":
    """None if `start` does not tell. `json` is a network."""
    start = start.removeprefix(b"\xef\xbb\xbf")
    text = re.sub(rb"\A(```\w*\s*|// .*\s*)++", b"", start.lstrip())
    lines = [line for line in first_lines(text, is_whole=is_whole) if line.strip()]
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

    lines = first_lines(start, is_whole=is_whole)
    return table_form([_text(line) for line in lines], hints)


def _text(line: bytes) -> str:
    """Only a guess, for the heading: the rows are decoded with more care."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
