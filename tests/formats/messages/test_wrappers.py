"""A wrapped request gets the reply of the plain one, from the library and from any recording."""

import json
from base64 import b64encode

import pytest
from cloudevents.v1 import kafka as events
from cloudevents.v1.http import CloudEvent
from hypothesis import given
from hypothesis import strategies as st

from gnd_worker import Engine, InputError
from gnd_worker.formats.messages.decoding import MessageDecoder
from gnd_worker.formats.messages.wrappers import unwrapped
from gnd_worker.formats.recordings.batches import Record
from gnd_worker.formats.recordings.envelopes import record_line
from gnd_worker.formats.recordings.load import read_recording
from tests.support.worker_traffic import Unbroken, ring, route, routes

ATTRIBUTES = {
    "source": "/shop",
    "type": "route",
    "id": "event",
    "datacontenttype": "application/json",
}
BARE = {"source": "n0", "target": "n3"}


def dumped(value):
    return json.dumps(value).encode()


def structured(data):
    return events.to_structured(CloudEvent(ATTRIBUTES, data)).value


WRAPPERS = {
    "twice": lambda inner: dumped(inner.decode()),
    "connect": lambda inner: dumped({"schema": {"type": "struct"}, "payload": json.loads(inner)}),
    "connect text": lambda inner: dumped({"payload": inner.decode(), "schema": None}),
    "connect bytes": lambda inner: dumped(
        {"schema": {"type": "bytes"}, "payload": b64encode(inner).decode()}
    ),
    "event": lambda inner: structured(json.loads(inner)),
    "event base64": structured,
}


def replies(messages, networks=("ring",)):
    return Unbroken(map(ring, networks), messages).replies


@given(st.lists(st.sampled_from(list(WRAPPERS)), max_size=4), st.booleans())
def test_any_nesting_is_the_same_request(names, framed):
    plain = message = route("é", "west", demand=0.1)
    for name in names:
        message = WRAPPERS[name](message)
    message = b"\0\0\0\0\1" * framed + message
    for pair in [message, plain], [plain, message]:
        assert replies(pair, ["east", "west"]) == replies([plain, plain], ["east", "west"])


def test_a_wrapped_request_can_be_moved_and_released():
    later = [b'{"id":"f","kind":"link","link":"L0","up":false}']
    later.append(b'{"id":"x","kind":"release","request":"r1"}')
    plain = routes(300)
    assert replies([*map(WRAPPERS["connect"], plain), *later]) == replies([*plain, *later])


def test_an_events_id_serves_only_a_request_without_one():
    decoder = MessageDecoder()
    for data, expected in [
        (BARE, "event"),
        (BARE | {"id": None}, "event"),
        (BARE | {"id": 7}, "7"),
    ]:
        binary = events.to_binary(CloudEvent(ATTRIBUTES, data))
        (message,) = decoder.requests([dumped(data)], [list(binary.headers.items())])
        assert replies([message]) == replies([structured(data)]) == replies([route(expected)])


def test_a_request_that_only_resembles_a_wrapper_is_left_alone():
    for fields in [
        BARE | {"id": 1, "metadata": {"specversion": "1.0", "schema": 1, "payload": {"id": 2}}},
        {"id": 1, "kind": "own", "specversion": "1.0", "data": {"id": 2}},
        BARE | {"id": 1, "weights": {"double": 2}, "metadata": {"string": "a"}},
        {"id": 1, "kind": "own", "size": {"long": 2}},
        {"id": 1, "schema": None, "payload": {"id": 2}},
    ]:
        assert unwrapped(dumped(fields)) == dumped(fields)


def test_a_wrapper_around_no_request_says_what_it_can():
    engine = Engine(ring())
    (reply,) = engine.submit(structured("hello"))
    assert (reply.id, reply.error.code) == ("event", "invalid_request")
    (reply,) = engine.submit(structured(BARE | {"id": "nan", "demand": float("nan")}))
    assert "demand" in reply.error.message
    for message, cause in [
        (b'{"schema": null, "payload": null}', "no 'id'"),
        (b'"hello"', "not a JSON object"),
        (b"\0\0\0\0\1\4r1\2", "--schema-registry"),
    ]:
        with pytest.raises(InputError, match=cause):
            engine.submit(message)


def _headers(record):
    return b",".join(b"%b:%b" % (name.encode(), value) for name, value in record.headers)


def _kcat(record):
    flat = [text for name, value in record.headers for text in (name, value.decode())]
    return dumped({"offset": 1, "headers": flat, "payload": record.value.decode()}) + b"\n"


FILES = {
    "gnd record": record_line,
    "kcat -J": _kcat,
    "console": lambda r: b"Offset:1\t%b\tnull\t%b\n" % (_headers(r) or b"NO_HEADERS", r.value),
    "console, headers alone": lambda r: b"%b\t%b\n" % (_headers(r) or b"NO_HEADERS", r.value),
    "lines": lambda r: r.value + b"\n",
}


@pytest.mark.parametrize("form", FILES)
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_recordings_are_read_alike(tmp_path, form, wrapper):
    plain = routes(3)
    records = [Record(WRAPPERS[wrapper](message)) for message in plain]
    if form != "lines":
        headers = events.to_binary(CloudEvent(ATTRIBUTES, BARE)).headers
        records.append(Record(dumped(BARE), None, tuple(headers.items())))
        plain.append(route("event"))
    (tmp_path / "dump").write_bytes(b"".join(map(FILES[form], records)))
    values = [value for batch in read_recording(tmp_path / "dump") for value in batch.values]
    assert replies(values) == replies(plain)


@pytest.mark.parametrize(
    ("written", "scale", "read"),
    [
        ("APo=", "2", 2.5),
        ("/w==", "1", -0.1),
        ("Bw==", "0", 7),
        ("Bw==", "-2", 700.0),
        *((kept, "2", kept) for kept in (2.5, None, "", "2.5", "AAAA" * 2000)),
        ("APo=", "two", "APo="),
    ],
    ids=lambda value: str(value)[:8],
)
def test_a_connect_decimal_is_its_number(written, scale, read):
    name = "org.apache.kafka.connect.data.Decimal"
    decimal = {"type": "bytes", "name": name, "parameters": {"scale": scale}}
    fields = [
        decimal | {"field": "demand"},
        {"field": "weights", "type": "map", "values": decimal},
        {"field": "via", "type": "array", "items": decimal},
    ]

    def request(number):
        return {"id": "APo=", "demand": number, "weights": {"L1": number}, "via": [number]}

    message = {"schema": {"type": "struct", "fields": fields}, "payload": request(written)}
    assert repr(json.loads(unwrapped(dumped(message)))) == repr(request(read))
