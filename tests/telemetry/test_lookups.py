"""Every answer here is also checked against schemas/openapi.json."""

import gzip
import json
import re
import threading
import time
from base64 import b64encode
from contextlib import closing, contextmanager
from http.client import HTTPConnection, IncompleteRead
from pathlib import Path
from urllib.parse import quote

import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate
from referencing import Registry, Resource
from referencing.jsonschema import DRAFT202012

from gnd_worker import Client, GndError, InputError
from gnd_worker.engine.snapshot import snapshot_pieces
from gnd_worker.state.checkpoint import DiskError
from gnd_worker.state.store import MemoryStore
from gnd_worker.stream.lookups import Lookups, ServedElsewhereError, TryLaterError
from gnd_worker.stream.partitions.frozen import FrozenNetwork
from gnd_worker.telemetry.monitor import Monitor
from gnd_worker.telemetry.server import serve
from tests.support.views import answered, reserved, view_of

SCHEMAS = Path(__file__).parents[2] / "schemas"
SPEC = json.loads((SCHEMAS / "openapi.json").read_bytes())
REGISTRY = Registry().with_resources(
    (name, Resource.from_contents(json.loads((SCHEMAS / name).read_bytes()), DRAFT202012))
    for name in ("openapi.json", "reply.schema.json")
)
AWKWARD = "a/b c?é%2F#"
NETWORK = {
    "name": "net",
    "links": [
        {"id": AWKWARD, "source": "a", "target": "b", "capacity": 90},
        {"id": "spare", "source": "a", "target": "c", "always_on": True},
        {"id": "idle", "source": "c", "target": "d"},
        {"id": "cut", "source": "d", "target": "e"},
    ],
    "resources": [{"id": "gpu"}],
}
REQUESTS = [
    *({"id": f"r{n}", "source": "a", "target": "b"} for n in range(6)),
    {"id": AWKWARD, "kind": "choose", "options": [["gpu"]], "metadata": {"owner": "x"}},
    {"id": "end", "kind": "release", "request": "r1"},
    {"id": "fail", "kind": "link", "link": "cut", "up": False},
]
LISTED = {
    "name": "list",
    "nodes": [{"id": "b", "label": "Zürich & Co"}],
    "links": [
        {"id": a + b, "source": a, "target": b}
        for a, b in ("ab", "bc", "cd", "de", "df", "fe", "cg")
    ],
}
LISTED_REQUESTS = [
    {"id": "past", "source": "a", "target": "c", "metadata": {"t": "é&=", "n": 7, "ok": True}},
    {"id": "tree", "kind": "connect", "terminals": ["a", "d"], "metadata": {"n": "7", "t": ""}},
    {"id": "both", "source": "d", "target": "e", "protect": "link", "metadata": {"n": 70}},
    {"id": "moved", "source": "d", "target": "f"},
    {"id": "more", "kind": "resize", "request": "past", "demand": 3},
    {"id": "gone", "source": "b", "target": "c", "metadata": {"n": 7}},
    {"id": "end", "kind": "release", "request": "gone"},
    {"id": "again", "kind": "release", "request": "gone"},
    {"id": "lost", "source": "Zürich & Co", "target": "nowhere"},
    {"id": "long", "source": "a", "target": "nowhere", "metadata": {"pad": "x" * 600}},
    {"id": "torn", "source": "\ud800", "target": [{}]},
    {"id": "picky", "kind": "choose", "options": [["cg"]]},
    {"id": "fail", "kind": "link", "link": "cg", "up": False},
    {"id": "work", "kind": "link", "link": "ab", "drain": True},
]


class FailingStore(MemoryStore):
    def scan(self, after, limit):
        raise DiskError("Input/output error")


