"""What the active requests would cost on shortest paths, which savings are set against."""

import logging
import threading
import time
from collections.abc import Callable, Generator

from gnd_worker.problem.workload import Workload
from gnd_worker.relaxation.shortest_paths import shortest_path_loads, work_of
from gnd_worker.stream.observer import NetworkView

_log = logging.getLogger(__name__)

MAX_WORK = 200_000_000
"""Nodes and arcs visited: a few seconds."""
_CPU_SHARE = 0.02
_SHORTEST_PAUSE = 0.01
_LONGEST_PAUSE = 2.0


def shortest_path_cost(workload: Workload) -> Generator[None, None, float | None]:
    """The whole bill, or None if that would take over `MAX_WORK`. It pauses now and then."""
    if work_of(workload) > MAX_WORK:
        return None
    bill, loads = workload.layout.bill, (yield from shortest_path_loads(workload))
    return bill.total(loads) + bill.fixed_cost(bill.standing_by(loads, ~workload.down))


class ShortestPathEstimator:
    """Works through each network's newest view on a thread, which ends when there is no work."""

    def __init__(self, report: Callable[[NetworkView, float], None]) -> None:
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
                if (cost := self._estimate(workload)) is not None:
                    self._report(view, cost)
            except Exception:
                _log.exception("no cost on shortest paths for %r; replies go on", view.name)

    def _next(self) -> tuple[NetworkView, Workload] | None:
        self._rest(at_least=_SHORTEST_PAUSE)
        with self._lock:
            self._working = bool(self._waiting)
            return self._waiting.pop(next(iter(self._waiting))) if self._working else None

    def _estimate(self, workload: Workload) -> float | None:
        steps = shortest_path_cost(workload)
        while True:
            try:
                next(steps)
            except StopIteration as done:
                cost: float | None = done.value
                return cost
            self._rest()

    def _rest(self, at_least: float = 0.0) -> None:
        """A long step, such as the first compile, is not made up for in full."""
        owed = (time.thread_time() - self._rested_at) * (1 / _CPU_SHARE - 1)
        time.sleep(min(max(owed, at_least), _LONGEST_PAUSE))
        self._rested_at = time.thread_time()
