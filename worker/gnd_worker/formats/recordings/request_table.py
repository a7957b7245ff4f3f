"""A recording as a table: a row for each request, bookings, a series, or a traffic matrix."""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

import msgspec

from gnd_worker.formats.files.columns import RECORDING_ONLY, fields_of, plain, require_chosen
from gnd_worker.formats.files.hints import Hints
from gnd_worker.formats.files.source import Source
from gnd_worker.formats.recordings.batches import MessageBatch
from gnd_worker.formats.recordings.bookings import are_bookings, read_bookings
from gnd_worker.formats.recordings.request_cells import SHAPES, RequestUnits
from gnd_worker.formats.recordings.request_rows import RequestRows, is_tick, pair_fields
from gnd_worker.formats.recordings.series import read_series, wide_heading
from gnd_worker.formats.tables.matrix import MatrixHeading, find_matrix, matrix_entries
from gnd_worker.formats.tables.table import Heading, Row, find_heading, split_cells
from gnd_worker.model.errors import InputError

log = logging.getLogger(__name__)

_ENOUGH = (
    {"source", "target"},
    {"source", "targets"},
    {"terminals"},
    {"options"},
    {"link", "up"},
    {"link", "drain"},
    {"id", "request"},
    {"request", "demand"},
    {"request", "ttl"},
)
_TIMES = ("time", "date", "start", "end", "duration")
_NODE_OR_TIME = ("start", "end", "t")
_SURELY_TIME = re.compile(r"\d\d?:\d\d\b.*|\d+[-/.]\d\d?[-/.]\d+([ T].*)?|1\d{9}(\d{3})*")


def table_form(lines: list[str], hints: Hints) -> Heading | MatrixHeading | None:
    """The heading, if these lines start a table of requests or of traffic."""
    heading = find_heading(lines, "request row", _is_enough, hints.columns)
    wide = wide_heading(lines, hints.columns)
    # Nodes named A and B head columns as a source and a target do.
    is_letters = heading is None or len(heading.fields.get("target", "")) == 1
    if wide and (
        heading is None or (hints.series and is_letters and "demand" not in heading.fields)
    ):
        return wide
    if matrix := find_matrix(lines, heading):
        return matrix
    if heading is None or _starts_at_times(heading, lines):
        heading = _circuits_heading(lines, hints) or heading
    return _disambiguated(heading, hints) if heading else None


def _starts_at_times(heading: Heading, lines: list[str]) -> bool:
    """Whether the column `start`, which was taken for the source, holds times."""
    name = heading.fields.get("source", "")
    if plain(name) != "start":
        return False
    rows = (split_cells(line, heading.separator) or [] for line in lines[heading.line :][:20])
    at = heading.names.index(name)
    return any(_SURELY_TIME.fullmatch(cells[at]) for cells in rows if len(cells) > at)


def _circuits_heading(lines: list[str], hints: Hints) -> Heading | None:
    """A title such as `Route` is none."""
    heading = find_heading(lines, "circuit row", lambda fields: "path" in fields, hints.columns)
    if heading is None or hints.series:
        return None
    fields = {f: name for f, name in heading.fields.items() if plain(name) not in _NODE_OR_TIME}
    is_clear = len(heading.fields) > 1 or plain(heading.fields["path"]) == "path"
    return heading._replace(fields=fields | {"path": heading.fields["path"]}) if is_clear else None


def request_sheet(file: Source, hints: Hints) -> Source:
    """The sheet of a workbook that holds the requests."""
    from gnd_worker.formats.tables.workbook import chosen_sheet

    def fitness(lines: list[str]) -> int:
        form = table_form(lines, hints)
        if not isinstance(form, Heading):
            return 2 * (form is not None)
        if not _is_enough(form.fields):
            return 1
        if fields_of(form.unused, "link").keys() & {"sigma", "xi", "alpha", "capacity", "latency"}:
            return 0
        is_clear = plain(form.fields.get("demand", "bandwidth")) not in ("bandwidth", "weight")
        return 3 if is_clear or form.fields.keys() & {"kind", *_TIMES} else 2

    return chosen_sheet(file, "requests", fitness)