@contextmanager
def worker(listen="127.0.0.1:0", token=None):
    """A real engine, behind a thread that stands in for the worker's loop."""
    responder, monitor, done = answered(NETWORK, REQUESTS), Monitor(0), threading.Event()
    responder.warm_up()
    safe = reserved()
    monitor.network_changed(view_of(responder))
    away = {"away": ServedElsewhereError("away", 3), "restoring": TryLaterError("restoring")}
    stores = {"list": MemoryStore(), "failing": FailingStore()}
    listed = answered(LISTED, LISTED_REQUESTS, store=stores["list"])
    listed.save()
    stores["failing"].write_values(stores["list"].read_values())
    lookups = Lookups(["net", "safe", *stores, *away], time.monotonic)

    def responder_of(name):
        if name in away:
            raise away[name]
        return {"safe": safe, "net": responder}.get(name, listed)

    def freeze(name):
        return FrozenNetwork(responder_of(name).layout, stores[name], None, None, lambda: None)

    def loop():
        while not done.wait(0.002):
            lookups.answer(responder_of, freeze, idle=True)

    thread = threading.Thread(target=loop)
    thread.start()
    try:
        with serve(monitor, listen, lookups, token) as url:

            def ask(path, login=None):
                return get(url.rpartition(":")[2], path, login)

            ask.url, ask.snapshot = url, b"".join(snapshot_pieces(stores["list"]))
            yield ask
    finally:
        done.set()
        thread.join()


def get(port, path, login):
    connection = HTTPConnection(f"127.0.0.1:{port}", timeout=10)
    connection.request("GET", path, headers={"Authorization": login} if login else {})
    with connection.getresponse() as response:
        status, body = response.status, response.read()
    if not path.startswith("/v1"):
        return status, body
    assert response.headers["Content-Type"] == "application/json"
    check_against_the_spec(path.partition("?")[0], status, json.loads(body))
    return status, json.loads(body)


def check_against_the_spec(path, status, body):
    for route, item in SPEC["paths"].items():
        if re.fullmatch(re.sub(r"\{\w+\}", ".+", route), path):
            own = f"#/paths/{route.replace('/', '~1')}/get/responses/{status}"
            place = item["get"]["responses"][str(status)].get("$ref", own)
            schema = {"$ref": f"openapi.json{place}/content/application~1json/schema"}
            Draft202012Validator(schema, registry=REGISTRY).validate(body)


@pytest.fixture(scope="module")
def ask():
    with worker() as asking:
        yield asking


def test_the_spec_is_valid_and_names_every_field(ask):
    validate(SPEC, base_uri=(SCHEMAS / "openapi.json").as_uri())
    (network,) = ask("/v1/networks")[1]["networks"]
    assert (network["name"], network["active_requests"], network["sequence"]) == ("net", 6, 9)
    schemas = SPEC["components"]["schemas"]
    assert list(network) == list(schemas["Network"]["properties"])
    assert list(ask("/v1/networks/net/resources/gpu")[1]) == list(schemas["Resource"]["properties"])


def test_a_request_gives_its_current_reply(ask):
    assert ask("/v1/networks/net/requests/r0")[1]["path"] == ["a", "b"]
    assert ask("/v1/networks/net/requests/r1")[1]["status"] == "released"
    for safe in ("", "/"):
        _, reply = ask(f"/v1/networks/net/requests/{quote(AWKWARD, safe=safe)}")
        assert (reply["id"], reply["metadata"]) == (AWKWARD, {"owner": "x"})


@pytest.mark.parametrize(
    ("resource", "facts"),
    [
        (AWKWARD, (5, 90, "on", False)),
        ("spare", (0, None, "on", True)),
        ("idle", (0, None, "asleep", False)),
        ("cut", (0, None, "down", False)),
        ("gpu", (1, None, "on", False)),
    ],
)
def test_a_resource_gives_its_load_and_state(ask, resource, facts):
    _, found = ask(f"/v1/networks/net/resources/{quote(resource, safe='')}")
    assert tuple(found[name] for name in ("load", "capacity", "state", "standing_by")) == facts


def test_a_bundle_gives_its_members(ask):
    _, found = ask("/v1/networks/safe/resources/wide")
    names = "capacity", "members", "members_up", "members_on"
    assert [found[name] for name in names] == [40, 4, 3, 2]


def test_risks_say_what_each_failure_would_cut_and_why(ask):
    _, found = ask("/v1/networks/safe/risks")
    assert [tuple(risk.values()) for risk in found["risks"]] == [
        ("wide", "no_room", 1, 15, ["big"]),
        ("stub", "only_way", 12, 12, [f"r{n}" for n in range(10)]),
    ]
    first = {"unsafe_failures": 2, "risks": found["risks"][:1]}
    assert ask("/v1/networks/safe/risks?limit=1")[1] == found | first


