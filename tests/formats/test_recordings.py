"""JSON recordings and Kafka dumps."""

import gzip
import io
import itertools
import json
import sys
import tracemalloc
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnd_worker.formats.files import source
from gnd_worker.formats.recordings.batches import Record, batch_of
from gnd_worker.formats.recordings.envelopes import record_line
from gnd_worker.formats.recordings.load import read_recording
from gnd_worker.model.errors import InputError
from gnd_worker.model.limits import MAX_MESSAGE_BYTES

REQUESTS = [{"id": f"r{n}", "source": 'Łódź "},{" [1]', "target": n} for n in range(1, 5)]
LINES = [json.dumps(request, ensure_ascii=False).encode() for request in REQUESTS]
# Schema 10 puts a line end inside the frame, and schema 200 a byte that is not UTF-8.
FRAMES = [b"", b"\0\0\0\0\x01", b"\0\0\0\0\n", b"\0\0\0\0\xc8"]


def records_in(path):
    return [record for batch in read_recording(path) for record in batch.records()]


def places_in(path):
    return [
        (batch.place(index), value)
        for batch in read_recording(path)
        for index, value in enumerate(batch.values)
    ]


def requests_in(path):
    values = (value for _, value in places_in(path))
    return [json.loads(value[5:] if value[:1] == b"\0" else value) for value in values]


def as_json(value, **options):
    return json.dumps(value, ensure_ascii=False, **options).encode(errors="surrogateescape")


def text(frame, line):
    return (frame + line).decode(errors="surrogateescape")


