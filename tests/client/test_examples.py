"""What the README and docs/client.md tell an application to do, on a real broker and worker."""

import json
import shlex
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

from gnd_worker.cli.app import build_app
from gnd_worker.tools.local_broker import java_command
from tests.support.schema_registry import MockRegistry, as_protobuf
from tests.support.worker_process import Site
from tests.support.worker_traffic import Unbroken, ring, ring_file, routes
from tests.test_docs import PAGES, blocks

ROOT = Path(__file__).parents[2]
EUROPE = json.loads((ROOT / "examples/europe.json").read_text())
TOOLS = {
    "kafka-console-producer.sh": "org.apache.kafka.tools.ConsoleProducer",
    "kafka-console-consumer.sh": "org.apache.kafka.tools.consumer.ConsoleConsumer",
}


@pytest.fixture(scope="module")
def europe(broker, tmp_path_factory):
    with Site(broker.bootstrap_servers, tmp_path_factory.mktemp("europe")) as site:
        site.start(networks=[EUROPE]).ready()
        yield site


def pointed_at(site, text):
    assert "localhost:9092" in text
    text = text.replace("localhost:9092", site.bootstrap_servers)
    return text.replace("gnd-requests", site.requests).replace("gnd-replies", site.replies)


def test_kafkas_own_console_tools_send_a_request_and_read_its_reply(site, jvm):
    site.start(networks=[EUROPE]).ready()
    (script,) = blocks(ROOT / "docs/client.md", "sh")
    script = pointed_at(site, script)
    for name, main_class in TOOLS.items():
        script = script.replace(name, shlex.join(java_command(main_class)))
    done = subprocess.run(["bash", "-ec", script], capture_output=True, check=True, timeout=200)
    reply = json.loads(done.stdout)
    assert (reply["id"], reply["path"]) == ("r1", ["Paris", "London"])


@pytest.mark.parametrize(
    "code", sorted({c for p in PAGES for c in blocks(p, "python") if "Client(" in c}), ids=len
)
def test_the_python_examples_run(europe, code, monkeypatch, capsys):
    monkeypatch.setenv("GND_REQUESTS_TOPIC", europe.requests)
    monkeypatch.setenv("GND_REPLIES_TOPIC", europe.replies)
    exec(pointed_at(europe, code), {})
    assert capsys.readouterr().out.startswith("['Paris', ")


def test_a_worker_waits_for_the_registry_and_the_recording_needs_none(site, tmp_path):
    plain = routes(4)
    avro, protobuf, event, wrapped = map(json.loads, plain)
    with MockRegistry() as registry:
        records = [
            registry.avro(avro),
            registry.protobuf(as_protobuf(protobuf), in_header=True),
            (b"\0\0\0\0\x63no such schema", []),
            (json.dumps(event | {"id": None}).encode(), [("ce_id", event["id"].encode())]),
            (json.dumps({"schema": None, "payload": wrapped}).encode(), []),
        ]
        values, headers = map(list, zip(*records, strict=True))
        site.send(values, headers=headers)
        registry.is_away = True
        site.start(schema_registry=registry.url).says("schema registry")
        assert site.poll() == 0 and site.bench.values(site.dead_letters) == []
        registry.is_away = False
        expected = Unbroken([ring()], plain).replies
        assert site.final_replies(4) == expected
        assert site.bench.values(site.dead_letters) == [values[2]]

        network, raw, decoded = (tmp_path / name for name in ("ring.json", "raw", "decoded"))
        network.write_text(json.dumps(ring_file()))
        flag, topic = f"--schema-registry={registry.url}", ["-b", site.bootstrap_servers, "-t"]
        _gnd("record", raw, *topic, site.requests)
        _gnd("record", decoded, *topic, site.requests, flag)
        assert _replayed(network, raw, flag) == expected
        url = f"kafka://{site.bootstrap_servers}/{site.requests}"
        assert _replayed(network, url, flag) == expected
    assert _replayed(network, decoded) == expected


def _gnd(*words):
    done = CliRunner().invoke(build_app(words[:1]), list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output


def _replayed(network, *words):
    replies = network.with_name("replies.jsonl")
    _gnd("replay", network, *words, "--replies", replies, "--no-lower-bound")
    return replies.read_bytes().splitlines()