@pytest.mark.parametrize(("limit", "sizes"), [(2, [2, 2, 1]), (5, [5]), (1, [1] * 5)])
def test_pages_hold_each_request_once(ask, limit, sizes):
    path, pages = f"/v1/networks/net/resources/{quote(AWKWARD, safe='')}?limit={limit}", []
    while path:
        _, found = ask(path)
        path = found["next"]
        pages.append(found["requests"])
    assert [request for page in pages for request in page] == ["r0", "r2", "r3", "r4", "r5"]
    assert list(map(len, pages)) == sizes


@pytest.mark.parametrize(
    ("path", "status", "code", "words"),
    [
        ("nett/requests/r0", 404, "unknown_network", "did you mean 'net'"),
        ("net/requests/r9", 404, "unknown_request", "'r9'"),
        ("net/resources/idel", 404, "unknown_resource", "did you mean 'idle'"),
        ("net/links/idle", 404, "unknown_route", "resources"),
        ("away/requests/r0", 421, "served_elsewhere", "partition 3, which another worker"),
        ("restoring/resources/gpu", 503, "try_later", "restoring"),
        ("net/resources/gpu?limit=0", 400, "invalid_request", "from 1 to 1,000"),
        ("net/resources/gpu?limit=1001", 400, "invalid_request", "from 1 to 1,000"),
        ("net/resources/gpu?after=-1", 400, "invalid_request", "'after' is '-1'"),
        ("net/resources/gpu?page=2", 400, "invalid_request", "unknown parameter 'page'"),
        ("list/requests?tenant=x", 400, "invalid_request", "or 'metadata.KEY'"),
        ("list/requests?status=", 400, "invalid_request", "use one of assigned, "),
        ("list/requests?node=a&node=b", 400, "invalid_request", "given twice"),
        ("list/requests?node=Zurich+%26+Co", 400, "invalid_request", "did you mean 'Zürich"),
        ("list/requests?metadata.t=%ff", 400, "invalid_request", "UTF-8"),
        ("list/resources?drained=yes", 400, "invalid_request", "true, false"),
        ("list/state?limit=1", 400, "invalid_request", "always whole"),
        ("away/state", 421, "served_elsewhere", "partition 3"),
        ("failing/requests", 503, "try_later", "Input/output error"),
        ("net/risks", 404, "no_reserve", "set --reserve"),
        ("safe/risks?after=1", 400, "invalid_request", "use 'limit'"),
        ("net/requests/%ff", 400, "invalid_request", "UTF-8"),
    ],
)
def test_a_refusal_says_why(ask, path, status, code, words):
    answer, body = ask(f"/v1/networks/{path}")
    assert (answer, body["error"]["code"]) == (status, code)
    assert words in body["error"]["message"]


@pytest.mark.parametrize(
    ("query", "ids"),
    [
        ("requests?", "past tree both moved"),
        ("requests?node=Z%C3%BCrich+%26+Co", "past tree"),
        ("requests?node=f", "both moved"),
        ("requests?metadata.n=7", "past tree"),
        ("requests?metadata.n=7&metadata.ok=true&metadata.t=%C3%A9%26%3D", "past"),
        ("requests?metadata.t=", "tree"),
        ("requests?status=released", "gone"),
        ("requests?status=rejected", "lost long torn"),
        ("requests?status=rejected&node=b", "lost"),
        ("requests?status=dropped", "picky"),
        ("requests?status=assigned&node=c", "past tree"),
        ("requests?status=waiting", ""),
        ("resources?", "ab bc cd de df fe cg"),
        ("resources?state=down", "cg"),
        ("resources?state=on&drained=false", "bc cd de df fe"),
        ("resources?drained=true", "ab"),
    ],
)
def test_a_list_keeps_its_filters_from_page_to_page(ask, query, ids):
    path, pages = f"/v1/networks/list/{query}&limit=1", []
    while path:
        _, found = ask(path)
        path = found["next"]
        pages.append([item["id"] for item in found[query.partition("?")[0]]])
    assert pages == ([[name] for name in ids.split()] or [[]])


