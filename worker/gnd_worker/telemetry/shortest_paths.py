"""What the active requests would cost on shortest paths, which savings are set against."""

import logging
import threading
import time
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Ints
from gnd_worker.problem.workload import Workload
from gnd_worker.relaxation.shortest_paths import sampled, shortest_path_loads, work_of
from gnd_worker.stream.observer import NetworkView
from gnd_worker.survival.check import links_up

_log = logging.getLogger(__name__)

MAX_WORK = 200_000_000
"""Nodes and arcs visited: a few seconds."""
_CPU_SHARE = 0.02
_SHORTEST_PAUSE = 0.01
_LONGEST_PAUSE = 2.0


class Costs(NamedTuple):
    """The whole bill on shortest paths, with idle links asleep and with all on."""

    asleep: float | None
    """None beyond `MAX_WORK`, as a sample does not show which links are idle."""
    all_on: float


def shortest_path_costs(
    workload: Workload, members_up: Ints | None = None
) -> Generator[None, None, Costs]:
    """It pauses now and then."""
    bill, up = workload.layout.bill, links_up(workload.layout.graph, ~workload.down)
    working = up * (bill.members if members_up is None else members_up)
    columns = yield from shortest_path_loads(sampled(workload, MAX_WORK), bill.has_bundles)
    loads, way_loads = np.split(columns, [bill.size])
    needed = bill.members_for(bill.fuller_way(loads, way_loads), None).astype(np.int32)
    asleep = bill.all_on(loads, np.where(bill.always_on, working, np.minimum(needed, working)))
    all_on = bill.all_on(loads, working)
    return Costs(asleep if work_of(workload) < MAX_WORK else None, all_on)


class ShortestPathEstimator:
    """Works through each network's newest view on a thread, which ends when there is no work."""

    def __init__(self, report: Callable[[NetworkView, Costs], None]) -> None:
        self._report = report
        self._lock = threading.Lock()
        self._waiting: dict[str, tuple[NetworkView, Workload]] = {}
        self._working = False
        self._rested_at = 0.0

    def offer(self, view: NetworkView, workload: Workload) -> None:
        with self._lock:
            self._waiting[view.name] = (view, workload)
            if not self._working:
                self._working = True
                threading.Thread(target=self._work, name="gnd-shortest-paths", daemon=True).start()

    def _work(self) -> None:
        self._rested_at = time.thread_time()
        while job := self._next():
            view, workload = job
            try:
                self._report(view, self._estimate(view, workload))
            except Exception:
                _log.exception("no cost on shortest paths for %r; replies go on", view.name)

    def _next(self) -> tuple[NetworkView, Workload] | None:
        self._rest(at_least=_SHORTEST_PAUSE)
        with self._lock:
            self._working = bool(self._waiting)
            return self._waiting.pop(next(iter(self._waiting))) if self._working else None

    def _estimate(self, view: NetworkView, workload: Workload) -> Costs:
        steps = shortest_path_costs(workload, view.members.up if view.members else None)
        while True:
            try:
                next(steps)
            except StopIteration as done:
                costs: Costs = done.value
                return costs
            self._rest()

    def _rest(self, at_least: float = 0.0) -> None:
        """A long step, such as the first compile, is not made up for in full."""
        owed = (time.thread_time() - self._rested_at) * (1 / _CPU_SHARE - 1)
        time.sleep(min(max(owed, at_least), _LONGEST_PAUSE))
        self._rested_at = time.thread_time()
