"""The traffic to plan for: a recording's at its peak, or an even spread."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnd_worker.engine.layout import Layout
from gnd_worker.engine.reports import Answers, Workload
from gnd_worker.engine.responder import Responder
from gnd_worker.engine.store import Store
from gnd_worker.engine.task import Task
from gnd_worker.model.network import Network
from gnd_worker.model.policy import Policy
from gnd_worker.oracles.compiled import Floats

# A false alarm only costs a look at the total.
_MAY_LOWER_DEMAND = re.compile(rb'release|"link"|\\u').search
# The traffic's shape is copied only when the peak has grown by this factor.
_NEW_PEAK = 1.01
_MAX_EVEN_PAIRS = 1_000_000


class Forecast(NamedTuple):
    """The workload gives the shape, and `demand` the total active demand."""

    workload: Workload
    demand: float


class PeakFinder(Responder):
    """Follows a recording, and keeps its active requests at the highest total demand.

    Capacities are lifted, so that a request counts even if some policy would find no room for it.
    """

    def __init__(self, network: Network, store: Store | None = None) -> None:
        super().__init__(_unlimited(network), policy=Policy.SHORTEST_PATH, store=store)
        self._true_layout = Layout(network)
        self._peak = 0.0
        self._shape: Forecast | None = None

    def answer(
        self, messages: Sequence[bytes], should_stop: Callable[[], bool] | None = None
    ) -> Answers:
        """Answers them all, with a look at the total before each one that may lower it."""
        answers = Answers()
        stops = [index for index, message in enumerate(messages) if _MAY_LOWER_DEMAND(message)]
        for stop in (*stops, len(messages)):
            while self.busy or answers.consumed < stop:
                answers.extend(super().answer(messages[answers.consumed : stop]))
            if stop < len(messages):
                self._look(_NEW_PEAK)
        return answers

    def forecast(self) -> Forecast | None:
        """With every link up. None if no request was assigned."""
        self._look(1.0)
        if self._shape is None:
            return None
        up = np.zeros_like(self._shape.workload.down)
        return Forecast(
            replace(self._shape.workload, layout=self._true_layout, down=up), self._peak
        )

    def _look(self, margin: float) -> None:
        demand = self.summary().active_demand
        self._peak = max(self._peak, demand)
        if demand > (self._shape.demand * margin if self._shape else 0):
            self._shape = Forecast(self.workload(), demand)


def even_forecast(layout: Layout, demand: float) -> Forecast:
    """Equal demand between all pairs of linked nodes; without links, a choice of any resource."""
    graph, up = layout.graph, np.zeros(len(layout.resource_ids), np.bool_)
    nodes = np.flatnonzero(np.diff(graph.out_start) + np.diff(graph.in_start)).astype(np.int32)
    if not len(nodes):
        anywhere = Task("choose", options=tuple((resource,) for resource in range(len(up))))
        return Forecast(Workload(layout, nodes, nodes, np.zeros(0), {anywhere: 1.0}, up), demand)
    every = -(-(len(nodes) ** 2) // _MAX_EVEN_PAIRS)
    sources, targets = np.meshgrid(nodes[::every], nodes, indexing="ij")
    kept = sources != targets
    return Forecast(
        Workload(layout, sources[kept], targets[kept], np.ones(kept.sum()), {}, up), demand
    )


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


def _unlimited(network: Network) -> Network:
    lifted = {"capacity": np.finfo(np.float64).max.item()}
    parts = {
        part: tuple(
            item if item.capacity is None else item.model_copy(update=lifted)
            for item in getattr(network, part)
        )
        for part in ("nodes", "links", "resources")
    }
    return network.model_copy(update=parts)
