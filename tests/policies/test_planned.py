"""A plan once the proof has ended, and what the default says of linear costs."""

import json
from pathlib import Path

import pytest

from gnd_worker import Engine, load_network
from gnd_worker.engine.responder import Responder
from gnd_worker.formats.plans import read_plan
from gnd_worker.model.plan import Plan, Stage
from gnd_worker.state.store import MemoryStore
from tests.support.command import gnd
from tests.support.plain_model import ask, network_of, release, route

LINKS = str(Path(__file__).parents[2] / "examples" / "links.csv")


def parallel(**costs):
    return network_of(*(("A B", {"id": name, "cost": cost}) for name, cost in costs.items()))


def test_a_plan_takes_hold_as_the_traffic_turns_over(tmp_path):
    day, plan = tmp_path / "day.jsonl", tmp_path / "plan.json"
    day.write_text(gnd("generate", LINKS, "--count", 600, check=True).stdout)
    gnd("plan", LINKS, day, "-o", plan, check=True)
    network, store = load_network(LINKS), MemoryStore()
    routes = list(map(json.loads, day.read_text().splitlines()))
    before = Responder(network, store=store)
    ask(before, *routes)
    before.save()
    after = Responder(network, plan=read_plan(str(plan)), store=store)
    for old in routes:
        ask(after, release(f"end-{old['id']}", old["id"]), old | {"id": f"new-{old['id']}"})
    assert ((before.loads() > 0).sum(), (after.loads() > 0).sum()) == (9, 6)
    assert after.summary().cost == pytest.approx(3_484_700, rel=1e-3)


def test_the_guard_ends_with_its_proof():
    network = parallel(planned={"xi": 1, "alpha": 2}, dark={"sigma": 1e4, "xi": 1e-4, "alpha": 2})
    plan = Plan(network="net", expected_demand=10, stages=[Stage(up_to=10, switch_on=["planned"])])
    responder = Responder(network, plan=plan)
    ask(
        responder, route("r", "A", "B"), release("x", "r"), *(route(n, "A", "B") for n in range(10))
    )
    assert responder.summary().cost == 100


def test_the_default_warns_that_it_ignores_a_fixed_cost_on_a_linear_link(caplog):
    network = parallel(
        dear={"sigma": 1e6, "xi": 1, "alpha": 1}, cheap={"sigma": 1, "xi": 1.01, "alpha": 1}
    )
    Engine(network, policy="greedy"), Engine(network_of("A B"))
    assert "adaptive" not in caplog.text
    assert Engine(network).route("A", "B").marginal_cost == 1_000_001
    assert "--policy adaptive" in caplog.text
