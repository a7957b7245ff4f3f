"""The traffic to plan for: a recording's at its peak, or an even spread."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats
from gnd_worker.problem.kinds import choice_among
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.workload import Workload

_MAX_EVEN_PAIRS = 1_000_000


class Forecast(NamedTuple):
    """The workload gives the shape, and `demand` the total active demand."""

    workload: Workload
    demand: float


def even_forecast(layout: Layout, demand: float) -> Forecast:
    """Equal demand between all pairs of linked nodes; without links, a choice of any resource."""
    graph, up = layout.graph, np.zeros(len(layout.resource_ids), np.bool_)
    nodes = np.flatnonzero(np.diff(graph.out_start) + np.diff(graph.in_start)).astype(np.int32)
    if not len(nodes):
        anywhere = choice_among(tuple((resource,) for resource in range(len(up))))
        return Forecast(Workload(layout, nodes, nodes, np.zeros(0), {anywhere: 1.0}, up), demand)
    every = -(-(len(nodes) ** 2) // _MAX_EVEN_PAIRS)
    sources, targets = np.meshgrid(nodes[::every], nodes, indexing="ij")
    kept = sources != targets
    return Forecast(
        Workload(layout, sources[kept], targets[kept], np.ones(kept.sum()), {}, up), demand
    )


def at_demand(forecast: Forecast) -> Workload:
    """The workload, scaled to the forecast's total."""
    workload = forecast.workload
    total = workload.volumes.sum() + sum(task.demand * n for task, n in workload.tasks.items())
    return scaled(workload, float(forecast.demand / total))


def scaled(workload: Workload, factor: float) -> Workload:
    """With every demand multiplied."""
    tasks = {task: value * factor for task, value in workload.tasks.items()}
    return replace(workload, volumes=workload.volumes * factor, tasks=tasks)


def thinned(workload: Workload, most_sources: int, most_tasks: int) -> Workload:
    """A sample of the sources and of the tasks, by volume, with the same total volume."""
    by_source = np.bincount(workload.sources, workload.volumes).astype(np.float64)
    volumes = workload.volumes * _sample(by_source, most_sources)[workload.sources]
    by_task = np.array([task.demand * value for task, value in workload.tasks.items()])
    factors = zip(workload.tasks.items(), _sample(by_task, most_tasks).tolist(), strict=True)
    return replace(
        workload,
        sources=workload.sources[volumes > 0],
        targets=workload.targets[volumes > 0],
        volumes=volumes[volumes > 0],
        tasks={task: value * factor for (task, value), factor in factors if factor},
    )


def _sample(volumes: Floats, most: int) -> Floats:
    """A factor for each volume, of which at most `most` are not 0: systematic sampling."""
    if np.count_nonzero(volumes) <= most:
        return np.ones(len(volumes))
    spacing = volumes.sum() / most
    hits = np.searchsorted(np.cumsum(volumes), (np.arange(most) + 0.5) * spacing)
    counts = np.bincount(hits, minlength=len(volumes))
    factors: Floats = counts * spacing / np.where(counts > 0, volumes, 1)
    return factors
