"""Series, and those that one network gives."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gnd_worker.stream.observer import NetworkView
from gnd_worker.telemetry import catalogue
from gnd_worker.telemetry.catalogue import Metric
from gnd_worker.telemetry.network_record import NetworkRecord

_FULLEST = 10
_STATE_LABELS = {"on": "on", "standing by": "standing_by", "asleep": "asleep", "down": "down"}


class Series(NamedTuple):
    """One value of a gauge or counter. The labels' values are in the catalogue's order."""

    metric: Metric
    labels: tuple[str, ...]
    value: float


def network_series(record: NetworkRecord, max_resources: int) -> Iterator[Series]:
    """Everything that holds now. What does not hold has no series."""
    view, saving = record.view, record.saving
    summary, bound = view.summary, view.lower_bound
    planned = summary.plan_stage is not None
    totals = {
        catalogue.COST: summary.cost,
        catalogue.STANDBY_COST: summary.standby_cost,
        catalogue.SHORTEST_PATH_COST: saving.shortest_paths if saving else None,
        catalogue.SAVING: saving.share if saving else None,
        catalogue.PEAK_UTILISATION: summary.peak_utilisation,
        catalogue.DUAL_BOUND: summary.dual_bound,
        catalogue.LOWER_BOUND: bound,
        catalogue.CERTIFIED_RATIO: summary.bill / bound if bound else None,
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
    for reason, count in record.moves.items():
        yield Series(catalogue.MOVES, (view.name, reason), count)
    yield from _states(view)
    yield from _busiest(view, max_resources)
    yield from _fullest(view, min(max_resources, _FULLEST))


def _states(view: NetworkView) -> Iterator[Series]:
    links = view.layout.link_count
    for state, label in _STATE_LABELS.items() if links else ():
        yield Series(catalogue.LINKS, (view.name, label), view.link_states.count(state))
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
            yield Series(catalogue.LINK_STATE, (*labels, _STATE_LABELS[view.link_states[index]]), 1)


def _fullest(view: NetworkView, limit: int) -> Iterator[Series]:
    """Apart from the busiest, as a small link can be full with little load."""
    if (shares := view.utilisation) is not None:
        limited = np.flatnonzero(view.layout.capacity < np.inf)
        for index in limited[np.argsort(-shares[limited], kind="stable")[:limit]].tolist():
            labels = (view.name, view.layout.resource_ids[index])
            yield Series(catalogue.RESOURCE_UTILISATION, labels, shares[index])
