"""The all-on bill: the active requests on shortest paths, with every working link on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gnd_worker.loads.occupancy import Occupancy
from gnd_worker.problem.workload import Workload
from gnd_worker.relaxation.shortest_paths import sampled, shortest_path_loads, work_of


class AllOnEffort(NamedTuple):
    """In nodes and arcs visited, about 200 a microsecond. Not tuned."""

    a_call: int = 50_000
    """Up to this much it is exact every time: some 80 nodes that all talk."""
    a_reply: int = 1_000
    """Beyond that, replies earn the work. Meanwhile the loads follow the total demand."""
    most: int = 5_000_000
    """Beyond this it takes a sample."""


_EFFORT = AllOnEffort()


class AllOn:
    def __init__(self, occupancy: Occupancy, workload: Callable[[], Workload]) -> None:
        self._occupancy, self._workload = occupancy, workload
        self._loads, self._demand = np.zeros(occupancy.layout.bill.size), 0.0
        self._sequence, self._debt, self._cost = -1, 0, 0.0
        self._is_fresh = False

    def cost(self, sequence: int) -> float:
        """As of the reply with this number."""
        if sequence == self._sequence and self._is_fresh:
            return self._cost
        occupancy, layout = self._occupancy, self._occupancy.layout
        earned = _EFFORT.a_call + _EFFORT.a_reply * (sequence - self._sequence)
        self._sequence, self._debt = sequence, max(self._debt - earned, 0)
        self._is_fresh = not (self._debt and self._demand)
        if self._is_fresh:
            workload = sampled(self._workload(), _EFFORT.most)
            self._debt, self._demand = work_of(workload), occupancy.active_demand
            steps = shortest_path_loads(workload)
            try:
                while True:
                    next(steps)
            except StopIteration as done:
                self._loads = done.value
        loads = self._loads * (occupancy.active_demand / (self._demand or 1))
        self._cost = layout.bill.all_on(loads, occupancy.working * occupancy.links_up)
        return self._cost
