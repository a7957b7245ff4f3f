"""`gnd send`, `gnd record` and kafka:// recordings, on a real broker."""

import gzip
import json
import subprocess
import sys
import time

import pytest
from typer.testing import CliRunner

from gnd_worker.cli.app import build_app
from gnd_worker.cli.options import Reading
from gnd_worker.formats.recordings.load import read_recording
from gnd_worker.kafka.interface import Outgoing
from gnd_worker.model.errors import GndError, InputError
from gnd_worker.stream.topics.forwarding import mark
from gnd_worker.tools.local_broker import free_port
from tests.support.clusters import CLIENTS, plain, real_cluster, unique
from tests.support.worker_process import Site
from tests.support.worker_traffic import Unbroken, ring, ring_file, route, routes

NOW = int(time.time()) * 1000


@pytest.fixture
def bench(broker):
    with real_cluster(broker.bootstrap_servers) as opened:
        yield opened


@pytest.fixture
def gnd(broker):
    def call(command, *arguments, stdin=None):
        words = [command, "--bootstrap-servers", broker.bootstrap_servers, *map(str, arguments)]
        app = build_app(("send", "record"))
        return CliRunner().invoke(app, words, input=stdin, catch_exceptions=False).stdout

    return call


def values_in(source):
    return [value for batch in Reading().recording(str(source)) for value in batch.values]


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        ("time,a>b\n0,1\n60,0\n", ("--series", "--network", "n")),
        ("network,from,to,start,end\nn,a,b,0,60\n", ()),
        ("network,path,start,end\nn,a>b,08:00,09:00\n", ()),
    ],
)
def test_a_tables_ticks_are_sent_with_its_requests_and_recorded(bench, gnd, tmp_path, table, flags):
    topic, file = bench.topic(), tmp_path / "recorded"
    gnd("send", "-", "--topic", topic, *flags, stdin=table)
    gnd("record", file, "--topic", topic)
    assert [row[2] for row in bench.read_all(topic)] == [b"n"] * 4
    messages = list(map(json.loads, values_in(file)))
    assert [message.get("kind") == "tick" for message in messages] == [True, False] * 2
    assert {message["network"] for message in messages} == {"n"}


@pytest.mark.parametrize("client", CLIENTS)
def test_a_round_trip_keeps_every_byte_and_only_what_was_committed(bench, gnd, tmp_path, client):
    source, copy, file = bench.topic(), unique("copy"), tmp_path / "day.jsonl.gz"
    keys, values = [b"k", None, b"\xff"], [b'{"id": 1}', b"\x00\xfe\n", None]
    headers, times = [[("a", b"\x80"), ("a", None)], [], []], [NOW - 5, NOW - 9, NOW]
    producer = bench.transactional("recorded" + client)
    producer.begin()
    producer.send(Outgoing(source, keys, values, headers, times))
    producer.commit()
    producer.begin()
    producer.append(source, 0, [b"aborted"])
    producer = bench.transactional("recorded" + client)
    producer.begin()
    producer.append(source, 0, [b"still open"])

    gnd("record", "--topic", source, "-o", file, "--client", client)
    assert gzip.decompress(file.read_bytes()).count(b"\n") == 3
    assert [r.timestamp_ms for batch in read_recording(file) for r in batch.records()] == times
    assert gnd("send", file, "--topic", copy, "--client", client) == f"sent 3 messages to {copy}\n"
    assert [row[2:5] for row in bench.read_all(copy)] == list(
        zip(keys, values, headers, strict=True)
    )


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "abcdef"),
        ({"partition": 1}, "bdf"),
        ({"from-offset": 1, "to-offset": 2}, "cd"),
        ({"since": NOW + 1500}, "cdef"),
        ({"since": NOW + 1000, "until": NOW + 4000}, "bcd"),
        ({"since": "2999-01-01T00:00+01:00"}, ""),
        ({"from-offset": 99}, ""),
    ],
)
def test_a_range_is_taken_in_the_order_of_time(broker, bench, gnd, options, expected):
    topic, producer = bench.topic(3), bench.producer()
    for step, letter in enumerate("abcdef"):
        producer.send(
            Outgoing(topic, [None], [letter.encode()], None, [NOW + 1000 * step], step % 2)
        )
    producer.flush()
    lines = gnd("record", "--topic", topic, *(f"--{k}={v}" for k, v in options.items()))
    assert "".join(json.loads(line)["value"] for line in lines.splitlines()) == expected
    query = "&".join(f"{name}={value}" for name, value in options.items())
    url = f"kafka://{broker.bootstrap_servers}/{topic}?{query}"
    assert b"".join(values_in(url)).decode() == expected