FORMS = {
    "lines": lambda frame: b"\n".join(frame + line for line in LINES),
    "windows": lambda frame: b"\xef\xbb\xbf" + b"\r\n \r\n".join(frame + x for x in LINES),
    "joined files": lambda _: b"".join(b"\xef\xbb\xbf" + line + b"\n" for line in LINES),
    "array": lambda _: as_json(REQUESTS),
    "indented array": lambda _: as_json(REQUESTS, indent=2),
    "array of lines": lambda _: b"[" + b",\n".join(LINES) + b"\n]",
    "objects": lambda _: b"\n".join(as_json(request, indent=1) for request in REQUESTS),
    "objects on a line": lambda _: b"".join(LINES),
    "kcat": lambda frame: b"\n".join(
        as_json({"offset": 1, "payload": text(frame, line)}) for line in LINES
    ),
    "rpk": lambda frame: b"\n".join(
        as_json({"value": (frame + line).decode(errors="replace")}, indent=2) for line in LINES
    ),
    "console": lambda frame: b"".join(b"Offset:1\tkey\t" + frame + x + b"\n" for x in LINES),
    "key and colon": lambda _: b"".join(b"key:" + line + b"\n" for line in LINES),
    "web, strings": lambda frame: json.dumps(
        [{"value": frame.decode("latin-1") + line.decode()} for line in LINES]
    ).encode(),
    "web, objects": lambda _: as_json([{"Offset": 1, "Value": each} for each in REQUESTS]),
    "web, payloads": lambda _: as_json(
        [{"value": {"payload": each, "encoding": "json"}} for each in REQUESTS], indent=4
    ),
    "web, text payloads": lambda frame: as_json(
        [{"value": {"payload": text(frame, line)}} for line in LINES]
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("block_bytes", [1, 7, 2**18])
def test_every_form_gives_the_same_requests_however_it_arrives(
    file, monkeypatch, form, block_bytes
):
    monkeypatch.setattr(source, "BLOCK_BYTES", block_bytes)
    for frame, pack in itertools.product(FRAMES, (bytes, gzip.compress)):
        assert requests_in(file(pack(FORMS[form](frame)))) == REQUESTS


def test_joined_gzip_files_are_one_recording(file):
    assert requests_in(file(b"".join(gzip.compress(line + b"\n") for line in LINES))) == REQUESTS


BAD_LINES = [
    b'{"id": "r0", "source": ',
    b'{"id": "\xff"}',
    b"not json",
    b"[1, 2]",
    b"[]",
    b'[{"id": "r0"}]',
    b"null",
    b"{",
    b"[",
    b"<html>",
    b"source,target",
    b'INFO: {"id": "r0"}',
    b'{"id": "a"}{"id": "b"}',
    b"\0\1\2\x80",
    b"\xff\xfe broken",
    b"\xff\xfe\0broken",
    b"one\rtwo",
    b"[" * 50_000,
    b'{"id": "' + b"x" * MAX_MESSAGE_BYTES + b'"}',
]


@pytest.mark.parametrize("bad", BAD_LINES, ids=lambda line: repr(line[:24]))
@pytest.mark.parametrize("position", [0, 2, 4])
def test_a_bad_line_is_passed_on_under_its_number(file, bad, position):
    lines = [*LINES[:position], bad, *LINES[position:]]
    expected = [(f"line {number}", line) for number, line in enumerate(lines, 1)]
    assert places_in(file(b"\n".join(lines))) == expected


def test_blank_lines_count_in_line_numbers(file):
    places = places_in(file(b"\n" + (LINES[0] + b"\n\n") * 10_000))
    assert [place for place, _ in places] == [f"line {n}" for n in range(2, 20_001, 2)]


def test_a_broken_utf16_unit_spoils_its_own_line_only(file):
    content = '{"id": "å"}\n{"id": "\ud800"}\n{"id": "ø"}\n'.encode("utf-16", "surrogatepass")
    values = [value for _, value in places_in(file(content))]
    assert values == ['{"id": "å"}'.encode(), b'{"id": "\xff"}', '{"id": "ø"}'.encode()]


@pytest.mark.parametrize("form", ["array", "indented array", "objects"])
@pytest.mark.parametrize("broken", [1, 2, 4])
@pytest.mark.parametrize("harm", [b'"r%d', b'"r%d" "', b"r%d", b'["r%d"'])
def test_a_broken_item_harms_no_other(file, form, broken, harm):
    plain = FORMS[form](b"").replace(b'\\"},{\\" ', b"")
    places = places_in(file(plain.replace(b'"r%d"' % broken, harm % broken)))
    assert [place for place, _ in places] == [f"item {n}" for n in range(1, 5)]
    del places[broken - 1]
    assert [json.loads(value)["target"] for _, value in places] == [
        n for n in range(1, 5) if n != broken
    ]


def test_text_above_an_array_is_one_bad_item(file):
    places = places_in(file(b"exported today\n" + FORMS["indented array"](b"")))
    assert places[0] == ("item 1", b"exported today")
    assert [json.loads(value) for _, value in places[1:]] == REQUESTS


def test_an_array_cut_short_says_so(file, caplog):
    assert requests_in(file(as_json(REQUESTS)[:-1])) == REQUESTS
    assert "may be cut short" in caplog.text


@pytest.mark.parametrize(
    ("start", "end"), [(b'{"id": "', b'"}\n%s\n'), (b'[{"id": "', b'"}, %s]')], ids=["line", "item"]
)
def test_a_huge_message_is_not_held_in_memory(file, start, end):
    filler = gzip.compress(b"x" * 2**20)
    path = file(gzip.compress(start) + filler * 128 + gzip.compress(end % LINES[0]))
    tracemalloc.start()
    try:
        (_, huge), (_, last) = places_in(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (len(huge) > MAX_MESSAGE_BYTES, last) == (True, LINES[0])
    assert peak < 80 * 2**20


@pytest.mark.parametrize(
    ("first", "later"),
    [
        (b'{"id": 0}\n', b'{"id": 1}\n'),
        (b'oops\n{"id": 0}\n', b'{"id": 1}\n'),
        (b'[{"id": 0}', b', {"id": 1}'),
        (b'{\n"id": 0\n}\n', b'{\n"id": 1\n}\n'),
        (b'Offset:0\t{"id": 0}\n', b'Offset:1\t{"id": 1}\n'),
        (b"id,from,to\n0,a,b\n", b"1,a,b\n"),
    ],
)
def test_standard_input_is_handed_over_as_it_arrives(monkeypatch, first, later):
    arrived = [first]
    # Asking for more than has arrived, which would block on a pipe, raises IndexError.
    stream = SimpleNamespace(read1=lambda size: arrived.pop())
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=stream))
    batches = read_recording("-")
    assert int(json.loads(next(batches).values[-1])["id"]) == 0
    arrived.append(later)
    assert int(json.loads(next(batches).values[0])["id"]) == 1


@pytest.mark.parametrize("shown", list(itertools.product([False, True], repeat=5)))
def test_console_dumps_may_have_any_of_their_columns(file, shown):
    def line(*cells):
        return b"\t".join([*itertools.compress(cells, shown), cells[-1]]) + b"\n"

    dump = (
        line(b"CreateTime:50", b"Partition:2", b"Offset:7", b"a:1,2,b:null", b"net", LINES[0])
        + line(b"NO_TIMESTAMP", b"Partition:2", b"Offset:8", b"NO_HEADERS", b"null", b"null")
        + b"Processed a total of 2 messages\n"
    )
    first, tombstone = records_in(file(dump))
    known = (50, 2, 7, (("a", b"1,2"), ("b", None)), b"net")
    time, partition, offset, headers, key = (
        value if is_shown else None for value, is_shown in zip(known, shown, strict=True)
    )
    assert first == Record(LINES[0], key, headers or (), time, partition, offset)
    assert (tombstone.value, tombstone.key) == (None, None)


def test_a_console_message_may_span_lines(file):
    dump = b"".join(b"Offset:1\t" + as_json(each, indent=1) + b"\n" for each in REQUESTS)
    assert requests_in(file(dump)) == REQUESTS


@pytest.mark.parametrize(
    "fields",
    [
        {"partition": 2, "ts": 1000, "headers": ["a", "1"], "key": "k", "payload": "v"},
        {"partition": 2, "timestamp": "1970-01-01T00:00:01Z", "headers": {"a": "1"}, "key": "k"}
        | {"value": "v"},
        {"partitionID": 2, "timestamp": 1000, "headers": [{"key": "a", "value": {"payload": "1"}}]}
        | {"key": {"payload": "k"}, "value": {"payload": "dg==", "encoding": "binary"}},
    ],
    ids=["kcat", "map", "payloads"],
)
def test_dumps_keep_keys_headers_times_and_tombstones(file, fields):
    dump = as_json({"partition": 2, "offset": 6}) + b"\n" + as_json(fields | {"offset": 7})
    (batch,) = read_recording(file(dump + b"\n"))
    assert batch.records()[1] == Record(b"v", b"k", (("a", b"1"),), 1000, 2, 7)
    assert (batch.tombstones, batch.values, batch.place(0)) == (1, [b"v"], "line 2")


anything = st.none() | st.binary(max_size=12) | st.text(max_size=12).map(str.encode)
position = st.none() | st.integers(0, 2**63 - 1)
headers = st.lists(st.tuples(st.text(max_size=5), anything), max_size=3).map(tuple)


@given(st.lists(st.builds(Record, anything, anything, headers, position, position, position)))
def test_our_own_dump_loses_nothing(records):
    with pytest.MonkeyPatch.context() as patch:
        stream = io.BytesIO(b"".join(map(record_line, records)))
        patch.setattr(sys, "stdin", SimpleNamespace(buffer=stream))
        assert records_in("-") == records


def test_a_newer_dump_is_refused(file):
    with pytest.raises(InputError, match="upgrade gnd-worker"):
        records_in(file(b'{"gnd_record": 2, "body": "x"}\n'))


def test_records_from_a_topic_are_placed_by_offset():
    batch = batch_of([Record(None, partition=1, offset=4), Record(b"{}", partition=1, offset=6)])
    assert (batch.tombstones, batch.place(0)) == (1, "partition 1 offset 6")


def test_an_empty_file_has_no_requests_and_an_unknown_one_is_refused(file):
    assert records_in(file(b"")) == records_in(file(b"[ ]")) == records_in(file(b"\n\n")) == []
    with pytest.raises(InputError, match="no requests found in what starts with 'here,there'"):
        records_in(file("here,there\nOslo,Bergen\n"))
