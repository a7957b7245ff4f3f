"""Rules in a network's file, and what the commands say of reserves and bundles."""

import json
from dataclasses import fields

import pytest
from typer.testing import CliRunner

from gnd_worker.api import Engine, load_network
from gnd_worker.cli.app import build_app
from gnd_worker.engine.responder import Responder
from gnd_worker.model.errors import InputError
from gnd_worker.model.network import NetworkRules
from gnd_worker.model.rules import OperatingRules
from gnd_worker.stream.served import Served
from gnd_worker.stream.settings import WorkerSettings

SAFE = {"survive": "link", "reserve": True, "max_stretch": 2}
# A triangle, a bundle that is the only way to d, and a single link to e.
MEMBERS = {"ab": 1, "bc": 1, "ac": 1, "cd": 4, "ce": 1}


def network_file(folder, rules, name="net"):
    links = [
        {"id": ends, "source": ends[0], "target": ends[1], "capacity": 10, "members": members}
        for ends, members in MEMBERS.items()
    ]
    cost = {"sigma": 10, "xi": 0.1, "alpha": 1}
    path = folder / f"{name}.json"
    path.write_text(json.dumps({"default_cost": cost, "rules": rules, "links": links}))
    return str(path)


@pytest.fixture
def gnd(tmp_path):
    def run(command, *flags, rules=SAFE, demands=(("ab", 4), ("cd", 15))):
        routes = ({"id": e, "source": e[0], "target": e[1], "demand": d} for e, d in demands)
        (tmp_path / "day.jsonl").write_text("\n".join(map(json.dumps, routes)))
        arguments = [command, network_file(tmp_path, rules), str(tmp_path / "day.jsonl"), *flags]
        done = CliRunner().invoke(build_app((command,)), arguments, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout) if "--json" in flags else done.stdout

    return run


def test_a_file_may_hold_every_rule():
    assert list(NetworkRules.model_fields) == [rule.name for rule in fields(OperatingRules)]


@pytest.mark.parametrize(
    ("rules", "flags", "unsafe", "members"),
    [
        (SAFE, [], 0, 3),
        (SAFE, ["--no-reserve", "--max-stretch", "none"], None, 2),
        (SAFE, ["--survive", "none"], None, 2),
        ({"survive": "link"}, ["--reserve"], 0, 3),
    ],
)
def test_a_flag_overrides_the_files_rule(gnd, rules, flags, unsafe, members):
    result = gnd("replay", "--json", "--no-lower-bound", *flags, rules=rules)
    assert (result["unsafe_failures"], result["members_on"]) == (unsafe, {"cd": members})


def test_bad_rules_name_the_file(gnd):
    with pytest.raises(InputError, match=r"net\.json, with its 'rules': --reserve needs a failure"):
        gnd("replay", rules={"reserve": True})
    with pytest.raises(InputError, match=r"net\.json.*did you mean 'max_stretch'"):
        gnd("replay", rules={"max-stretch": 2})


def test_the_library_follows_the_file(tmp_path):
    network = load_network(network_file(tmp_path, SAFE))
    assert Responder(network).rules == OperatingRules(**SAFE)
    for given, spare in (({}, "standing by"), ({"survive": None}, "asleep")):
        engine = Engine(network, **given)
        engine.route("a", "b")
        assert engine.link_states["bc"] == spare


def test_a_worker_gives_each_network_its_own_rules(tmp_path, monkeypatch):
    def served(rules, **flags):
        files = [network_file(tmp_path, rules, "one"), network_file(tmp_path, None, "two")]
        return Served.load(WorkerSettings.load({"network": files, **flags}))

    own = {"hold": 60, "survive": "link"}
    assert [served(own).responder(name).rules.hold for name in ("one", "two")] == [60, 0]
    plain = served(None).digest()
    assert plain != served(own).digest() != served(None, **own).digest()
    monkeypatch.setenv("GND_SURVIVE", "none")
    assert served(own, hold=0).digest() == plain


def test_replay_names_the_risks(gnd):
    text = gnd("replay", "--no-lower-bound", demands=[("ce", 1)])
    assert "does not cover 1: ce (the only way)" in text


def test_compare_counts_unsafe_failures_and_leaves_out_by_name(gnd):
    result = gnd("compare", "--json")
    assert {row["unsafe_failures"] for row in result["policies"][:-1]} == {0}
    assert "fractional" in result["notes"][0]


def test_whatif_says_what_had_to_wake_or_does_without(gnd):
    woken = gnd("whatif", "--down", "ab", "--json", rules=None)
    assert (woken["moved"], woken["woken"]) == (["ab"], ["bc", "ac"])
    assert "add members: bc, ac" in gnd("whatif", "--down", "ab", rules=None)
    asleep = gnd("whatif", "--down", "ab", "--no-wake", "--json", rules=None)
    assert (asleep["dropped"], asleep["woken"]) == (["ab"], [])


@pytest.mark.parametrize("flags", [[], ["--no-wake"]])
def test_a_reserve_carries_each_failure_on_what_is_on(gnd, flags):
    trials = gnd("whatif", "--each-link", "--json", *flags)
    assert {trial["down"]: trial["one_member"] for trial in trials} == {
        name: name == "cd" for name in MEMBERS
    }
    assert not any(trial["dropped"] or trial["woken"] for trial in trials)


def test_a_plan_pays_for_the_reserve_and_for_each_member(gnd, tmp_path):
    result = gnd("plan", "-o", str(tmp_path / "plan.json"), "--json")
    assert (result["dark"], result["fits"]) == (["ce"], True)
    assert result["expected_cost"] == pytest.approx(6 * 10 + 1.9)
