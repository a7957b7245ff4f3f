import random

import pytest

from gnd_worker.policies.names import BASELINE
from gnd_worker.telemetry import shortest_paths
from gnd_worker.telemetry.monitor import Monitor
from gnd_worker.telemetry.shortest_paths import shortest_path_costs
from tests.support.servers import wait_for
from tests.support.views import answered, view_of


def finished(steps):
    try:
        while True:
            next(steps)
    except StopIteration as done:
        return done.value


def scenario(seed, **fields):
    """Every link has a cost of its own, so that shortest paths have no ties."""
    chance = random.Random(seed)
    links = [
        {
            "source": node,
            "target": (node + step) % 12,
            "cost": {"sigma": chance.uniform(10, 90), "xi": chance.random(), "alpha": 2},
            "always_on": chance.random() < 0.2,
        }
        for node in range(12)
        for step in (1, 5)
    ]
    requests = [{"id": "cut", "kind": "link", "link": "0-1", "up": False}]
    for number in range(20):
        source, target = chance.sample(range(12), 2)
        more = chance.choice([{}, {"avoid": ["2-3"]}, {"demand": 2.5}])
        requests.append({"id": number, "source": source, "target": target, **more})
    requests += [{"id": f"end-{n}", "kind": "release", "request": n} for n in range(5)]
    return {"links": links, **fields}, requests


@pytest.mark.parametrize("fields", [{}, {"directed": True}, {"duplex": True}], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_it_is_the_bill_of_the_shortest_path_policy(seed, fields):
    network, requests = scenario(seed, **fields)
    responder = answered(network, requests)
    cost, all_on = finished(shortest_path_costs(responder.workload()))
    assert all_on == pytest.approx(responder.all_on_cost())
    assert cost == pytest.approx(answered(network, requests, policy=BASELINE).summary().bill)


@pytest.mark.parametrize("duplex", [False, True])
def test_a_bundle_pays_for_the_members_that_its_load_needs(duplex):
    bundle = {"capacity": 10, "members": 6, "cost": {"sigma": 100, "xi": 1, "alpha": 1}}
    links = [{"source": "a", "target": "b", **bundle}]
    requests = [
        {"id": "there", "source": "a", "target": "b", "demand": 15},
        {"id": "back", "source": "b", "target": "a", "demand": 18},
        {"id": "fail", "kind": "link", "link": "a-b", "members_up": 5},
    ]
    responder = answered({"links": links, "duplex": duplex}, requests, policy=BASELINE)
    costs = finished(shortest_path_costs(responder.workload(), responder.members_up()))
    assert costs == responder.bills() == (233 if duplex else 433, 533)


def test_with_no_requests_only_what_is_always_on_costs():
    idle = answered(scenario(0)[0], [])
    assert finished(shortest_path_costs(idle.workload())).asleep == pytest.approx(
        idle.summary().bill
    )


def test_too_much_work_gives_only_the_all_on_bill(monkeypatch):
    monkeypatch.setattr(shortest_paths, "MAX_WORK", 100)
    costs = finished(shortest_path_costs(answered(*scenario(0)).workload()))
    assert costs.asleep is None
    assert costs.all_on > 0


def test_a_saving_sets_two_bills_of_one_commit_against_each_other():
    network, requests = scenario(1)
    monitor = Monitor(0)
    for length in (10, len(requests)):
        own, theirs = (answered(network, requests[:length], policy=p) for p in (None, BASELINE))
        monitor.network_changed(view_of(own))
        wait_for(lambda n=length: n not in [s[0] for s in monitor.watch("")[1].savings.points])
        share = 1 - own.summary().bill / theirs.summary().bill
        assert monitor.watch("")[1].saving.share == pytest.approx(share)
