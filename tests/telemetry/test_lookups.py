"""Every answer here is also checked against schemas/openapi.json."""

import json
import re
import threading
import time
from base64 import b64encode
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import quote

import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate
from referencing import Registry, Resource
from referencing.jsonschema import DRAFT202012

from gnd_worker.stream.lookups import Lookups, ServedElsewhereError, TryLaterError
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


@contextmanager
def worker(listen="127.0.0.1:0", token=None):
    """A real engine, behind a thread that stands in for the worker's loop."""
    responder, monitor, done = answered(NETWORK, REQUESTS), Monitor(0), threading.Event()
    responder.warm_up()
    safe = reserved()
    monitor.network_changed(view_of(responder))
    away = {"away": ServedElsewhereError("away", 3), "restoring": TryLaterError("restoring")}
    lookups = Lookups(["net", "safe", *away], time.monotonic)

    def responder_of(name):
        if name in away:
            raise away[name]
        return safe if name == "safe" else responder

    def loop():
        while not done.wait(0.002):
            lookups.answer(responder_of, idle=True)

    thread = threading.Thread(target=loop)
    thread.start()
    try:
        with serve(monitor, listen, lookups, token) as url:
            yield lambda path, login=None: get(url.rpartition(":")[2], path, login)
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
        ("net/risks", 404, "no_reserve", "set --reserve"),
        ("safe/risks?after=1", 400, "invalid_request", "use 'limit'"),
        ("net/requests/%ff", 400, "invalid_request", "UTF-8"),
    ],
)
def test_a_refusal_says_why(ask, path, status, code, words):
    answer, body = ask(f"/v1/networks/{path}")
    assert (answer, body["error"]["code"]) == (status, code)
    assert words in body["error"]["message"]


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
            assert {ask(path, login)[0] for path in guarded} == {401}
        assert [ask(path)[0] for path in ("/metrics", "/healthz", "/readyz")] == [200, 200, 503]


def test_off_loopback_lookups_need_a_token_to_be_set():
    with worker("0.0.0.0:0") as ask:
        status, body = ask("/v1/networks", "Bearer guess")
        assert (status, ask("/")[0]) == (403, 200)
        assert "--api-token" in body["error"]["message"]
    with worker("0.0.0.0:0", "secret") as ask:
        assert ask("/v1/networks", "Bearer secret")[0] == 200
