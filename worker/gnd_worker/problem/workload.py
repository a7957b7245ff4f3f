"""The active requests, grouped."""

from dataclasses import dataclass

from gnd_worker.compiled.kernels import Flags, Floats, Ints
from gnd_worker.model.rules import Survive
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.task import Task


@dataclass(frozen=True)
class Workload:
    """The active requests with equal ones grouped, for bounds and plans.

    It may understate them (see `Demands`) but never overstates them, so a bound on it is true.
    """

    layout: Layout
    sources: Ints
    targets: Ints
    volumes: Floats
    """Routes with no weights or constraints: the total demand of each pair, above 0."""
    tasks: dict[Task, float]
    """Every other request. A task's weights times its value are the group's total weights."""
    down: Flags
    """By resource."""
    survive: Survive | None = None
    """The failure that the links which are on must survive."""
    overfull: bool = False
    """Whether a load is beyond its capacity, so that a bound cannot count on capacities."""
