import json
import re
from pathlib import Path

import jsonschema
import pytest

from gnd_worker.engine.responder import Responder
from gnd_worker.formats.networks.load import load_network
from gnd_worker.model.schemas import documents

ROOT = Path(__file__).parents[2]
EUROPE = ROOT / "examples/europe.json"


def validator(name):
    schema = json.loads((ROOT / f"schemas/{name}.schema.json").read_text())
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


def test_the_files_match_the_models():
    written = {path.name: path.read_text() for path in (ROOT / "schemas").iterdir()}
    assert {name: written.get(name) for name in documents()} == documents(), "run `make schemas`"


def test_the_asyncapi_file_refers_only_to_what_is_there():
    text = documents()["asyncapi.json"]
    files = re.findall(r'"\$ref": "\./(.*)"', text)
    assert len(files) == 3 and set(files) <= documents().keys()
    assert set(re.findall(r'"#/channels/(.*)"', text)) == json.loads(text)["channels"].keys()


def test_null_fits_an_optional_field_only():
    request = {"id": 1, "source": "A", "target": 2, "demand": None, "avoid": None}
    assert validator("request").is_valid(request)
    assert not validator("request").is_valid(request | {"source": None})


@pytest.mark.parametrize(
    ("fields", "is_taken"),
    [
        ({"source": "Paris", "target": "London", "kind": None}, True),
        ({"source": "Paris", "target": "London", "terminals": None, "up": None}, True),
        ({"source": "Paris", "target": "London", "sorce": None}, False),
        ({"source": "Paris", "target": "London", "up": True}, False),
        ({"terminals": ["Paris", "London"], "kind": None}, False),
    ],
)
def test_the_schema_and_the_worker_agree_on_null(fields, is_taken):
    request = {"id": 1} | fields
    (reply,) = Responder(load_network(EUROPE)).answer_all([json.dumps(request).encode()]).replies
    assert (json.loads(reply)["status"] == "assigned") == is_taken
    assert validator("request").is_valid(request) == is_taken


@pytest.mark.parametrize("policy", ["primal-dual", "fractional"])
@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.jsonl")), ids=lambda p: p.stem)
def test_examples_and_their_replies_fit_the_schemas(example, policy):
    validator("network").validate(json.loads(EUROPE.read_text()))
    messages = example.read_bytes().splitlines()
    for message in messages:
        validator("request").validate(json.loads(message))
    replies = Responder(load_network(EUROPE), policy=policy).answer_all(messages * 2).replies
    assert len(replies) >= 2 * len(messages)
    for reply in map(json.loads, replies):
        validator("reply").validate(reply)
        assert reply.keys() <= validator("reply").schema["properties"].keys()


@pytest.mark.parametrize(
    "fields", [{"sorce": "A"}, {"demand": 0}, {"kind": "connect"}, {"source": ""}, {"id": 1.5}]
)
def test_the_request_schema_refuses_what_the_worker_does(fields):
    request = {"id": 1, "source": "A", "target": 2}
    assert validator("request").is_valid(request)
    assert not validator("request").is_valid(request | fields)
