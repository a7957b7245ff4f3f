import inspect
import re
from pathlib import Path

import pytest

from gnd_worker.cli.commands.run import run
from gnd_worker.cli.options import with_groups
from gnd_worker.model.errors import InputError
from gnd_worker.model.plan import Plan, Stage
from gnd_worker.policies.names import PolicyName
from gnd_worker.stream.served import Served
from gnd_worker.stream.settings import WorkerSettings, read_config
from tests.support.worker_traffic import ring


def load_settings(flags, config=None):
    return WorkerSettings.load(flags, read_config(config))


def served_with(networks, plans=(), policy=None):
    return Served(load_settings({"network": "a", "policy": policy}), networks, plans)


def test_a_flag_wins_over_a_variable_and_that_over_the_file(tmp_path, monkeypatch):
    config = tmp_path / "gnd.toml"
    config.write_text('network = "a.json"\ngroup = "file"\ntau = 3\nrequests-topic = "file"\n')
    monkeypatch.setenv("GND_GROUP", "variable")
    monkeypatch.setenv("GND_TAU", "2")
    monkeypatch.setenv("GND_PLAN", "x.json, y.json")
    settings = load_settings({"group": "flag", "tau": None}, config)
    assert (settings.group, settings.tau, settings.requests_topic) == ("flag", 2, "file")
    assert (settings.network, settings.plan) == (["a.json"], [Path("x.json"), Path("y.json")])
    assert (settings.journal, settings.dead_letters) == ("flag-state", "file-dead-letters")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "no network is given"),
        ("network = ", "not valid TOML"),
        ('network = "a"\nstate_dri = "x"', "unknown setting 'state_dri'; did you mean 'state_dir'"),
        ('network = "a"\ngroup = "two words"', "cannot name a topic"),
        ('network = "a"\nreplies_topic = "gnd-requests"', "named twice"),
        ('network = "a"\nlinks_topic = "gnd-replies"', "named twice"),
        ('network = "a"\nsurvive = "flood"', "survive"),
        ('network = "a"\nbatch_size = 0', "batch_size"),
        ('network = "a"\nsession_timeout = 400', "max_poll_interval is below"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, complaint):
    (tmp_path / "gnd.toml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        load_settings({}, tmp_path / "gnd.toml")


def test_every_setting_but_the_passwords_has_a_flag_and_all_are_documented():
    settings = set(WorkerSettings.model_fields)
    flags = {name.rstrip("_") for name in inspect.signature(with_groups(run)).parameters}
    assert settings - flags == {"sasl_password", "ssl_key_password"}
    assert flags - settings == {"config", "more_networks"}
    page = (Path(__file__).parents[2] / "docs" / "configuration.md").read_text()
    assert settings <= set(re.findall(r"`(\w+)`", page))


def test_a_plan_goes_to_its_network_and_the_policy_to_the_others():
    plan = Plan(network="x", expected_demand=1, stages=[Stage(up_to=1, switch_on=["L0"])])
    served = served_with([ring("x"), ring("y")], [plan], PolicyName.GREEDY)
    assert [served.responder(name).summary().policy for name in "xy"] == ["planned", "greedy"]
    assert served.digest() != served_with([ring("x"), ring("y")], [], PolicyName.GREEDY).digest()
    with pytest.raises(InputError, match="'x', which is not served"):
        served_with([ring("y")], [plan])
    with pytest.raises(InputError, match="two networks are named 'x'"):
        served_with([ring("x"), ring("x")])


def test_a_policy_that_takes_a_plan_starts_from_it_where_there_is_one():
    plan = Plan(network="x", expected_demand=1, stages=[Stage(up_to=1, switch_on=["L0"])])
    served = served_with([ring("x"), ring("y")], [plan], PolicyName.ADAPTIVE)
    assert [served.responder(name).summary().policy for name in "xy"] == ["adaptive"] * 2
    with pytest.raises(InputError, match="uses no plan"):
        served_with([ring("x")], [plan], PolicyName.GREEDY).warm_up()


def test_the_digest_is_the_first_releases_until_a_new_setting_is_used():
    def digest(**flags):
        return Served(load_settings({"network": "a", **flags}), [ring()]).digest()

    assert digest() == digest(move_budget=0.05, api_token="x") == "556c03215d3d"
    changes = {"move_budget": 0, "survive": "node", "max_utilisation": 0.8, "links_topic": "links"}
    assert digest(**changes) == "55ee1cb8627b"
    assert len({digest(), *(digest(**{name: value}) for name, value in changes.items())}) == 5


def test_the_api_token_stays_secret_and_may_come_from_a_file(tmp_path):
    settings = load_settings({"network": "a", "api_token": "s3cret"})
    assert settings.api_secret() == "s3cret" not in repr(settings)
    (tmp_path / "token").write_text("s3cret\n")
    settings = load_settings({"network": "a", "api_token_file": tmp_path / "token"})
    assert settings.api_secret() == "s3cret"
    (tmp_path / "token").write_text("\n")
    with pytest.raises(InputError, match="token is empty"):
        settings.api_secret()
