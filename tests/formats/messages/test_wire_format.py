"""Avro and Protobuf, as confluent-kafka's own serializers write them."""

import json
import random
from decimal import Decimal
from io import StringIO

import fastavro
import pytest

from gnd_worker.formats.messages.decoding import MessageDecoder, RegistryAwayError
from gnd_worker.formats.messages.wrappers import Undecodable, unwrapped
from gnd_worker.model.errors import InputError
from gnd_worker.model.requests import REQUEST_MODELS
from gnd_worker.tools.local_broker import free_port
from tests.support.schema_registry import AVRO, PROTO, MockRegistry, as_protobuf, message_class

ROUTE = {"id": "r", "source": "A", "target": "B"}
EVERY_FIELD = [
    ROUTE,
    ROUTE | {"kind": "route", "network": "n", "demand": 0.1, "weights": {"L1": 2.5}},
    ROUTE | {"avoid": ["é"], "max_latency": 0, "max_hops": 0, "via": ["C"], "protect": "node"},
    ROUTE | {"pinned": True, "dry_run": True, "metadata": {"a": "b", "n": 3, "none": None}},
    {"id": "c", "kind": "connect", "terminals": ["A", "B"], "start_on": ["L1", "L2"]},
    {"id": "m", "kind": "multicast", "source": "A", "targets": ["B"]},
    {"id": "h", "kind": "choose", "options": [["m1", "m2"], []]},
    {"id": "x", "kind": "release", "request": "r"},
    {"id": "g", "kind": "resize", "request": "r", "demand": 2, "ttl": 30},
    {"id": "l", "kind": "link", "link": "L1", "up": False},
    {"id": "d", "kind": "link", "link": "L1", "drain": True},
    {"id": "b", "kind": "link", "link": "L1", "members_up": 0},
]


@pytest.fixture
def registry():
    with MockRegistry() as started:
        yield started


def decoded(registry, *records):
    values = MessageDecoder(registry.url).requests(*map(list, zip(*records, strict=True)))
    return [v.cause if isinstance(v, Undecodable) else json.loads(v) for v in values]


def test_the_schemas_and_these_examples_have_every_field_of_every_kind():
    fields = {name for model in REQUEST_MODELS.values() for name in model.model_fields}
    assert {field["name"] for field in json.loads(AVRO)["fields"]} == fields | {"time"}
    assert set(message_class().DESCRIPTOR.fields_by_name) == fields | {"time"}
    assert set().union(*EVERY_FIELD) == fields
    assert {request.get("kind", "route") for request in EVERY_FIELD} == REQUEST_MODELS.keys()


@pytest.mark.parametrize("in_header", [False, True])
def test_every_field_comes_back(registry, in_header):
    avro = [registry.avro(request, in_header=in_header) for request in EVERY_FIELD]
    protobuf = [registry.protobuf(as_protobuf(r), in_header=in_header) for r in EVERY_FIELD]
    for found in decoded(registry, *avro), decoded(registry, *protobuf):
        assert found == EVERY_FIELD
        for request in found:
            REQUEST_MODELS[request.get("kind", "route")].model_validate(request)


def test_an_empty_start_on_is_absent(registry):
    request = ROUTE | {"start_on": []}
    records = registry.avro(request), registry.protobuf(as_protobuf(request))
    assert decoded(registry, *records) == [ROUTE] * 2


def test_a_tick_comes_back(registry):
    tick = {"kind": "tick", "time": "2026-03-02T08:00:00Z"}
    written = [registry.avro(tick | {"id": None}), registry.protobuf(as_protobuf(tick))]
    assert decoded(registry, *written) == [tick, tick]


def test_avros_own_json_is_read_too():
    printed = StringIO()
    fastavro.json_writer(printed, json.loads(AVRO), EVERY_FIELD)
    assert '{"string": "A"}' in printed.getvalue()
    lines = printed.getvalue().encode().splitlines()
    assert [json.loads(unwrapped(line)) for line in lines] == EVERY_FIELD


