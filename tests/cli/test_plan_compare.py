import json
from pathlib import Path

import pytest

from gnd_worker.policies.names import PolicyName
from tests.support.command import gnd

EXAMPLES = Path(__file__).parents[2] / "examples"
LINKS, EUROPE = EXAMPLES / "links.csv", EXAMPLES / "europe.json"


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "today.jsonl"
    path.write_text(gnd("generate", LINKS, "--count", 300).stdout)
    return path


def result(*arguments, **options):
    return json.loads(gnd(*arguments, "--json", check=True, **options).stdout)


def test_compare_reports_what_replay_gives(recording, tmp_path):
    plan = tmp_path / "plan.json"
    proposal = result("plan", LINKS, recording, "-o", plan)
    compared = result("compare", LINKS, recording, "--plan", plan)
    rows = {row["policy"]: row for row in compared["policies"]}
    assert list(rows) == [*PolicyName, "all-on"]
    assert not any(row["hindsight"] for row in rows.values())
    assert compared["recommended"] == "planned"
    assert rows["planned"]["cost"] == pytest.approx(proposal["expected_cost"], rel=0.02)
    for policy, flags in (("planned", ["--plan", plan]), ("primal-dual", [])):
        replayed, row = result("replay", LINKS, recording, *flags), rows[policy]
        assert (row["cost"], row["lower_bound"]) == (replayed["cost"], replayed["lower_bound"])
        assert row["peak_load"] == max(replayed["loads"].values())
        dark = [name for name, load in replayed["loads"].items() if load == 0]
        assert row["links_lit"] == 9 - len(dark)
        assert dark == (proposal["dark"] if flags else [])


def test_without_a_plan_the_row_is_hindsight_and_releases_bring_the_mean():
    stream = (EXAMPLES / "life-cycle.jsonl").read_text()
    printed = gnd("compare", EUROPE, "-", input=stream, check=True).stdout
    assert "planned (hindsight)" in printed
    assert "mean cost" in printed
    assert printed.splitlines()[-1].startswith("Use ")


def test_the_expected_demand_sets_the_volume(recording, tmp_path):
    plan = tmp_path / "plan.json"
    small = result("plan", LINKS, "--expected-demand", 10, "-o", plan)
    large = result("plan", LINKS, recording, "--expected-demand", 1e6, "-o", plan)
    assert (len(small["dark"]), large["dark"]) == (4, [])
    written = json.loads(plan.read_text())
    assert (written["version"], written["expected_demand"]) == (1, 1e6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["plan", LINKS, "-o", "new.json"], "nothing to plan for"),
        (["plan", LINKS, "--expected-demand", "nan", "-o", "new.json"], "a number above 0"),
        (["plan", LINKS, "kept.json", "-o", "kept.json"], "would overwrite an input"),
        (["plan", LINKS, EXAMPLES / "machines.jsonl", "-o", "kept.json"], "belong together"),
        (["compare", EUROPE, "-", "--plan", "kept.json"], "is for the network 'links'"),
        (["compare", LINKS, "-", "--plan", "kept.json"], "names 'gone', which the network"),
        (["compare", LINKS, "-", "--html", "no/such/page.html"], "there is no folder"),
    ],
)
def test_a_wrong_call_exits_2_and_loses_nothing(arguments, message, tmp_path):
    stages = [{"up_to": 1, "switch_on": ["gone"]}]
    kept = json.dumps({"network": "links", "expected_demand": 1, "stages": stages})
    (tmp_path / "kept.json").write_text(kept)
    done = gnd(*arguments, cwd=tmp_path, input="")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert [file.read_text() for file in tmp_path.iterdir()] == [kept]