def read_table(
    source: Source, heading: Heading | MatrixHeading, start: bytes, hints: Hints
) -> Iterator[MessageBatch]:
    """`start` is the table's first bytes."""
    if isinstance(heading, MatrixHeading):
        yield _read_matrix(source, heading, hints)
        return
    if fields_of(heading.unused, "link").keys() & {"sigma", "xi", "alpha"}:
        raise InputError(f"{source.name}: this is a network, not a recording; give it first")
    if pair_fields(heading) and not hints.series:
        raise InputError(f"{source.name}: this looks like a traffic matrix over time; add --series")
    require_chosen(hints.columns, RECORDING_ONLY, heading.names, source.name)
    reader = RequestRows(source, heading, start, hints)
    reader.table.say_unused(f for f in (*SHAPES, "path") if f not in ("id", "source", "target"))
    runs = reader.runs()
    first = next(runs, [])
    runs = chain([first], runs)
    _refuse_times_as_nodes(heading, first, hints, source.name)
    reader.check_paths(first)
    if hints.series:
        yield from read_series(reader, chain.from_iterable(runs))
    elif are_bookings(reader.table, first):
        yield from read_bookings(reader, chain.from_iterable(runs))
    else:
        _say_times_unused(heading, first, source.name)
        yield from _read_rows(reader, runs, source)


def _is_enough(fields: Mapping[str, str]) -> bool:
    return any(needed <= fields.keys() for needed in _ENOUGH)


def _disambiguated(heading: Heading, hints: Hints) -> Heading:
    """Some names stand for one field or another, by what else the table has."""
    names = tuple(name for name in heading.names if plain(name) not in _NODE_OR_TIME)
    without_times = fields_of(names, "request row", hints.columns)
    is_chosen = any(field in ("source", "target") for field, _ in hints.columns)
    fields = dict(without_times if _is_enough(without_times) and not is_chosen else heading.fields)
    if fields.keys().isdisjoint(("up", "drain")):
        fields.pop("link", None)
    if "source" in fields and "request" in fields and fields.keys().isdisjoint(("id", "kind")):
        fields["id"] = fields.pop("request")
    times = fields_of(heading._replace(fields=fields).unused, "time", hints.columns)
    paths = fields_of(heading._replace(fields=fields | times).unused, "paths", hints.columns)
    has_paths = "path" in paths and not hints.series
    return heading._replace(fields=fields | times | (paths if has_paths else {}))


def _refuse_times_as_nodes(heading: Heading, rows: list[Row], hints: Hints, file: str) -> None:
    """Without a column for the source, `start` would be taken for it."""
    for end in sorted({"source", "target"} - dict(hints.columns).keys()):
        name = heading.fields.get(end, "")
        cells = [row.cells[end] for row in rows[:20] if end in row.cells]
        has_end = plain(name) == "start" and "end" in heading.fields
        are_times = has_end or (cells and all(map(_SURELY_TIME.fullmatch, cells)))
        if plain(name) in _NODE_OR_TIME and are_times:
            raise InputError(
                f"{file}, line {heading.line}: no column for the {end!r}, as {name!r} holds times;"
                f" add one, or name it with --column {end}=HEADING"
            )


def _read_rows(
    reader: RequestRows, runs: Iterable[list[Row]], source: Source
) -> Iterator[MessageBatch]:
    for rows in filter(None, runs):
        kept = [request for request in map(reader.request, rows) if not request.has_no_demand]
        yield MessageBatch(
            [request.encoded() for request in kept],
            [request.row.line for request in kept],
            progress=source.progress,
            zero_demands=len(rows) - len(kept),
            explained={at for at, request in enumerate(kept) if request.fields is None},
        )


def _say_times_unused(heading: Heading, rows: list[Row], file: str) -> None:
    names = [heading.fields[field] for field in _TIMES if field in heading.fields]
    ids = [row.cells.get("id") for row in rows]
    is_log = "kind" in heading.fields or (len(set(ids)) == len(ids) > 1 and not _repeat(rows))
    if names and not any(map(is_tick, rows)):
        mend = "" if is_log else "; if the table is a traffic matrix over time, add --series"
        text = "%s: the column %r is not used, so each row is a request of its own%s"
        log.warning(text, file, names[0], mend)


def _repeat(rows: list[Row]) -> bool:
    return len({(row.cells.get("source"), row.cells.get("target")) for row in rows}) < len(rows)


def _read_matrix(source: Source, heading: MatrixHeading, hints: Hints) -> MessageBatch:
    """A route named `A>B` for each number above 0."""
    lines = source.text().split("\n")
    units = RequestUnits(source.name, hints)
    batch, numbers = MessageBatch([], progress=1.0), []
    for line, start, end, number, unit in matrix_entries(lines, heading, source.name):
        try:
            demand = units.convert("demand", number, unit)
        except ValueError as error:
            raise InputError(f"{source.name}, line {line}: {error}") from None
        batch.zero_demands += not demand
        if demand:
            route = {"id": f"{start}>{end}", "source": start, "target": end, "demand": demand}
            batch.values.append(msgspec.json.encode(route))
            numbers.append(line)
    batch.numbers = numbers
    return batch
