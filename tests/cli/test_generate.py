import json
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from gnd_worker.cli.app import build_app
from gnd_worker.cli.commands import generate
from gnd_worker.model.errors import InputError

ABILENE = "topohub:sndlib/abilene"


def gnd(*arguments):
    app = build_app((arguments[0],))
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_a_stream_with_churn_replays_without_a_rejection(tmp_path):
    stream = tmp_path / "stream.jsonl"
    options = "--count", 60, "--kind", "route,choose", "--max-active", 10, "--with-network"
    gnd("generate", ABILENE, *options, "-o", stream)
    assert gnd("generate", ABILENE, *options) == stream.read_text()
    result = json.loads(gnd("replay", ABILENE, stream, "--json", "--no-lower-bound"))
    assert (result["assigned"], result["released"], result["rejected"]) == (35, 25, 0)


def test_an_endless_stream_is_the_same_in_every_process_and_ends_with_its_reader():
    arguments = ["generate", ABILENE, "--seed", "4", "--kind", "connect", "--kind", "multicast"]
    with subprocess.Popen(
        [sys.executable, "-m", "gnd_worker", *arguments, "--endless"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONHASHSEED": "1"},
        text=True,
    ) as process:
        lines = [process.stdout.readline() for _ in range(1200)]
        process.stdout.close()
        assert process.stderr.read() == ""
    assert "".join(lines) == gnd(*arguments, "--count", 1200)


def test_a_rate_spreads_the_requests(monkeypatch):
    slept = []
    clock = SimpleNamespace(monotonic=lambda: sum(slept), sleep=slept.append)
    monkeypatch.setattr(generate, "time", clock)
    gnd("generate", ABILENE, "--count", 5, "--rate", 4)
    assert slept == [0.25] * 4


@pytest.mark.parametrize("adversary", ["binary-tree", "load-balancing"])
def test_replay_repeats_an_adversarys_game(tmp_path, adversary):
    options = "--policy", "greedy", "--json"
    game = json.loads(
        gnd("generate", "--adversary", adversary, "-o", tmp_path / "g.jsonl", *options)
    )
    replayed = gnd("replay", game["network"], game["recording"], "--no-lower-bound", *options)
    assert json.loads(replayed)["cost"] == game["cost"]
    assert game["ratio"] == game["cost"] / game["offline_cost"] > 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either a NETWORK"),
        ([ABILENE, "--adversary", "binary-tree"], "either a NETWORK"),
        ([ABILENE, "--policy", "greedy"], "--policy applies only with --adversary"),
        (["--adversary", "binary-tree", "--seed", 1], "--seed applies only with a NETWORK"),
        ([ABILENE, "--kind", "ring"], "no request kind 'ring'"),
        ([ABILENE, "--endless", "--count", 5], "--count or --endless"),
    ],
)
def test_a_wrong_call_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        gnd("generate", *arguments)


def test_the_network_is_never_overwritten(tmp_path):
    table = tmp_path / "links.csv"
    table.write_text("from,to\nOslo,Bergen\n")
    with pytest.raises(InputError, match="overwrite"):
        gnd("generate", table, "-o", table)


def test_a_live_stream_ends_with_its_days_or_its_count_and_replays_whole(tmp_path):
    stream = tmp_path / "live.jsonl"
    gnd("generate", ABILENE, "--days", 0.5, "--peak-active", 30, "--with-network", "-o", stream)
    lines = stream.read_text().splitlines()
    longer = gnd("generate", ABILENE, "--peak-active", 30, "--with-network", "-n", 2000)
    assert (longer.splitlines()[: len(lines)], longer.count("\n")) == (lines, 2000)
    result = json.loads(gnd("replay", ABILENE, stream, "--json", "--no-lower-bound"))
    assert result["assigned"] + result["released"] == len(lines)
    assert 10 < result["active_requests"] < 50 < result["released"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--days", 1, "--endless"), "give --days or --endless, not both"),
        (("--live", "--max-active", 5), "use --peak-active"),
    ],
)
def test_live_options_that_do_not_fit_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        gnd("generate", ABILENE, *options)