def test_a_files_order_survives_many_partitions_and_forwarding(broker, gnd, tmp_path):
    names = ["east", "west", "north"]
    messages = routes(300, names)
    (tmp_path / "requests.jsonl").write_bytes(b"\n".join(messages))
    with Site(broker.bootstrap_servers, tmp_path) as site:
        site.cluster.create_topic(site.requests, 5, {})
        gnd("send", tmp_path / "requests.jsonl", "--requests-topic", site.requests)
        site.start(networks=[ring_file(name) for name in names])
        assert sorted(site.final_replies(300)) == sorted(
            Unbroken(map(ring, names), messages).replies
        )


def test_a_topic_with_forwarded_requests_replays_to_the_workers_replies(broker, tmp_path):
    with Site(broker.bootstrap_servers, tmp_path) as site:
        site.cluster.create_topic(site.requests, 4, {})
        for partition in range(4):
            site.send(routes(50, prefix=f"p{partition}-"), partition)
        site.start()
        replies = site.final_replies(200)
        offsets = site.cluster.group_offsets(site.group, site.requests)
        recorded = values_in(f"kafka://{broker.bootstrap_servers}/{site.requests}")
        assert Unbroken([ring()], recorded).replies == replies
        assert site.cluster.group_offsets(site.group, site.requests) == offsets


def test_each_network_is_keyed_and_sent_to_one_partition(bench, gnd, tmp_path):
    topic, messages = bench.topic(4), routes(90, ["east", "west", "north", "south"])
    (tmp_path / "requests").write_bytes(b"\n".join(messages))
    gnd("send", tmp_path / "requests", "--topic", topic)
    rows = bench.read_all(topic)
    assert all(row[2].decode() == json.loads(row[3])["network"] for row in rows)
    assert len({(row[0], row[2]) for row in rows}) == 4 and len({row[0] for row in rows}) > 1
    for key in b"east", b"west":
        assert [row[3] for row in rows if row[2] == key] == [m for m in messages if key in m]


@pytest.mark.parametrize("networks", [[None, "ring"], ["ring", None]])
def test_requests_that_leave_out_the_only_networks_name_keep_their_order(
    bench, gnd, tmp_path, networks
):
    topic, messages = bench.topic(7), [route(n, networks[n % 2]) for n in range(6)]
    (tmp_path / "requests").write_bytes(b"\n".join(messages))
    gnd("send", tmp_path / "requests", "--topic", topic)
    assert bench.values(topic) == messages


@pytest.mark.parametrize(
    ("flags", "expected"),
    [([], "old1 y1 x1"), (["--group=b"], "old1 x2 y2"), (["--group=c"], "old1 x0 y1")],
)
def test_a_request_that_several_groups_forwarded_is_recorded_once(bench, gnd, flags, expected):
    topic, producer = bench.topic(3), bench.producer()
    unnamed = mark("", 0, 0)[1:]
    rows = [
        (0, b"old", ()),
        (1, b"old", unnamed),
        (2, b"old", unnamed),
        (2, b"old", [*unnamed, *mark("", 1, 0)[1:]]),
        (0, b"x", ()),
        (1, b"y", ()),
        (1, b"x", mark("a", 0, 1)),
        (2, b"x", mark("b", 0, 1)),
        (2, b"y", mark("b", 1, 1)),
    ]
    for step, (partition, value, headers) in enumerate(rows):
        producer.send(Outgoing(topic, [None], [value], [headers], [NOW + step], partition))
    producer.flush()
    records = list(map(json.loads, gnd("record", "--topic", topic, *flags).splitlines()))
    assert " ".join(f"{r['value']}{r['partition']}" for r in records) == expected
    assert not any(record["headers"] for record in records)


