"""Prices and floors that prove a lower bound, for the workload they were made for or a later one.

For prices p >= 0 and any part s of the fixed costs, each resource costs at least
p * load - max(0, g*(p) - (sigma - s)) + s * [on], with g* the convex conjugate. Summed up:

    optimum >= the requests' floors at p  -  those maxima  +  the forest's floor at s

A link that is always on is left out of this, and its fixed cost is added at the end.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.bound.forest import Needs
from gnd_worker.compiled.kernels import Floats, Longs
from gnd_worker.problem.bill import Bill
from gnd_worker.problem.workload import Workload
from gnd_worker.relaxation.rows import Grouped
from gnd_worker.survival.check import links_up

# Each part is moved to its safe side by this share, far more than rounding can add up to.
_SLACK = 1e-9
# Below this, floats lose digits and the slack would not cover it.
_SMALLEST = 1e-280
_SCALES = 2.0 ** (np.array([-32, -24, -16, -12, -8, -6, *range(-4, 5), 6, 8, 12, 16, 24, 32]) / 8)


class Evidence(NamedTuple):
    """What one round of the search found."""

    bill: Bill
    """Nowhere above the avoidable bill, at loads within the capacities."""
    points: Floats
    """By resource: the load whose slope is its price; 0 for one that is down."""
    floors: Floats
    """By item: finite, and 0 for a group with no reply."""
    shares: Floats
    """By resource: the part of sigma that the forest accounts for."""
    forest_floor: float
    needs: Needs | None

    def bound(self, volumes: Floats) -> float:
        """For the workload that it was found for, without `always_on_cost`."""
        owed = penalty(self.bill.conjugate(self.points), self.bill.costs.sigma - self.shares)
        return _safe(float((self.floors * volumes).sum()) + self.forest_floor, owed)


class Certificate:
    """Evidence, prepared so that it is cheap to apply to any workload on the same network.

    It also holds for its prices times a factor, which follows a volume that has grown or shrunk.
    """

    def __init__(self, workload: Workload, grouped: Grouped, evidence: Evidence) -> None:
        bill = evidence.bill
        self._layout, self._down = workload.layout, workload.down
        self._needs_room = len(bill.costs.xi) > len(workload.layout.costs.xi)
        self._needs, self._forest_floor = evidence.needs, evidence.forest_floor
        self._shares = np.where(workload.down, np.inf, evidence.shares)
        keys = _pair_keys(workload)
        order = np.argsort(keys)
        self._keys = np.append(keys[order], np.iinfo(np.int64).max)
        self._pair_floors = np.append(evidence.floors[grouped.pair_items[order]], 0.0)
        self._task_floors = {
            task: task.demand * evidence.floors.item(item)
            for task, item in grouped.task_items.items()
        }
        rest = bill.costs.sigma - evidence.shares
        conjugates = (bill.conjugate(evidence.points, scale) for scale in _SCALES)
        self._owed = [(penalty(c, rest), penalty(c, bill.costs.sigma)) for c in conjugates]

    def bound_for(self, workload: Workload) -> float:
        """True for exactly this workload. A group that it does not know counts as free."""
        if workload.layout is not self._layout or (self._down & ~workload.down).any():
            return always_on_cost(workload)
        if workload.overfull and self._needs_room:
            return always_on_cost(workload)
        keys = _pair_keys(workload)
        places = np.searchsorted(self._keys, keys)
        floors = np.where(self._keys[places] == keys, self._pair_floors[places], 0.0)
        paid = float((floors * workload.volumes).sum())
        paid += sum(self._task_floors.get(task, 0.0) * n for task, n in workload.tasks.items())
        forest = 0.0
        if self._needs is not None:
            shortfall = self._needs.shortfall(workload, self._shares) * (1 + _SLACK)
            forest = max(self._forest_floor * (1 - _SLACK * bool(shortfall)) - shortfall, 0.0)
        return always_on_cost(workload) + max(
            max(_safe(scale * paid + forest, shared), _safe(scale * paid, whole))
            for scale, (shared, whole) in zip(_SCALES.tolist(), self._owed, strict=True)
        )


def always_on_cost(workload: Workload) -> float:
    """What every design pays."""
    layout = workload.layout
    if not layout.always_on.any():
        return 0.0
    paid = layout.always_on & links_up(layout.graph, ~workload.down)
    return _safe(layout.bill.fixed_cost(paid), 0.0)


def penalty(conjugates: Floats, fixed: Floats) -> float:
    """The most by which the prices of any loads can exceed their cost."""
    return float(np.maximum(conjugates * (1 + _SLACK) - fixed, 0).sum())


def _safe(paid: float, owed: float) -> float:
    bound = paid * (1 - _SLACK) - owed
    return bound if _SMALLEST < bound < np.inf else 0.0


def _pair_keys(workload: Workload) -> Longs:
    return workload.sources.astype(np.int64) << 32 | workload.targets
