"""What a worker reports, made up for the tests of its metrics and pages."""

import json
from dataclasses import replace

import numpy as np

from gnd_worker.engine.reports import Summary
from gnd_worker.engine.responder import Responder
from gnd_worker.model.network import Network
from gnd_worker.model.rules import OperatingRules, Survive
from gnd_worker.problem.layout import Layout
from gnd_worker.stream.observer import BatchReport, Members, NetworkView

SUMMARY = Summary(
    policy="primal-dual",
    sequence=10,
    active_requests=7,
    active_demand=9.5,
    cost=120.0,
    dual_bound=10.0,
    guarantee=50.0,
    no_guarantee_reason=None,
    oracle_ratio=1.0,
    plan_stage=None,
    guard_interventions=0,
)


def layout_of(*ends, **fields):
    links = [{"source": source, "target": target} for source, target in ends]
    return Layout(Network.model_validate({"links": links, **fields}))


def square(name="square"):
    return layout_of("ab", "bc", "cd", "da", name=name)


def flags(layout, *names):
    return np.array([name in names for name in layout.resource_ids])


def link_states(layout, loads, down=(), standing_by=()):
    special = dict.fromkeys(standing_by, "standing by") | dict.fromkeys(down, "down")
    links = zip(layout.network.link_ids(), loads, strict=False)
    return [special.get(link, "on" if load else "asleep") for link, load in links]


def view(layout=None, loads=(3, 0, 9, 1), down=(), lower_bound=100.0, standing_by=(), **summary):
    layout = layout or square()
    utilisation = np.array(loads, float) / layout.capacity
    peak = utilisation.max() if np.isfinite(layout.capacity).any() else None
    return NetworkView(
        name=layout.network.name,
        partition=0,
        layout=layout,
        summary=replace(SUMMARY, peak_utilisation=peak, **summary),
        loads=np.array(loads, float),
        down=flags(layout, *down),
        lower_bound=lower_bound,
        link_states=link_states(layout, loads, down, standing_by),
        utilisation=utilisation,
    )


def view_of(responder):
    """As the worker shows a real engine."""
    layout = responder.layout
    figures = responder.summary(), responder.loads(), responder.down(), None, responder.workload()
    states = responder.link_states(), responder.utilisation()
    members = Members(responder.members_up(), responder.members_on())
    members = members if layout.bill.has_bundles else None
    return NetworkView(layout.network.name, 0, layout, *figures, *states, members)


def answered(network, requests, **options):
    responder = Responder(Network.model_validate(network), **options)
    responder.answer_all([json.dumps(request).encode() for request in requests])
    return responder


def reserved():
    """A bundle with a member down, a way round it that is too small, and a site with one way."""
    links = [
        {"id": "wide", "source": "a", "target": "b", "capacity": 10, "members": 4},
        {"id": "thin", "source": "a", "target": "b", "capacity": 1},
        {"id": "stub", "source": "b", "target": "c", "capacity": 20},
    ]
    requests = [
        {"id": "big", "source": "a", "target": "b", "demand": 15},
        *({"id": f"r{n}", "source": "b", "target": "c"} for n in range(12)),
        {"id": "fail", "kind": "link", "link": "wide", "members_up": 3},
    ]
    rules = OperatingRules(survive=Survive.LINK, reserve=True)
    return answered({"name": "safe", "links": links}, requests, rules=rules)


def batch(network="square", **fields):
    report = BatchReport(
        partition=0,
        replies={network: {("route", "assigned"): 5, ("route", "rejected"): 1}},
        errors={network: {"unknown_node": 1}},
        moves={network: {"saving": 2, "failure": 1}},
        dead_letters=1,
        tombstones=2,
        forwarded=3,
        seconds=0.02,
        latencies=[(0.04, 6)],
    )
    return replace(report, **fields)
