"""The links of least fixed cost that survive, where load does not count."""

import numpy as np

from gnd_worker.compiled.kernels import Flags
from gnd_worker.problem.bill import Bill
from gnd_worker.survival.check import MOST_WORK, Survival
from gnd_worker.survival.choice import CHOICES
from gnd_worker.survival.local_search import improve
from gnd_worker.survival.program import Program


def cheapest_survivor(
    survival: Survival,
    bill: Bill,
    kept: Flags,
    start: Flags | None = None,
    work: int = MOST_WORK,
) -> Flags:
    """A superset of `kept`, and no dearer than `start` if that survives.

    Exact up to `most_exact_links` open choices, unless the solver's work runs out; beyond that,
    a local search from `start`, or from nothing, within `work`.
    """
    starts, prices = [kept if start is None else start], bill.costs.sigma
    free = survival.up & ~kept & ~survival.forced
    if 0 < np.count_nonzero(free) <= CHOICES.most_exact_links and prices[free].any():
        program = Program(kept, survival.up)
        program.charge(program.on[free], prices[free] / prices[free].mean())
        if (values := program.solve_whole(survival)) is not None:
            starts.append(values[program.on] > 0.5)
    found = []
    for links in starts:
        until = survival.work + work
        on = survival.complete(links | kept, prices)
        found.append(improve(survival, on, kept, prices, max(until - survival.work, work // 3)))
    return min(found, key=lambda on: prices[on].sum()) | kept


def with_spares(survival: Survival, bill: Bill, on: Flags) -> Flags:
    """These, and the links of least fixed cost round each failure that separates a leg."""
    return on | survival.complete(on, bill.costs.sigma)
