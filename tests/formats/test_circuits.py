"""Tables of circuits that exist already."""

import json

import pytest

from gnd_worker.formats.recordings.load import read_recording
from gnd_worker.model.network import Network

NAMES = ["A", "B", "C", "New York", "core-1", "ge/0", "X", "Y", "X-Y"]
LINKS = [{"id": f"L{n}", "source": "A", "target": name} for n, name in enumerate(NAMES[1:])]
NETWORK = Network.model_validate({"name": "n", "links": LINKS})


@pytest.fixture
def read(tmp_path):
    def call(text, network=NETWORK, **hints):
        (file := tmp_path / "circuits.csv").write_text(text, encoding="utf-8")
        batches = read_recording(file, network=network, **hints)
        return [json.loads(value) for batch in batches for value in batch.values]

    return call


def circuit(*names, **more):
    ends = {"source": names[0], "target": names[-1]}
    return {"id": "c", "kind": "route", **ends, "start_on": [f"node:{n}" for n in names], **more}


def table(cell):
    return 'id,path\nc,"{}"\n'.format(cell.replace('"', '""'))


@pytest.mark.parametrize(
    "between",
    [" > ", ">", " -> ", "-->", "→", " <-> ", " - ", "-", " – ", ", ", ";", "|", "/", " "],
)
def test_any_separator_is_read_and_the_networks_names_may_hold_it(read, between):
    assert read(table(between.join("ABC")), network=None) == [circuit(*"ABC")]
    names = "New York", "core-1", "ge/0", "A"
    assert read(table(between.join(names))) == [circuit(*names)]


@pytest.mark.parametrize("cell", ['["A", "B", "C"]', "['A', 'B', 'C']", "[A, B, C]", "A > B -> C"])
def test_lists_and_mixed_arrows(read, cell):
    assert read(table(cell)) == [circuit(*"ABC")]


@pytest.mark.parametrize(
    ("cell", "network", "words"),
    [
        ("A-X-Y", NETWORK, "may be 'A > X-Y' or 'A > X > Y'"),
        ("core-1 core-2", None, "cannot tell where the names"),
        ("New York", NETWORK, "fewer than two nodes"),
        ('["A", "B"', NETWORK, "broken JSON"),
    ],
)
def test_an_unclear_path_is_left_for_the_engine_to_reject(read, caplog, cell, network, words):
    assert read(table(cell), network)[0]["start_on"] == cell
    assert "line 2: path: " in caplog.text
    assert words in caplog.text


def test_without_a_network_the_rows_ends_settle_it(read):
    text = "id,from,to,path\nc,core-1,core-3,core-1 core-2 core-3\n"
    assert read(text, None) == [circuit("core-1", "core-2", "core-3")]


def test_a_backup_protects_whichever_way_it_is_written(read):
    rows = "Circuit ID,ERO,Backup path,protect\nc,A>B,B>C>A,\nc,A>B,A>C>B,node\nc,A>B,no,\n"
    pair = circuit(*"ABACB")
    assert read(rows) == [pair | {"protect": "link"}, pair | {"protect": "node"}, circuit(*"AB")]


def test_ids_go_in_start_on_or_in_the_path(read):
    for heading in ("start_on", "path"):
        assert read(f"from,to,{heading}\nB,C,L0|L1\n")[0]["start_on"] == ["L0", "L1"]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("hops", "3"), ("route", "A > C"), ("path", "primary"), ("path", "B"), ("backup", "yes")],
)
def test_a_table_with_ends_keeps_its_meaning(read, caplog, heading, cell):
    plain = {"id": "c", "kind": "route", "source": "A", "target": "C"}
    assert read(f"Route\nid,from,to,{heading}\nc,A,C,{cell}\n") == [plain]
    assert "not used" in caplog.text


def test_circuits_may_be_bookings(read):
    messages = read("id,path,start,end\nc,A>B,2026-01-01 08:00,2026-01-01 09:00\n")
    assert [message["kind"] for message in messages] == ["tick", "route", "tick", "release"]
    assert messages[1] == circuit(*"AB")


def test_another_heading_can_be_chosen(read):
    assert read("id,from,to,route\nc,A,C,A>C\n", columns=["path=route"]) == [circuit(*"AC")]
