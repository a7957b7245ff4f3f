"""`--export` and `--from`."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from gnd_worker.cli.app import build_app
from gnd_worker.formats.recordings.batches import Record
from gnd_worker.formats.recordings.envelopes import record_line
from gnd_worker.kafka import connect
from gnd_worker.kafka.interface import Outgoing
from gnd_worker.model.errors import InputError
from gnd_worker.stream.topics.forwarding import mark
from tests.support.clusters import Bench
from tests.support.simulation_client import SimulatedCluster

EXAMPLES = Path(__file__).parents[2] / "examples"
NETWORK = {
    "name": "n",
    "cost_unit": "W",
    "default_cost": {"sigma": 10, "xi": 1, "alpha": 2},
    "links": [
        {"id": a + b, "source": a, "target": b, "capacity": 9} for a, b in ("AB", "BC", "AC")
    ],
}
APP = build_app(("replay", "compare", "whatif", "plan"))


def route(name, demand=1, **more):
    return json.dumps({"id": name, "source": "A", "target": "B", "demand": demand, **more}) + "\n"


def tick(time):
    return json.dumps({"kind": "tick", "time": time}) + "\n"


def gnd(words, network="n.json", **files):
    for name, text in files.items():
        Path(name).write_text(text)
    command, *rest = words.split()
    rest += ["--no-lower-bound"] * (command == "replay")
    words = [command, str(network), *rest, "--json"]
    return json.loads(CliRunner().invoke(APP, words, catch_exceptions=False).stdout)


def place():
    return json.loads(Path("s").read_text().partition("\n")[0])["place"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("n.json").write_text(json.dumps(NETWORK))


@pytest.fixture
def snapshot():
    gnd("replay a --export s", a=tick(0) + route("r", 4) + route("q", 2) + tick(3600))


@pytest.mark.parametrize(
    ("flags", "heading", "first", "second"),
    [
        ("", "", tick(0) + route("r", ttl=50) + tick(10), route("r", ttl=50) + tick(99)),
        ("", "from,to\n", "A,B\n", "B,C\n"),
        ("", "from,to,start,end\n", "A,B,0,\nB,C,5,60\n", "A,C,60,90\n"),
        ("", "from,to,start,end\n", "A,B,0,60\n", "A,C,9000000,9000060\n"),
        ("--series", "time,A>B,B>C\n", "0,50,1\n60,2,0\n", "120,3,4\n180,0,5\n"),
    ],
)
def test_two_halves_give_the_whole(flags, heading, first, second):
    def replay(name, text, more=""):
        words = f"replay in --replies {name}.r --link-events {name}.l {flags} {more}"
        return gnd(words, **{"in": heading + text})

    whole = replay("whole", first + second, "--export whole.s")
    one, two = replay("1", first, "--export s"), replay("2", second, "--from s --export s")
    for kind in "rl":
        halves = Path(f"1.{kind}").read_bytes() + Path(f"2.{kind}").read_bytes()
        assert halves == Path(f"whole.{kind}").read_bytes() != b""
    assert one["requests"] + two["requests"] == whole["requests"]
    assert all(two[name] == whole[name] for name in ("cost", "seconds", "kwh"))
    assert Path("s").read_bytes() == Path("whole.s").read_bytes()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("replay a --from cut --replies kept", "cut: cut short after line"),
        ("replay a --export a", "would overwrite an input"),
        ("replay a --export kept --replies kept", "--replies and --export are both"),
        ("replay a --export no/s --replies kept", "there is no folder"),
        ("replay --from s --replies s", "would overwrite an input"),
        ("plan --from s -o s", "would overwrite an input"),
        ("replay - --from -", "both standard input"),
        ("compare", "RECORDING"),
        ("replay early --from s --replies kept", "line 2: the table starts at .* later times"),
        ("whatif --from s --down AB --at 60", "the snapshot is of 1970-01-01T01:00:00Z"),
    ],
)
def test_what_cannot_work_is_refused_before_a_file_is_touched(snapshot, words, cause):
    cut = "".join(Path("s").read_text().splitlines(keepends=True)[:-1])
    with pytest.raises(InputError, match=cause):
        gnd(words, cut=cut, kept="kept", early="from,to,start,end\nA,B,0,60\n")
    assert Path("kept").read_text() == "kept"


def test_a_snapshot_passes_through_a_pipe(snapshot):
    words = ["replay", "n.json", "--from", "-", "--export", "-", "--no-lower-bound"]
    text = Path("s").read_text()
    done = CliRunner().invoke(APP, words, input=text, catch_exceptions=False)
    assert done.stdout == text
    assert "a snapshot with 2 active requests at 1970-01-01T01:00:00Z" in done.stderr


def test_a_series_does_not_reuse_ids_that_came_another_way():
    gnd("replay a --export s", a=route("A>B"))
    with pytest.raises(InputError, match=r"--series cannot go on .* 'A>B'"):
        gnd("replay b --series --from s", b="time,A>B\n0,1\n")


def test_whatif_takes_several_ids_a_time_and_another_policy(snapshot, caplog):
    assert gnd("whatif --from s --down AB AC")["dropped"] == ["r", "q"]
    assert "policy" not in caplog.text
    assert gnd("whatif --from s --each-link --policy greedy")[0]["before"]["active_requests"] == 2
    assert "the snapshot's policy is primal-dual, and greedy is in force" in caplog.text
    later = route("p") + tick(4000) + '{"id": "x", "kind": "release", "request": "r"}\n'
    for at, active in (("--at 3700", 3), ("--at peak", 3), ("", 2)):
        assert gnd(f"whatif b --from s --down AB {at}", b=later)["active_requests"] == active


def test_plan_and_compare_count_the_snapshots_requests_and_not_its_past(snapshot):
    assert gnd("plan --from s -o plan")["expected_demand"] == 6
    now = gnd("replay --from s")
    alone = gnd("compare --from s --html page")
    assert alone["recommended"] and "2 active requests" in Path("page").read_text()
    for row in alone["policies"][:-1]:
        assert row["cost"] == now["cost"] >= row["lower_bound"] > 0
    for row in gnd("compare b --from s", b=tick(3660))["policies"][:2]:
        assert (row["seconds"], row["mean_bill"]) == (60, pytest.approx(now["cost"]))
    assert alone["policies"][-1]["cost"] == 3 * 10 + 6**2


def test_a_topic_goes_on_from_the_place(monkeypatch, caplog):
    cluster = SimulatedCluster()
    monkeypatch.setattr(connect, "connect", lambda settings: cluster)
    with Bench(cluster) as bench:
        topic, other = bench.topic(), bench.topic()
        for name in (topic, other):
            bench.write(name, [route(f"{name}{n}").encode() for n in range(5)])
    url = f"kafka:///{topic}"
    gnd(f"replay {url}?to-offset=2 --export s")
    assert place() == {"topic": topic, "topic_id": cluster.topic(topic).id} | {
        "partition": 0,
        "offset": 2,
    }
    cluster.trim(topic, 0, 2)
    assert gnd(f"whatif {url} --from s --down BC")["active_requests"] == 5
    assert gnd(f"replay kafka:///{other} --from s")["requests"] == 5
    assert "is not the topic" in caplog.text
    cluster.trim(topic, 0, 3)
    with pytest.raises(InputError, match="place, 2, to below 3 were deleted"):
        gnd(f"replay {url} --from s")
    assert gnd(f"replay {url} --from s --accept-data-loss --export s")["requests"] == 2
    assert place()["offset"] == 5


def test_a_request_that_was_forwarded_before_the_place_is_skipped(monkeypatch):
    cluster = SimulatedCluster()
    monkeypatch.setattr(connect, "connect", lambda settings: cluster)
    with Bench(cluster) as bench:
        topic, producer = bench.topic(2), bench.producer()
        for name, partition, headers in (("r", 1, []), ("r", 0, mark("g", 1, 0)), ("q", 0, [])):
            values = [route(name).encode()]
            producer.send(Outgoing(topic, [None], values, [headers], None, partition))
        producer.flush()
    gnd(f"replay kafka:///{topic}?to-offset=1 --export s")
    result = gnd(f"replay kafka:///{topic} --from s --export s")
    assert (result["requests"], result["active_requests"], place()["offset"]) == (1, 2, 2)


def test_a_recorded_file_goes_on_from_the_place():
    def recorded(offsets):
        own = [Record(route(f"r{n}").encode(), partition=1, offset=n) for n in offsets]
        foreign = Record(route("f", network="other").encode(), partition=0, offset=77)
        return b"".join(map(record_line, [foreign, *own])).decode()

    gnd("replay a --export s", a=recorded(range(3)))
    result = gnd("replay a --from s --export s", a=recorded(range(5)))
    assert (result["assigned"], result["duplicate"]) == (2, 0)
    assert (place()["partition"], place()["offset"]) == (1, 5)
    with pytest.raises(InputError, match="starts at offset 8, and the snapshot's place is 5"):
        gnd("replay a --from s", a=recorded([8]))


def test_the_examples_circuits_start_where_they_are():
    gnd(f"replay {EXAMPLES}/circuits.csv --replies out", EXAMPLES / "europe.json")
    replies = list(map(json.loads, Path("out").read_text().splitlines()))
    assert [reply["status"] for reply in replies] == ["assigned"] * 4
    assert replies[2]["backup"]["path"] == ["Paris", "London", "Amsterdam", "Frankfurt"]
    assert replies[3]["resources"] == ["L1", "L2", "L7"]
