"""What a worker reports, made up for the tests of its metrics and pages."""

from dataclasses import replace

import numpy as np

from gnd_worker.engine.reports import Summary
from gnd_worker.model.network import Network
from gnd_worker.problem.layout import Layout
from gnd_worker.stream.observer import BatchReport, NetworkView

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


def view(layout=None, loads=(3, 0, 9, 1), down=(), lower_bound=100.0, **summary):
    layout = layout or square()
    return NetworkView(
        name=layout.network.name,
        partition=0,
        layout=layout,
        summary=replace(SUMMARY, **summary),
        loads=np.array(loads, float),
        down=flags(layout, *down),
        lower_bound=lower_bound,
    )


def batch(network="square", **fields):
    report = BatchReport(
        partition=0,
        replies={network: {("route", "assigned"): 5, ("route", "rejected"): 1}},
        errors={network: {"unknown_node": 1}},
        dead_letters=1,
        tombstones=2,
        forwarded=3,
        seconds=0.02,
        latencies=[(0.04, 6)],
    )
    return replace(report, **fields)
