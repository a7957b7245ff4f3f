"""Plans under capacities and operating rules, by the exact choice and by the search alike."""

import json

import networkx as nx
import pytest

from gnd_worker.formats.networks.load import load_network
from gnd_worker.model.rules import OperatingRules
from gnd_worker.planner.forecast import even_forecast
from gnd_worker.planner.planning import make_plan
from gnd_worker.problem.layout import Layout
from tests.planner.test_planning import forecast_of
from tests.support.command import gnd
from tests.support.plain_model import network_of, route


@pytest.fixture(params=["exact", "search"])
def either_way(request, monkeypatch):
    if request.param == "search":
        monkeypatch.setattr("gnd_worker.planner.planning.choose_links", lambda *_: None)


def link(ends, sigma, capacity=100, **more):
    return ends, {"cost": {"sigma": sigma, "xi": 0.001, "alpha": 1}, "capacity": capacity, **more}


def plan_for(network, *demands, **rules):
    routes = [route(n, ends[0], ends[1], demand) for n, (ends, demand) in enumerate(demands)]
    return make_plan(forecast_of(network, *routes), rules=OperatingRules(**rules))


@pytest.mark.parametrize(
    ("sigmas", "routes", "share", "cost"),
    [
        ((1, 1000), 105, None, 1001.105),
        ((1, 1000), 100, None, 1.1),
        ((100, 100), 96, None, 100.096),
        ((100, 100), 96, 0.8, 200.096),
    ],
)
def test_a_capacity_is_a_limit_and_all_of_it_may_be_used(either_way, sigmas, routes, share, cost):
    network = network_of(link("A B", sigmas[0]), link("B A", sigmas[1]))
    proposal = plan_for(network, *[("AB", 1)] * routes, max_utilisation=share)
    assert (proposal.cost, proposal.fits) == (pytest.approx(cost), True)
    assert proposal.cost_with_all_on >= cost - 1e-9


def test_a_request_that_needs_a_link_of_no_capacity_is_left_out(either_way):
    network = network_of(link("A B", 1), link("B C", 1, capacity=0))
    proposal = plan_for(network, ("AB", 1), ("BC", 1))
    assert (proposal.cost, proposal.dark, proposal.fits) == (pytest.approx(1.001), ("BC",), False)


@pytest.mark.parametrize(("duplex", "dark"), [(True, ("BA",)), (False, ())])
def test_a_duplex_link_has_its_capacity_each_way(either_way, duplex, dark):
    network = network_of(link("A B", 1), link("B A", 2), duplex=duplex)
    assert plan_for(network, ("AB", 80), ("BA", 80)).dark == dark


def test_links_that_stand_by_or_are_always_on_are_planned_and_paid_for(either_way):
    links = link("A B", 1), link("A C", 2), link("C B", 2), link("A D", 9, always_on=True)
    proposal = plan_for(network_of(*links, link("D B", 3)), ("AB", 1), survive="link")
    assert proposal.dark == ("AC", "CB")
    assert (proposal.cost, proposal.standby_cost) == (pytest.approx(13.001), 12)
    assert proposal.plan.stages[0].switch_on == ("AB", "AD", "DB")


def test_every_stage_of_a_larger_plan_survives_a_node():
    network = load_network("topohub:sndlib/nobel-eu", sigma=1000, xi=1, alpha=2)
    proposal = make_plan(even_forecast(Layout(network), 30), rules=OperatingRules(survive="node"))
    ends = {
        name: (k.source, k.target)
        for name, k in zip(network.link_ids(), network.links, strict=True)
    }
    first = nx.Graph(ends[name] for name in proposal.plan.stages[0].switch_on)
    assert len(first) == 28
    assert nx.is_biconnected(first)
    assert len(proposal.dark) >= 8


def test_the_command_takes_the_rules_and_shows_the_standby_cost(tmp_path):
    network = network_of(link("A B", 1), link("B A", 2), link("A B", 4, id="dear"))
    (tmp_path / "net.json").write_text(network.model_dump_json(exclude_defaults=True))
    (tmp_path / "day.jsonl").write_text(json.dumps(route(1, "A", "B", 40)))
    flags = "net.json", "day.jsonl", "-o", "plan.json", "--survive", "link"
    printed = gnd("plan", *flags, "--max-utilisation", 0.5, cwd=tmp_path).stdout
    assert "leave dark       1 of 3: dear\n" in printed
    assert "expected cost    3.04," in printed
    assert "of which standby 2\n" in printed