def test_nested_metadata_comes_back(registry):
    request = ROUTE | {"metadata": {"a": [1, {"payload": "b"}]}}
    as_text = registry.avro(request | {"metadata": json.dumps(request["metadata"])})
    assert decoded(registry, as_text, registry.protobuf(as_protobuf(request))) == [request] * 2


def test_a_registry_may_give_protobuf_as_source_text(registry):
    record = registry.protobuf(as_protobuf(EVERY_FIELD[3]))
    registry.schemas[-1] |= {"schema": PROTO, "references": []}
    assert decoded(registry, record) == [EVERY_FIELD[3]]


def test_a_producers_own_avro_schema_is_read(registry):
    money = {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2}
    types = {"demand": money, "id": "long", "source": "string", "target": "string"}
    fields = [{"name": name, "type": kind} for name, kind in types.items()]
    schema = json.dumps({"type": "record", "name": "Own", "fields": fields})
    records = [
        registry.avro(ROUTE | {"id": 7, "demand": Decimal("2.50")}, schema),
        registry.avro(json.dumps(ROUTE), '"string"'),
    ]
    assert decoded(registry, *records) == [ROUTE | {"id": 7, "demand": 2.5}, ROUTE]


def test_a_producers_own_protobuf_schema_is_read_with_its_imports(registry):
    kinds = 'syntax = "proto3"; enum Kind { KIND_UNSPECIFIED = 0; KIND_RESIZE = 1; }'
    own = """syntax = "proto3"; import "acme/kinds.proto"; import "google/protobuf/wrappers.proto";
        message First {}
        message Outer { message Own {
            int64 id = 1; Kind kind = 2; string request = 3; google.protobuf.Int64Value demand = 4;
        } }"""
    made = message_class("Outer.Own", ("acme/kinds.proto", kinds), ("own.proto", own))
    record = registry.protobuf(made(id=2**60, kind=1, request="r", demand={"value": 5}))
    expected = {"id": 2**60, "kind": "resize", "request": "r", "demand": 5}
    assert decoded(registry, record) == [expected]


def source_records(registry, text, *messages):
    """As from a registry that gives source text, and no references for its built-in imports."""
    made = message_class("Own", ("own.proto", text))
    registry.schemas.append({"schema": text, "schemaType": "PROTOBUF"})
    frame = b"\0" + len(registry.schemas).to_bytes(4) + b"\0"
    return [(frame + made(**fields).SerializeToString(), None) for fields in messages]


def test_imports_that_registries_leave_out_are_known(registry):
    own = """syntax = "proto3"; import "confluent/meta.proto"; import "google/type/date.proto";
        import "confluent/type/decimal.proto"; import "google/type/decimal.proto";
        message Own {
            option (confluent.message_meta).doc = "A booking";
            confluent.type.Decimal demand = 1 [(confluent.field_meta) = {
                params: [{key: "scale", value: "2"}], tags: ["a"] }];
            google.type.Decimal max_latency = 2;
            google.type.Date metadata = 3;
        }"""
    fields = {
        "demand": {"value": b"\0\xfa", "scale": 2},
        "max_latency": {"value": "1.5"},
        "metadata": {"year": 2026},
    }
    expected = [{"demand": 2.5, "max_latency": 1.5, "metadata": {"year": 2026}}]
    assert decoded(registry, *source_records(registry, own, fields)) == expected
    compiled = registry.protobuf(message_class("Own", ("own.proto", own))(**fields))
    assert decoded(registry, compiled) == expected


def test_an_enum_at_zero_has_its_value_unless_that_means_none(registry):
    own = """syntax = "proto3"; enum RequestKind { REQUEST_KIND_RELEASE = 0; ROUTE = 1; }
        enum Protect { LINK = 0; NODE = 1; } enum Site { SITE_UNSPECIFIED = 0; }
        message Own { RequestKind kind = 1; Protect protect = 2; Site network = 3; }"""
    assert decoded(registry, *source_records(registry, own, {}, {"kind": 1})) == [
        {"kind": "release"},
        {"kind": "route", "protect": "link"},
    ]


