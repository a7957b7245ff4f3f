"""When to plan, for what traffic, and with how much work. Messages earn the work."""

import zlib

import numpy as np

from gnd_worker.compiled.kernels import Floats
from gnd_worker.loads.allocator import Allocator
from gnd_worker.planner.live import outlook
from gnd_worker.planner.live.estimated import estimate
from gnd_worker.planner.live.searched import search
from gnd_worker.planner.live.situation import Situation
from gnd_worker.policies.adaptive.census import take_census
from gnd_worker.policies.adaptive.emptying import given_up, request_counts
from gnd_worker.policies.adaptive.memory import Memory
from gnd_worker.policies.contract import Mover
from gnd_worker.problem.workload import Workload

# Work, in nodes and arcs visited. A hundred million take about a second.
_SEARCH_WORK, _ESTIMATE_WORK = 8_000_000, 16_000_000
_LEAST_WORK_A_MESSAGE, _SEARCHES_A_MESSAGE = 3_000, 2
_MOST_DEBT = 24_000_000
# A network is searched if a pass over its traffic takes no more than this.
_MOST_SWEEP_WORK = 120_000

_SHORTEST_GAP = 64
_SWING = 1.25
# A round is free whenever there are this many times more active requests than at any before.
_RECORD = 1.4
_SOLVER_ROUNDS = 32
# Moves are counted on for as many arrivals as there have been, within these limits.
_LEAST_HORIZON, _MOST_TURNOVERS = 4_000, 3
_PLAN_TRUSTED_FOR = 100


class Rounds:
    """`expected` is the demand that an operator's plan was made for."""

    def __init__(self, allocator: Allocator, memory: Memory, expected: float | None) -> None:
        self._allocator, self._memory, self._expected = allocator, memory, expected
        graph = allocator.layout.graph
        self._search_work = len(graph.node_resource) + len(graph.out_node)
        self._is_large = self._search_work * len(graph.node_resource) > _MOST_SWEEP_WORK
        self._wage = max(_LEAST_WORK_A_MESSAGE, _SEARCHES_A_MESSAGE * self._search_work)

    def plan_if_due(self, mover: Mover, links_changed: bool) -> bool:
        """Returns whether it planned."""
        counts, active = self._memory.counts, self._allocator.active_requests
        last = counts.last
        counts.work = max(counts.work - self._wage * (mover.sequence - counts.sequence), 0)
        counts.sequence = mover.sequence
        last.is_outdated |= links_changed
        if not active or (self._expected and counts.age + active < 2 * _PLAN_TRUSTED_FOR):
            return False
        is_free = active > _RECORD * last.most_active
        if not is_free and not (self._is_due(mover.sequence) and counts.work <= _MOST_DEBT):
            return False
        with np.errstate(all="ignore"):
            work = self._plan(mover)
        if is_free:
            last.most_active = active
        else:
            counts.work += work
        last.number += 1
        last.sequence, last.age, last.active = mover.sequence, counts.age, active
        last.demand, last.is_outdated = self._allocator.active_demand, False
        return True

    def _is_due(self, sequence: int) -> bool:
        last, allocator = self._memory.counts.last, self._allocator
        waited, demand = sequence - last.sequence, allocator.active_demand
        has_swung = not last.demand / _SWING <= demand <= last.demand * _SWING
        gap = allocator.active_requests // (8 if self._is_large else 2)
        return last.is_outdated or (waited >= _SHORTEST_GAP and (has_swung or waited >= gap))

    def _plan(self, mover: Mover) -> int:
        allocator, memory = self._allocator, self._memory
        counts, active = memory.counts, allocator.active_requests
        workload, work = take_census(allocator, mover)
        climb = max(active - counts.last.active, 0) / max(counts.age - counts.last.age, 1)
        ahead = outlook.volume_ahead(allocator.active_demand, climb, self._expected)
        shape = outlook.averaged(memory.matrix, workload, climb)
        situation = Situation(
            outlook.forecast(workload, shape, ahead, max(counts.age, active)),
            ahead,
            allocator.rules,
            memory.planned,
            allocator.loads(),
            allocator.state.way_loads,
            self._hard_to_empty(),
            counts.last.number,
            _ESTIMATE_WORK if self._is_large else _SEARCH_WORK,
        )
        if self._is_large:
            replanned = estimate(situation, memory.worth)
        else:
            question = _question(situation.workload, counts.last.number // _SOLVER_ROUNDS)
            replanned = search(situation, ask_solver=question != counts.last.solved)
            memory.matrix, counts.last.solved = outlook.memorable(shape, active), question
        memory.planned = replanned.planned
        memory.keep_plan()
        return work + replanned.work

    def _hard_to_empty(self) -> Floats:
        """A resource's requests, over as many as may be moved or end in the time ahead."""
        allocator, counts = self._allocator, self._memory.counts
        active = allocator.active_requests
        horizon = max(min(counts.age, _MOST_TURNOVERS * active), _LEAST_HORIZON)
        turnovers = min(max(counts.age / active, 1), _MOST_TURNOVERS)
        leaving = (1 + counts.credit + allocator.rules.move_budget * horizon) * turnovers
        shares: Floats = request_counts(allocator) / leaving
        shares[given_up(allocator.layout, counts)] = 1
        return shares


def _question(workload: Workload, epoch: int) -> int:
    """The solver's answer changes little while the same nodes talk and the same links are up."""
    talking = np.zeros(len(workload.layout.node_ids), np.bool_)
    talking[workload.sources] = talking[workload.targets] = True
    talking[[node for task in workload.tasks for node in task.nodes]] = True
    return zlib.crc32(talking.tobytes() + workload.down.tobytes(), epoch)
