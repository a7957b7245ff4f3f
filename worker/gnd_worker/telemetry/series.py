"""Series, and those that one view of a network gives."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gnd_worker.policies.names import PolicyName
from gnd_worker.stream.observer import NetworkView
from gnd_worker.telemetry import catalogue
from gnd_worker.telemetry.catalogue import Metric


class Series(NamedTuple):
    """One value of a gauge or counter. The labels' values are in the catalogue's order."""

    metric: Metric
    labels: tuple[str, ...]
    value: float


def network_series(view: NetworkView, max_resources: int) -> Iterator[Series]:
    """Everything that holds for this view. What does not hold has no series."""
    summary, bound = view.summary, view.lower_bound
    planned = summary.policy == PolicyName.PLANNED
    totals = {
        catalogue.COST: summary.cost,
        catalogue.DUAL_BOUND: summary.dual_bound,
        catalogue.LOWER_BOUND: bound,
        catalogue.CERTIFIED_RATIO: summary.cost / bound if bound else None,
        catalogue.GUARANTEE: summary.guarantee,
        catalogue.ORACLE_RATIO: summary.oracle_ratio,
        catalogue.ACTIVE_REQUESTS: summary.active_requests,
        catalogue.ACTIVE_DEMAND: summary.active_demand,
        catalogue.PLAN_STAGE: summary.plan_stage,
        catalogue.GUARD_INTERVENTIONS: summary.guard_interventions if planned else None,
    }
    for metric, value in totals.items():
        if value is not None:
            yield Series(metric, (view.name,), value)
    yield Series(catalogue.NETWORK_INFO, (view.name, str(summary.policy), str(view.partition)), 1)
    yield from _states(view)
    yield from _busiest(view, max_resources)


def _states(view: NetworkView) -> Iterator[Series]:
    links = view.layout.link_count
    others = len(view.loads) - len(view.layout.network.resources)
    spans = {"link": slice(links), "node": slice(links, others), "other": slice(others, None)}
    for kind, span in spans.items():
        down, loaded = view.down[span], view.loads[span] > 0
        if down.size:
            states = {"lit": loaded & ~down, "dark": ~loaded & ~down, "down": down}
            for state, members in states.items():
                yield Series(catalogue.RESOURCES, (view.name, kind, state), int(members.sum()))


def _busiest(view: NetworkView, limit: int) -> Iterator[Series]:
    layout = view.layout
    # Among the unloaded, links that are down come first: they are what an operator looks for.
    for index in np.lexsort((~view.down, -view.loads))[:limit].tolist():
        labels = (view.name, layout.resource_ids[index])
        yield Series(catalogue.RESOURCE_LOAD, labels, view.loads[index])
        if layout.capacity[index] < np.inf:
            yield Series(catalogue.RESOURCE_CAPACITY, labels, layout.capacity[index])
        if index < layout.link_count:
            link = layout.network.links[index]
            up = int(not view.down[index])
            yield Series(catalogue.LINK_UP, (*labels, link.source, link.target), up)
