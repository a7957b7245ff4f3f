"""A snapshot holds all the state, and a faulty one is refused."""

import gzip
import json
import random
from pathlib import Path

import jsonschema
import pytest

from gnd_worker import Engine, InputError
from gnd_worker.engine.reports import Answers
from gnd_worker.engine.responder import Responder
from gnd_worker.engine.snapshot import load_snapshot, write_snapshot
from gnd_worker.formats.files.documents import write_whole
from gnd_worker.state.store import MemoryStore
from tests.support.every_feature import random_stream
from tests.support.plain_model import encode, network_of

SCHEMA = json.loads((Path(__file__).parents[2] / "schemas/snapshot.schema.json").read_text())
RING = network_of("A B", "B C", "C A")


@pytest.mark.parametrize("seed", range(18))
def test_pieces_joined_by_snapshots_give_the_bytes_of_the_whole(seed, tmp_path):
    network, settings, messages = random_stream(seed)
    messages, rng, file = encode(*messages), random.Random(seed), tmp_path / "snapshot.jsonl"
    unbroken = Responder(network, **settings)
    whole, joined, store = unbroken.answer_all(messages), Answers(), MemoryStore()
    responder = Responder(network, store=store, **settings)
    while joined.consumed < len(messages) or responder.busy:
        some = messages[joined.consumed :][: rng.randint(1, 60)]
        joined.extend(responder.answer(some, lambda: rng.random() < 0.15))
        responder.save()
        write_snapshot(store, file)
        load_snapshot(file, "net", store := MemoryStore())
        responder = Responder(network, store=store, **settings)
    assert (joined.replies, joined.link_events) == (whole.replies, whole.link_events)
    assert responder.summary().meter.bill_seconds == unbroken.summary().meter.bill_seconds
    if seed < 2:
        for line in file.read_text().splitlines():
            jsonschema.Draft7Validator(SCHEMA).validate(json.loads(line))


@pytest.fixture
def snapshot(tmp_path):
    engine = Engine(RING, policy="adaptive", survive="link", reserve=True)
    engine.tick(100)
    engine.route("A", "B", 2e-7, metadata={"tenant": "é"}, ttl=60)
    engine.submit('{"id": "odd",\n "source": "B", "target": "C", "metadata": {"x": NaN}}')
    engine.route("A", "nowhere", metadata={"long": "x" * 600})
    engine.export(tmp_path / "net.jsonl")
    return tmp_path / "net.jsonl"


def test_a_person_can_read_it(snapshot):
    head, *lines = map(json.loads, snapshot.read_text().splitlines())
    assert (head["version"], head["network"], head["active_requests"]) == (1, "net", 2)
    assert head["time"] == "1970-01-01T00:01:40Z"
    first = next(line for line in lines if line["type"] == "active")
    assert (first["request"]["ttl"], first["reply"]["path"]) == (60, ["A", "B"])
    assert {x["resource"]: x["load"] for x in lines if x["type"] == "load"} == {"AB": 2e-7, "BC": 1}


def test_the_library_goes_on_with_its_ids_and_leases_under_another_policy(snapshot):
    engine = Engine(RING, policy="greedy", snapshot=snapshot)
    assert (engine.loads["BC"], engine.route("C", "A").id) == (1, "auto-3")
    assert engine.tick(110) == []
    assert [(reply.id, reply.status) for reply in engine.tick(170)] == [("auto-1", "expired")]


def _spaced(text):
    return "\n".join(json.dumps(json.loads(line)) for line in text.splitlines()).encode()


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: (text + "\n\n").encode("utf-8-sig"),
        lambda text: gzip.compress(text.encode()),
        _spaced,
    ],
)
def test_it_opens_however_it_was_saved(snapshot, saved):
    text = snapshot.read_text()
    snapshot.write_bytes(saved(text))
    load_snapshot(snapshot, "net", store := MemoryStore())
    write_snapshot(store, snapshot)
    assert snapshot.read_text() == text


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda lines: [], "line 1: not the start of a snapshot"),
        (lambda lines: lines[1:], "line 1: not the start of a snapshot"),
        (lambda lines: lines[:5], "cut short after line 5"),
        (lambda lines: [*lines[:5], lines[5][:20]], "line 6: cut short or damaged"),
        (lambda lines: lines[:3] + lines[4:], "line 4: does not add up"),
        (lambda lines: lines + lines, "does not add up"),
        (lambda lines: [line.replace("2e-7", "3") for line in lines], "does not add up"),
        (lambda lines: [lines[0].replace('"version":1', '"version":2')], "version 2.*upgrade"),
    ],
)
def test_a_faulty_one_is_refused_with_its_place(snapshot, harm, words):
    snapshot.write_text("\n".join(harm(snapshot.read_text().splitlines())))
    with pytest.raises(InputError, match=f"net.jsonl.*{words}"):
        Engine(RING, snapshot=snapshot)


def test_another_network_or_a_harmful_edit_is_refused(snapshot):
    with pytest.raises(InputError, match="of the network 'net', not of 'other'"):
        Engine(network_of("A B", name="other"), snapshot=snapshot)
    with pytest.raises(InputError, match="'BC' was removed, but still carries load"):
        Engine(network_of("A B", "C A"), snapshot=snapshot)
    assert Engine(network_of("B C", "C D", "A B"), snapshot=snapshot).loads["BC"] == 1


def test_a_failed_export_leaves_the_former_file_and_no_other(snapshot):
    def pieces():
        yield b"half"
        raise OSError(28, "No space left on device")

    before = snapshot.read_bytes()
    with pytest.raises(InputError, match="No space left"):
        write_whole(pieces(), snapshot)
    assert (list(snapshot.parent.iterdir()), snapshot.read_bytes()) == ([snapshot], before)