def test_a_request_comes_with_its_original_as_it_now_stands(ask):
    _, found = ask("/v1/networks/list/requests/past")
    assert found["original"] == LISTED_REQUESTS[0] | {"demand": 3}
    assert ask("/v1/networks/list/requests")[1]["requests"][0] == found
    assert ask("/v1/networks/list/requests/long")[1]["original"] is None


def test_a_snapshot_is_streamed_and_a_failure_shows(ask):
    def fetch(method, network, **headers):
        with closing(HTTPConnection(ask.url.removeprefix("http://"), timeout=10)) as connection:
            connection.request(method, f"/v1/networks/{network}/state", headers=headers)
            with connection.getresponse() as response:
                assert response.status == 200
                return response.read()

    # More often than there may be readers at once.
    for _ in range(5):
        assert fetch("HEAD", "list") == b""
        with pytest.raises(IncompleteRead):
            fetch("GET", "failing")
    assert fetch("GET", "list") == ask.snapshot
    assert gzip.decompress(fetch("GET", "list", **{"Accept-Encoding": "gzip"})) == ask.snapshot


def test_the_client_follows_pages_and_saves_a_snapshot_whole_or_not_at_all(tmp_path, monkeypatch):
    monkeypatch.setattr("gnd_worker.client.lookups._PAGE", 1)
    file = tmp_path / "state.jsonl"
    with (
        worker(token="secret") as ask,
        Client(
            worker_url=f"{ask.url}/elsewhere, {ask.url}", api_token="secret", network="list"
        ) as client,
        Client(worker_url=ask.url, api_token="secret") as unnamed,
        Client(worker_url=ask.url) as stranger,
    ):
        assert [reply.id for reply in client.requests(metadata={"n": 7})] == ["past", "tree"]
        assert [link["id"] for link in client.resources(drained=True)] == ["ab"]
        assert (client.lookup("past").original["demand"], client.lookup("none")) == (3, None)
        assert unnamed.lookup(AWKWARD).network == "net"
        client.export(file)
        for network, words in (
            ("failing", "cut short"),
            ("away", "adding it"),
            ("restoring", "rest"),
        ):
            with pytest.raises(GndError, match=words):
                client.export(file, network=network, timeout=0.2)
        assert (list(tmp_path.iterdir()), file.read_bytes()) == ([file], ask.snapshot)
        with pytest.raises(InputError, match="use one of"):
            list(client.requests(status="active"))
        with pytest.raises(GndError, match="api_token"):
            stranger.lookup("past")
    with pytest.raises(InputError, match="http://HOST:PORT"):
        Client(worker_url="localhost:9464")


def basic(text):
    return f"Basic {b64encode(text.encode()).decode()}"


def test_a_token_guards_the_page_and_the_lookups_and_nothing_else():
    guarded = ["/", "/v1/networks", "/v1/networks/net/requests/r0", "/v1/networks/safe/risks"]
    with worker(token="s3:cret") as ask:
        for login in ("Bearer s3:cret", "bearer  s3:cret", basic("any:s3:cret")):
            assert {ask(path, login)[0] for path in guarded} == {200}
        for login in (
            None,
            "Bearer",
            "Bearer s3:cre",
            "Bearer é",
            "s3:cret",
            "Basic é",
            basic("x"),
        ):
            lists = [f"/v1/networks/list/{name}" for name in ("requests", "resources", "state")]
            assert {ask(path, login)[0] for path in guarded + lists} == {401}
        assert [ask(path)[0] for path in ("/metrics", "/healthz", "/readyz")] == [200, 200, 503]


def test_off_loopback_lookups_need_a_token_to_be_set():
    with worker("0.0.0.0:0") as ask:
        status, body = ask("/v1/networks", "Bearer guess")
        assert (status, ask("/")[0]) == (403, 200)
        assert "--api-token" in body["error"]["message"]
    with worker("0.0.0.0:0", "secret") as ask:
        assert ask("/v1/networks", "Bearer secret")[0] == 200
