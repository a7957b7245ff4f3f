"""When to plan, for what traffic, and with how much work. Messages earn the work."""

import zlib

import numpy as np

from gnd_worker.loads.allocator import Allocator
from gnd_worker.planner.live import outlook
from gnd_worker.planner.live.planner import LivePlanner
from gnd_worker.planner.live.situation import Emptying, Situation
from gnd_worker.policies.adaptive.census import take_census
from gnd_worker.policies.adaptive.emptying import given_up, request_counts
from gnd_worker.policies.adaptive.memory import Memory
from gnd_worker.policies.contract import Mover
from gnd_worker.problem.workload import Workload

# Each message earns the work of a few searches for paths, and where few requests are active,
# enough for two rounds while they turn over.
_SEARCHES_A_MESSAGE, _ROUNDS_A_TURNOVER, _FEW_ACTIVE = 6, 2, 200
_ROUNDS_OF_DEBT = 4
# A round is free once there are so many times more active requests than at any before, and a few.
_RECORD, _RECORD_STEP = 1.6, 16
_SHORTEST_GAP, _USUAL_GAP = 32, 256
# While rounds change next to nothing and the demand stays within this factor, searches rest.
_SWING, _LONGEST_REST = 1.15, 7
_CALM_CLIMB, _CALM_CHANGE = 0.3, 0.002
_SOLVER_ROUNDS = 32
# A plan is taken to last three times as long as the demand has stayed within this factor.
_UNSTEADY, _LEAST_STEADY, _HORIZON = 1.5, 2_000, 3
# An operator's plan stands until this many requests say otherwise.
_PLAN_TRUSTED_FOR = 100


class Rounds:
    """`expected` is the demand that an operator's plan was made for."""

    def __init__(self, allocator: Allocator, memory: Memory, expected: float | None) -> None:
        self._allocator, self._memory, self._expected = allocator, memory, expected
        self._planner = LivePlanner(allocator.layout)

    def warm_up(self) -> None:
        self._planner.warm_up(self._allocator.rules)

    def plan_if_due(self, mover: Mover, links_changed: bool) -> bool:
        """Returns whether there was a round."""
        counts, active, planner = (
            self._memory.counts,
            self._allocator.active_requests,
            self._planner,
        )
        wage = _SEARCHES_A_MESSAGE * planner.search_work
        wage += _ROUNDS_A_TURNOVER * planner.round_work // (active + _FEW_ACTIVE)
        counts.work = max(counts.work - wage * (mover.sequence - counts.sequence), 0)
        counts.sequence, last = mover.sequence, counts.last
        last.is_outdated |= links_changed
        if not active or (self._expected and max(counts.age, active) < _PLAN_TRUSTED_FOR):
            return False
        is_free = active > _RECORD * last.most_active + (_RECORD_STEP if last.number else 0)
        is_paid = counts.work <= _ROUNDS_OF_DEBT * planner.round_work
        if not (is_free or (is_paid and self._is_due(mover.sequence))):
            return False
        work = self._plan(mover)
        if is_free:
            last.most_active = active
        else:
            counts.work += work
        last.number += 1
        last.sequence, last.age, last.active = mover.sequence, counts.age, active
        return True

    def _is_due(self, sequence: int) -> bool:
        last = self._memory.counts.last
        active = self._allocator.active_requests
        gap = max(active // 2, min(active, _USUAL_GAP))
        # A climb to new heights has rounds of its own, which plan ahead of it.
        is_climbing = active > max(last.most_active, _SWING * last.active)
        if self._planner.is_large or (self._has_swung(_SWING**2) and not is_climbing):
            gap //= 4
        return last.is_outdated or sequence - last.sequence >= max(gap, _SHORTEST_GAP)

    def _has_swung(self, factor: float) -> bool:
        return not _is_near(self._allocator.active_demand, self._memory.counts.last.demand, factor)

    def _plan(self, mover: Mover) -> int:
        allocator, memory = self._allocator, self._memory
        counts, last, active = memory.counts, memory.counts.last, allocator.active_requests
        is_resting = last.number < last.next_search
        is_resting &= not (last.is_outdated or self._has_swung(_SWING))
        is_large = self._planner.is_large
        if is_resting and is_large:
            return 0
        workload, work = take_census(allocator, mover)
        # A few arrivals show no trend.
        climb = min(max(active - last.active, 0) / max(counts.age - last.age, active / 8), 1)
        shape = outlook.averaged(memory.matrix, workload, climb)
        memory.keep_plan()
        if not is_large:
            memory.matrix = outlook.memorable(shape, active)
        if is_resting:
            return work
        ahead = outlook.volume_ahead(allocator.active_demand, climb, self._expected)
        # Estimates from a few requests exaggerate what a short cut saves, so they look less far.
        ahead = ahead**0.5 if is_large else ahead
        situation = Situation(
            outlook.forecast(workload, shape, ahead, max(counts.age, active)),
            ahead,
            allocator.rules,
            memory.planned,
            allocator.loads(),
            allocator.state.way_loads,
            self._emptying(climb),
            last.number,
            self._planner.round_work,
        )
        question = _question(situation.workload, last.number // _SOLVER_ROUNDS)
        replanned = self._planner.replan(situation, memory.worth, question != last.solved)
        last.solved = question
        changed = np.mean(replanned.planned != memory.planned)
        is_calm = climb < _CALM_CLIMB and changed < _CALM_CHANGE
        last.rest = min(2 * last.rest + 1, _LONGEST_REST) if is_calm else 0
        last.next_search = last.number + 1 + last.rest
        last.demand, last.is_outdated = allocator.active_demand, False
        memory.planned = replanned.planned
        return work + replanned.work

    def _emptying(self, climb: float) -> Emptying:
        """Traffic is expected to stay as it is for a few times as long as it has."""
        allocator, counts = self._allocator, self._memory.counts
        last, active = counts.last, allocator.active_requests
        if not _is_near(allocator.active_demand, last.steady_demand, _UNSTEADY):
            last.steady_since, last.steady_demand = counts.age, allocator.active_demand
        horizon = _HORIZON * max(counts.age - last.steady_since, active, _LEAST_STEADY)
        requests = request_counts(allocator)
        stuck = np.zeros(len(requests), np.bool_)
        stuck[given_up(allocator.layout, counts)] = True
        waiting = requests[~self._memory.planned & ~stuck].sum()
        moves = 1 + allocator.rules.move_budget * horizon
        requests[stuck] = np.inf
        return Emptying(requests, waiting - counts.credit, moves, (1 - climb) * horizon / active)


def _is_near(demand: float, before: float, factor: float) -> bool:
    return before / factor <= demand <= before * factor


def _question(workload: Workload, epoch: int) -> int:
    """The solver's answer changes little while the same nodes talk and the same links are up."""
    talking = np.zeros(len(workload.layout.node_ids), np.bool_)
    talking[workload.sources] = talking[workload.targets] = True
    talking[[node for task in workload.tasks for node in task.nodes]] = True
    return zlib.crc32(talking.tobytes() + workload.down.tobytes(), epoch)