def test_a_declared_default_serves_the_kinds_that_have_the_field(registry):
    own = """syntax = "proto2"; enum Protect { LINK = 0; } message Own {
        optional string kind = 1; optional double demand = 2 [default = 5];
        optional bool up = 3 [default = false]; optional string network = 4 [default = ""];
        optional Protect protect = 5; }"""
    assert decoded(
        registry, *source_records(registry, own, {}, {"demand": 2}, {"kind": "link"})
    ) == [
        {"demand": 5},
        {"demand": 2},
        {"kind": "link", "up": False},
    ]


def test_karapaces_40403_is_an_unknown_schema_or_a_hidden_one(registry):
    registry.answer = lambda *_: (404, {"error_code": 40403, "message": "Schema not found"})
    (cause,) = decoded(registry, (b"\0\0\0\0\1abc", None))
    assert "no such schema, or hides it from this login" in cause


def test_not_a_number_does_not_become_an_absent_demand(registry):
    (found,) = decoded(registry, registry.avro(ROUTE | {"demand": float("nan")}))
    assert found["demand"] != found["demand"]


def test_a_bad_message_is_marked_with_its_cause_and_the_rest_is_read(registry):
    good = registry.avro(ROUTE)[0]
    registry.schemas.append({"schema": "{"})
    bad = [good[:-3], good + b"x", b"\0\0\0\0\x09abc", b"\0\0\0\0\x09def", b"\0\0\0\0\2abc"]
    found = decoded(registry, *((value, None) for value in [*bad, good]))
    for cause, words in zip(found, ["not fit", "left over", "no such", "no such", "not valid"]):  # noqa: B905
        assert words in cause
    assert found[-1] == ROUTE
    assert sum("/ids/9" in path for path in registry.paths) == 1


def test_damaged_bytes_never_raise(registry):
    draw, decoder = random.Random(1), MessageDecoder(registry.url)
    for good, _ in registry.avro(EVERY_FIELD[2]), registry.protobuf(as_protobuf(EVERY_FIELD[3])):
        places = [draw.randrange(5, len(good)) for _ in range(500)]
        values = [good[:at] + draw.randbytes(draw.randrange(4)) + good[at + 1 :] for at in places]
        found = decoder.requests(values, [None] * len(values))
        assert all(isinstance(v, Undecodable) or isinstance(json.loads(v), dict) for v in found)
        assert any(isinstance(value, Undecodable) for value in found)


def test_json_and_known_schemas_need_no_registry(registry):
    decoder, (known, _) = MessageDecoder(registry.url), registry.avro(ROUTE)
    framed = b"\0\0\0\0\7" + json.dumps(ROUTE).encode()
    expected = [*decoder.requests([known], [None]), framed, None, b""]
    registry.is_away = True
    assert decoder.requests([known, framed, None, b""], [None] * 4) == expected


def test_a_registry_that_is_away_or_wrongly_addressed_condemns_no_message(registry):
    value, _ = registry.avro(ROUTE)
    registry.login = b"me:s/e+c@ret"
    for url, cause in [
        (f"http://127.0.0.1:{free_port()}", "does not answer"),
        (registry.url, "refuses the login"),
        (registry.url.replace("//", "//me:s/e+c@ret@") + "/wrong", "check its URL"),
    ]:
        with pytest.raises(RegistryAwayError, match=cause) as raised:
            MessageDecoder(url).requests([value], [None])
        assert "s/e" not in str(raised.value)
    decoder = MessageDecoder(registry.url.replace("//", "//me:s%2Fe+c@ret@"))
    registry.is_away = True
    with pytest.raises(RegistryAwayError, match="503"):
        decoder.requests([value], [None])
    registry.is_away = False
    assert json.loads(decoder.requests([value], [None])[0]) == ROUTE


def test_a_bad_url_is_refused_at_once():
    with pytest.raises(InputError, match="http://localhost:8081"):
        MessageDecoder("registry:8081")