def test_a_flag_shows_no_value_in_the_help():
    for words in [], ["ask"], ["run"]:
        shown = CliRunner().invoke(build_app(("ask", "run")), [*words, "--help"]).stdout
        assert "--help" in shown and "<bool>" not in shown


def test_speed_spaces_messages_as_they_were_recorded(bench, gnd, tmp_path):
    source, copy, producer = bench.topic(), bench.topic(), bench.producer()
    producer.send(Outgoing(source, [None] * 2, [b"a", b"b"], None, [NOW - 600_000, NOW]))
    producer.flush()
    gnd("record", tmp_path / "day", "--topic", source)
    started = time.time() * 1000
    gnd("send", tmp_path / "day", "--topic", copy, "--speed", 1000)
    first, second = (row[5] for row in bench.read_all(copy))
    assert started - 1 <= first <= second
    assert second >= started + 599


def test_a_message_over_the_limit_is_named_and_the_rest_is_sent(bench, gnd, tmp_path, caplog):
    topic, good = bench.topic(config={"max.message.bytes": "2000"}), routes(100)
    large = json.dumps({"id": "x" * 3000}).encode()
    (tmp_path / "requests").write_bytes(b"\n".join([good[0], large, *good[1:]]))
    with pytest.raises(GndError, match="1 messages were too large"):
        gnd("send", tmp_path / "requests", "--topic", topic)
    assert "line 2: not sent" in caplog.text
    assert bench.values(topic) == good


def test_a_wrong_call_changes_nothing(bench, gnd, tmp_path):
    topic, absent, file = bench.topic(), unique("absent"), tmp_path / "kept.jsonl"
    file.write_bytes(kept := routes(1)[0])
    for arguments, cause in [
        (["record", file, "--topic", absent], "there is no topic"),
        (["record", file, "--topic", topic, "--partition", 3], "no partition 3"),
        (["record", file, "--topic", topic, "--since", "noon"], "is no time"),
        (["record", tmp_path / "no" / "file", "--topic", topic], "cannot write"),
        (["send", tmp_path / "missing", "--topic", absent], "cannot read"),
        (["send", file, "--topic", topic, "--speed", 2], "needs a recording with times"),
        (["send", file, "--topic", topic, "--partition", 1], "no partition 1"),
    ]:
        with pytest.raises(InputError, match=cause):
            gnd(*arguments)
    assert (list(tmp_path.iterdir()), file.read_bytes()) == ([file], kept)
    assert (bench.cluster.topic(absent), bench.values(topic)) == (None, [])


def test_a_partition_far_ahead_in_time_waits_for_the_others(broker, bench, monkeypatch):
    monkeypatch.setattr("gnd_worker.tools.recorder._WAITING_RECORDS", 10)
    monkeypatch.setattr("gnd_worker.tools.recorder._BATCH", 40)
    topic, producer = bench.topic(2), bench.producer()
    values = [b"%d" % number for number in range(200)]
    for partition, part in enumerate([values[100:], values[:100]]):
        producer.send(plain(topic, part, partition)._replace(timestamps=[NOW - partition] * 100))
    producer.flush()
    assert values_in(f"kafka://{broker.bootstrap_servers}/{topic}") == values


def test_without_a_broker_the_error_is_one_line():
    address = f"127.0.0.1:{free_port()}"
    command = [sys.executable, "-m", "gnd_worker", "record", "--bootstrap-servers", address]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr == f"error: no broker answers at {address} (connection refused)\n"


def test_opening_a_file_loads_no_kafka_client():
    check = "import sys, gnd_worker.cli.sources; sys.exit('kafka' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
