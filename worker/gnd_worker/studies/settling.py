"""A plan under rules that a fluid cannot express: the links that `adaptive` settles on."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from gnd_worker.engine.responder import Responder
from gnd_worker.model.plan import Plan, Stage
from gnd_worker.model.rules import OperatingRules, Survive
from gnd_worker.planner.forecast import Forecast, at_demand, thinned
from gnd_worker.planner.planning import OnProgress, Proposal
from gnd_worker.policies.names import SELF_PLANNING
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.task import Task
from gnd_worker.problem.workload import Workload

_MOST_REQUESTS = 4000
_MOST_PIECES = 8
# The policy earns its work and its moves by messages, so every request is resized again and again.
_PASSES, _LEAST_A_PASS = 8, 250


def needs_settling(layout: Layout, rules: OperatingRules) -> bool:
    needs_paths = rules.reserve or rules.survive == Survive.GROUP or rules.max_stretch is not None
    return needs_paths or layout.bill.has_bundles


def settled_plan(forecast: Forecast, progress: OnProgress, rules: OperatingRules) -> Proposal:
    """It has one stage. Equal forecasts give equal plans."""
    layout, share = forecast.workload.layout, rules.max_utilisation or 1.0
    responder = Responder(
        layout.network, policy=SELF_PLANNING, rules=replace(rules, move_budget=100, hold=0)
    )
    requests = sorted(_requests(_sample(forecast), share), key=lambda request: -request["demand"])
    first = [msgspec.json.encode({"id": at, **request}) for at, request in enumerate(requests)]
    has_refused = bool(responder.answer_all(first).errors)
    for turn in range(_PASSES):
        progress(turn / _PASSES)
        resizes = [
            {
                "id": f"{turn}-{step}",
                "kind": "resize",
                "request": at,
                "demand": requests[at]["demand"],
            }
            for step in range(max(len(requests), _LEAST_A_PASS))
            for at in [step % len(requests)]
        ]
        responder.answer_all(list(map(msgspec.json.encode, resizes)))
    summary, names, free = responder.summary(), np.array(layout.resource_ids), layout.bill.free
    on = responder.members_on() > 0
    dark = tuple(names[~(on | free)].tolist())
    stage = Stage(up_to=forecast.demand, switch_on=tuple(names[on & ~free].tolist()))
    is_short = (summary.peak_utilisation or 0) > share * (1 + 1e-9)
    is_short |= any(not risk.is_only_way for risk in responder.risks())
    return Proposal(
        Plan(
            network=layout.network.name,
            expected_demand=forecast.demand,
            stages=(stage,),
            never_on=dark,
        ),
        dark,
        len(on),
        *responder.bills(),
        summary.standby_cost,
        fits=not (has_refused or is_short),
    )


def _sample(forecast: Forecast) -> Workload:
    workload = at_demand(forecast)
    sources = len(np.unique(workload.sources)) * _MOST_REQUESTS // max(len(workload.sources), 1)
    return thinned(workload, max(sources, 1), _MOST_REQUESTS)


def _requests(workload: Workload, share: float) -> Iterator[dict[str, Any]]:
    """A group of equal requests is cut up if some link has no room for it whole."""
    layout = workload.layout
    room = share * layout.capacity[layout.capacity > 0].min(initial=math.inf)
    pairs = zip(workload.sources.tolist(), workload.targets.tolist(), strict=True)
    routes = zip((Task("route", pair) for pair in pairs), workload.volumes.tolist(), strict=True)
    for task, value in (*routes, *workload.tasks.items()):
        pieces = max(math.ceil(min(task.demand * value / room, _MOST_PIECES)), 1)
        yield from [_request(layout, task, value / pieces)] * pieces


def _request(layout: Layout, task: Task, value: float) -> dict[str, Any]:
    """Without its constraints."""
    nodes, names = [layout.node_ids[node] for node in task.nodes], layout.resource_ids
    request: dict[str, Any] = {"kind": task.kind, "demand": task.demand * value}
    if task.weights:
        request["weights"] = {names[resource]: weight * value for resource, weight in task.weights}
    match task.kind:
        case "route":
            return request | {"source": nodes[0], "target": nodes[-1]}
        case "multicast":
            return request | {"source": nodes[0], "targets": nodes[1:] or nodes}
        case "connect":
            return request | {"terminals": nodes}
    return request | {"options": [[names[r] for r in option] for option in task.options]}
