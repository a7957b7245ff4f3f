import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.command import gnd

EXAMPLES = Path(__file__).parents[2] / "examples"
EUROPE, ROUTES = EXAMPLES / "europe.json", EXAMPLES / "routes.jsonl"


def test_the_reference_stream(shared, tmp_path):
    inputs, replies = shared / "inputs", tmp_path / "replies.jsonl"
    done = gnd(
        "replay", inputs / "network.json", inputs / "requests.jsonl", "--json", "--replies", replies
    )
    result = json.loads(done.stdout)
    assert (result["requests"], result["assigned"], result["cost"]) == (5, 5, 786.375)
    assert 0 < result["dual_bound"] <= result["lower_bound"] <= result["cost"]
    assert result["loads"] == {"L1": 13, "L2": 12, "L3": 13, "L4": 13, "L5": 2.5}
    chosen = [json.loads(line)["resources"] for line in replies.read_text().splitlines()]
    assert chosen == [["L3", "L4"], ["L3", "L4"], ["L5"], ["L2", "L1"], ["L1"]]


def test_bad_lines_are_reported_by_number_and_the_rest_goes_on():
    first, second, misspelt = ROUTES.read_text().splitlines()
    stream = f'{first}\n\n{{"id": \n{misspelt}\n{second}\n'
    done = gnd("replay", EUROPE, "-", "--json", "--no-lower-bound", input=stream)
    result = json.loads(done.stdout)
    assert [result[k] for k in ("assigned", "rejected", "invalid", "lower_bound")] == [
        2,
        1,
        1,
        None,
    ]
    assert "line 3: skipped: not valid JSON" in done.stderr
    assert "line 4: 'r3' rejected as unknown_node" in done.stderr
    assert done.returncode == 0


def test_replies_on_standard_output_stand_alone():
    done = gnd("replay", EUROPE, EXAMPLES / "life-cycle.jsonl", "--replies", "-")
    assert {"rerouted", "dropped"} <= {json.loads(x)["status"] for x in done.stdout.splitlines()}
    assert "guarantee    none: a failed link" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.json", ROUTES], "missing.json"),
        ([EUROPE, "missing.jsonl", "--replies", "kept.jsonl"], "missing.jsonl"),
        ([EUROPE, "kept.jsonl", "--replies", "kept.jsonl"], "would overwrite an input"),
        ([EUROPE, ROUTES, "--replies", "no/such/folder"], "cannot write"),
        ([EUROPE, ROUTES, "--policy", "planned"], "needs a plan"),
    ],
)
def test_a_wrong_call_exits_2_and_loses_nothing(arguments, message, tmp_path):
    (tmp_path / "kept.jsonl").write_text("kept")
    done = gnd("replay", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert (tmp_path / "kept.jsonl").read_text() == "kept"


def test_help_loads_neither_numba_nor_kafka():
    done = gnd("--help", python=["-X", "importtime"])
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "replay" in done.stdout
    assert "typer" in imported
    assert not imported & {"numba", "numpy", "networkx", "kafka", "confluent_kafka"}


def test_with_no_place_for_a_cache_kernels_still_compile_and_say_so():
    program = (
        "import logging; logging.basicConfig(level='INFO')\n"
        "import numpy; from gnd_worker.policies.stages import stage_for\n"
        "print(stage_for(numpy.array([1.0, 2.0]), 1.5), stage_for.stats.cache_path)"
    )
    nowhere = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator", "NUMBA_CACHE_DIR": ""}
    done = subprocess.run(
        [sys.executable, "-c", program], env=os.environ | nowhere, capture_output=True, text=True
    )
    assert done.stdout == "1 None\n"
    assert "compiling" in done.stderr


def test_a_name_outside_the_terminals_encoding_costs_no_result(tmp_path):
    network = tmp_path / "network.json"
    network.write_text(json.dumps(json.loads(EUROPE.read_text()) | {"name": "Łęka"}))
    options = {"env": os.environ | {"PYTHONIOENCODING": "cp437"}, "check": True}
    assert "\\u0141\\u0119ka" in gnd("replay", network, ROUTES, **options).stdout
    assert json.loads(gnd("replay", network, ROUTES, "--json", **options).stdout)["network"] == (
        "Łęka"
    )


def test_link_events_moves_and_the_whole_bill(tmp_path):
    network, events = tmp_path / "ring.csv", tmp_path / "events.jsonl"
    network.write_text("id,from,to,sigma,xi\nab,A,B,10,1\nbc,B,C,10,1\nca,C,A,10,1\n")
    route = '{"id": "r", "source": "A", "target": "B"}\n'
    flags = ("--survive", "link", "--no-lower-bound", "--link-events", events)
    assert "whole bill   31\n" in gnd("replay", network, "-", *flags, input=route).stdout

    failure = '{"id": "f", "kind": "link", "link": "ab", "up": false}\n'
    result = json.loads(gnd("replay", network, "-", "--json", *flags, input=route + failure).stdout)
    assert (result["moves"], result["cost"], result["standby_cost"]) == (1, 22, 0)
    told = [(e["link"], e["state"]) for e in map(json.loads, events.read_text().splitlines())]
    assert told == [("ab", "on"), ("bc", "on"), ("ca", "on"), ("ab", "down")]
