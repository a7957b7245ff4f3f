"""Between a network's store and a snapshot. This module loads without numba."""

import math
import re
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, cast
from zlib import crc32

import msgspec
from msgspec import Raw

from gnd_worker.engine import saved
from gnd_worker.formats.files.documents import refuse_newer, write_whole
from gnd_worker.formats.files.source import filled_lines, open_source
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_MESSAGE_BYTES
from gnd_worker.model.snapshot import (
    VERSION,
    Active,
    End,
    Finished,
    Head,
    Line,
    Load,
    TopicPlace,
    Value,
)
from gnd_worker.model.ticks import iso_time
from gnd_worker.state.store import FIRST_FINISHED_SLOT, Entry, Store

_PAGE = 2048
_CHECK = b',"check":"%08x"}'
_CHECK_BYTES = len(_CHECK % 0)
_SUM = struct.Struct("<8d")
_MEND = "use an unchanged copy, or export again"
_encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder().decode
_decode_line = msgspec.json.Decoder(Line).decode


def snapshot_pieces(store: Store, place: TopicPlace | None = None) -> Iterator[bytes]:
    """The text, some lines at a time. The store holds a saved state, and must not change."""
    check = 0
    for lines in _pages(store, place):
        texts = []
        for line in lines:
            check = crc32(body := _encode(line)[:-1], check)
            texts.append(body + _CHECK % check)
        yield b"\n".join((*texts, b""))


def write_snapshot(store: Store, path: str | Path, place: TopicPlace | None = None) -> None:
    """The file appears whole or not at all. Raises `InputError`."""
    write_whole(snapshot_pieces(store, place), path)


def _pages(store: Store, place: TopicPlace | None) -> Iterator[Iterable[Line]]:
    values = store.read_values()
    totals = saved.read_progress(values)
    assert totals
    time = iso_time(totals.clock.now) if totals.clock and totals.clock.now is not None else None
    facts = totals.network, totals.policy, totals.sequence, totals.active_requests
    yield [Head(VERSION, *facts, time, place)]
    names = iter(sorted(values, key=lambda name: (name != saved.PROGRESS, name)))
    while some := list(islice(names, _PAGE)):
        yield [_value_line(name, values[name]) for name in some]
    after = 0
    while page := store.scan(after, _PAGE):
        yield (
            Active(slot, name, _readable(content), Raw(reply))
            if slot < FIRST_FINISHED_SLOT
            else Finished(slot - FIRST_FINISHED_SLOT, name, _readable(content), Raw(reply))
            for slot, (name, content, reply) in page
        )
        after = page[-1][0]
    yield [End()]


def _readable(content: bytes) -> object:
    """Written anew, a long message could pass the limit, and NaN is no JSON."""
    try:
        return _decode(content) if len(content) < MAX_MESSAGE_BYTES // 8 else content.decode()
    except (ValueError, RecursionError):
        return content.decode()


def _value_line(name: str, value: bytes) -> Line:
    if name.startswith(saved.LOAD_PREFIX):
        requests, count, *parts = _SUM.unpack(value)
        del parts[int(count) :]
        return Load(name.removeprefix(saved.LOAD_PREFIX), math.fsum(parts), int(requests), parts)
    if name == saved.SHAPE:
        return Value(name, saved.read_shape({name: value}))
    with suppress(ValueError):
        if _encode(plain := _decode(value)) == value:
            return Value(name, plain)
    return Value(name, base64=value)


