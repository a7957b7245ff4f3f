"""The active requests as a workload, read in the order of their slots, which a restart keeps.

Plain routes come from a table. Others must be parsed, so a sample stands for them.
"""

from collections import defaultdict

import numpy as np

from gnd_worker.compiled.kernels import Floats, Longs
from gnd_worker.loads.active import PLAIN
from gnd_worker.loads.allocator import Allocator
from gnd_worker.policies.adaptive.rounds import ROUNDS
from gnd_worker.policies.contract import Mover
from gnd_worker.problem.task import Task
from gnd_worker.problem.workload import Workload


def take_census(allocator: Allocator, mover: Mover) -> tuple[Workload, int]:
    """The workload, and the work that it took. Drained resources count as down."""
    layout = allocator.layout
    slots = mover.active.slots_after(0, allocator.active_requests)
    slots = slots[:: 1 + len(slots) // ROUNDS.most_read]
    held = mover.active.columns(slots)
    demands = held.demands * (allocator.active_requests / max(len(slots), 1))
    plain = held.forms == PLAIN
    tasks, parsed = _sample_tasks(mover, slots[~plain], demands[~plain])
    sources, targets = held.sources[plain], held.targets[plain]
    if not (layout.graph.directed or layout.duplex):
        sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
    down = allocator.down_flags() | allocator.drained_flags() | (layout.capacity == 0)
    workload = Workload(layout, sources, targets, demands[plain], tasks, down)
    return workload, ROUNDS.read_work * len(slots) + ROUNDS.parse_work * parsed


def _sample_tasks(mover: Mover, slots: Longs, demands: Floats) -> tuple[dict[Task, float], int]:
    """Priority sampling (Duffield, Lund and Thorup, 2007). A request keeps its priority, so the
    sample changes only as the traffic does.
    """
    priorities = demands / _evenly_spread(slots)
    order = np.argsort(-priorities, kind="stable")
    drawn: list[tuple[Task, float]] = []
    searched: set[Task] = set()
    for place in order[: ROUNDS.most_parsed].tolist():
        if len(searched) == ROUNDS.most_searched:
            break
        task = mover.task(slots.item(place))
        # Without weights of its own, a task is a multiple of the same task at demand 1.
        task = task if task.weights else task._replace(demand=1.0)
        drawn.append((task, demands.item(place)))
        if task.nodes:
            searched.add(task)
    parsed = len(drawn)
    threshold = priorities.item(order[parsed]) if parsed < len(order) else 0.0
    tasks: dict[Task, float] = defaultdict(float)
    for task, demand in drawn:
        tasks[task] += max(demand, threshold) / task.demand
    return dict(tasks), parsed


def _evenly_spread(slots: Longs) -> Floats:
    """A number above 0 and up to 1 for each: multiples of the golden ratio."""
    mixed = slots.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    numbers: Floats = ((mixed >> np.uint64(11)) + 1.0) / 2**53
    return numbers