def _stored_value(line: Value | Load) -> tuple[str, bytes]:
    if isinstance(line, Load):
        unused = [0.0] * (_SUM.size // 8 - 2 - len(line.parts))
        row = _SUM.pack(line.requests, len(line.parts), *line.parts, *unused)
        return saved.LOAD_PREFIX + line.resource, row
    if line.name == saved.SHAPE:
        return line.name, saved.pack_shape(msgspec.convert(line.value, saved.Shape))
    return line.name, _encode(line.value) if line.base64 is None else line.base64


class SnapshotReader:
    """From `open_snapshot`. Each fault raises an `InputError` that names its line."""

    def __init__(self, name: str, lines: Iterator[tuple[list[bytes], Iterable[int]]]) -> None:
        self.name, self._check, self._number = name, 0, 0
        first, numbers = next(lines, ([b""], [1]))
        fields: Any = None
        with suppress(ValueError, RecursionError):
            fields = _decode(first[0])
        if not (isinstance(fields, dict) and fields.get("type") == "snapshot"):
            raise InputError(
                f"{name}, line 1: not the start of a snapshot; give a whole file from `gnd export` "
                "or `gnd replay --export`"
            )
        refuse_newer(fields.get("version"), VERSION, f"{name}, line 1")
        self._pages = map(self._checked, chain([(first, numbers)], lines))
        self._first_page = next(self._pages)
        self.head = cast(Head, self._first_page[0])

    def require_network(self, network: str) -> None:
        if self.head.network != network:
            own = quoted(self.head.network)
            raise InputError(
                f"{self.name}, line 1: a snapshot of the network {own}, not of {quoted(network)}; "
                f"give that network's file, or if this is it, set its 'name' to {own}"
            )

    def load_into(self, store: Store | None) -> None:
        """Fill an empty store, which is good for nothing after an error. None only checks."""
        last: Line = self.head
        for page in chain([self._first_page], self._pages):
            last = page[-1]
            if store:
                _store_page(page, store)
        if not isinstance(last, End):
            raise InputError(
                f"{self.name}: cut short after line {self._number}, as its end is missing; {_MEND}"
            )

    def _checked(self, page: tuple[list[bytes], Iterable[int]]) -> list[Line]:
        lines, check = [], self._check
        for text, self._number in zip(*page, strict=True):
            before, check = check, crc32(text[:-_CHECK_BYTES], check)
            if not text.endswith(_CHECK % check):
                text, check = self._compact(text, before)
            try:
                lines.append(_decode_line(text))
            except ValueError as error:
                raise self._fault(f"no line of a snapshot: {error}") from None
        self._check = check
        return lines

    def _compact(self, text: bytes, before: int) -> tuple[bytes, int]:
        """A line that a tool has spaced out is still the same line."""
        try:
            text = _encode(_decode(text))
        except (ValueError, RecursionError):
            raise self._fault("cut short or damaged, as it is not valid JSON") from None
        check = crc32(text[:-_CHECK_BYTES], before)
        if not text.endswith(_CHECK % check):
            cause = "it was altered or added, or a line before it was removed"
            raise self._fault(f"does not add up to its check: {cause}")
        return text, check

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{self.name}, line {self._number}: {cause}; {_MEND}")


@contextmanager
def open_snapshot(path: str | Path) -> Iterator[SnapshotReader]:
    """A file, or `-`. Only its first line has been checked so far."""
    with open_source(path) as source:
        yield SnapshotReader(source.name, filled_lines(source, re.compile(b"")))


def load_snapshot(path: str | Path, network: str, store: Store) -> Head:
    """Fill an empty store, from which a `Responder` then goes on. Raises `InputError`."""
    with open_snapshot(path) as snapshot:
        snapshot.require_network(network)
        snapshot.load_into(store)
    return snapshot.head


def _store_page(page: list[Line], store: Store) -> None:
    slots: list[int] = []
    entries: list[Entry] = []
    values: list[Value | Load] = []
    for line in page:
        if isinstance(line, Active):
            slots.append(line.slot + FIRST_FINISHED_SLOT * (type(line) is Finished))
            content = line.request.encode() if type(line.request) is str else _encode(line.request)
            entries.append((line.id, content, bytes(line.reply)))
        elif isinstance(line, Value | Load):
            values.append(line)
    store.write_values(dict(map(_stored_value, values)))
    if slots:
        is_run = slots[-1] - slots[0] == len(slots) - 1
        store.put_each(range(slots[0], slots[-1] + 1) if is_run else slots, entries)
