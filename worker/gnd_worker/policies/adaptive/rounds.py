"""When to plan, for what traffic, and with how much work. Messages earn the work."""

import zlib
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats, Longs
from gnd_worker.loads.active import PLAIN
from gnd_worker.loads.occupancy import Occupancy
from gnd_worker.planner.live import outlook
from gnd_worker.planner.live.planner import LivePlanner
from gnd_worker.planner.live.round_input import Emptying, RoundInput
from gnd_worker.planner.live.tuning import LIVE
from gnd_worker.policies.adaptive.memory import Memory
from gnd_worker.policies.adaptive.moves import given_up, request_counts
from gnd_worker.policies.contract import Mover
from gnd_worker.problem.task import Task
from gnd_worker.problem.workload import Workload


class RoundTuning(NamedTuple):
    """When to plan, and from how many requests. Work is in nodes and arcs visited. Not tuned.

    Growth gets only the rounds of `record`: others between them took a third of a new network's
    planning time, and saved nothing.
    """

    searches_a_message: int = 6  # The work that each message earns, in searches for paths.
    rounds_a_turnover: int = 2  # Earned besides, while the active requests are replaced once.
    few_active: int = 200  # Added to the active requests in that sum.
    rounds_of_debt: int = 4  # How far planning may spend ahead of its earnings.
    record: float = 1.6  # A round is free at this multiple of the most active requests so far,
    record_step: int = 16  # and so many more.
    shortest_gap: int = 32  # Messages between two rounds.
    usual_gap: int = 256  # The same, where a few hundred requests are active.
    swing: float = 1.15  # A change of the demand by this factor ends a pause of the search.
    longest_pause: int = 7  # In rounds.
    calm_climb: float = 0.3  # A pause needs net growth below this share of the arrivals,
    calm_change: float = 0.002  # and a round that changed less than this share of the resources.
    solver_rounds: int = 32  # After so many, the solver is asked the same question again.
    unsteady: float = 1.5  # The demand is steady while it stays within this factor.
    least_steady: int = 2_000  # Arrivals for which it is taken to have been steady.
    horizon: int = 3  # A plan is taken to last this multiple of the steady time.
    plan_trusted_for: int = 100  # Requests for which an operator's plan is kept.
    # Up to so many active requests, the plan does not route them. Routing on it cost up to 1.17
    # times greedy at about 17 requests, and 1.03 at 55. Half of σ on planned links gained nothing.
    few_requests: int = 80
    few_a_node: int = 5  # And at most so many for each node. With more, the plan saves more.
    most_read: int = 1 << 16  # Active requests that a round reads.
    most_parsed: int = 512  # Of those, the ones that are not plain routes.
    most_searched: int = 96  # Of those, the distinct ones that each need a search.
    read_work: int = 20  # Counted for each request that is read.
    parse_work: int = 4_000  # Counted for each that is parsed.


ROUNDS = RoundTuning()


class Rounds:
    """`expected` is the demand that an operator's plan was made for."""

    def __init__(self, occupancy: Occupancy, memory: Memory, expected: float | None) -> None:
        self._occupancy, self._memory, self._expected = occupancy, memory, expected
        self._planner = LivePlanner(occupancy.layout)

    def warm_up(self) -> None:
        self._planner.warm_up(self._occupancy.rules)

    def plan_if_due(self, mover: Mover, links_changed: bool) -> bool:
        """Returns whether there was a round."""
        counts, planner = self._memory.counts, self._planner
        active = self._occupancy.active_requests
        work_a_turnover = ROUNDS.rounds_a_turnover * planner.round_work
        work_a_message = ROUNDS.searches_a_message * planner.search_work
        work_a_message += work_a_turnover // (active + ROUNDS.few_active)
        counts.work = max(counts.work - work_a_message * (mover.sequence - counts.sequence), 0)
        counts.sequence, last = mover.sequence, counts.last
        last.is_outdated |= links_changed
        if not active or (self._expected and max(counts.age, active) < ROUNDS.plan_trusted_for):
            return False
        step = ROUNDS.record_step if last.number else 0
        is_free = active > ROUNDS.record * last.most_active + step
        is_paid = counts.work <= ROUNDS.rounds_of_debt * planner.round_work
        if not (is_free or (is_paid and self._is_due(mover.sequence))):
            return False
        counts.has_few = self._has_few(mover)
        work = self._plan(mover)
        if is_free:
            last.most_active = active
        else:
            counts.work += work
        last.number += 1
        last.sequence, last.age, last.active = mover.sequence, counts.age, active
        return True

    @np.errstate(over="ignore")
    def _has_few(self, mover: Mover) -> bool:
        """Not where links stand by, requests only change size, or load costs next to nothing."""
        occupancy, since = self._occupancy, self._memory.counts.last.sequence
        active, bill = occupancy.active_requests, occupancy.layout.bill
        few = min(ROUNDS.few_requests, ROUNDS.few_a_node * len(occupancy.layout.node_ids))
        if active > few or occupancy.rules.survive or not len(mover.active.slots_after(since, 1)):
            return False
        most = np.full(bill.size, occupancy.active_demand * few / active)
        return bool(bill.load_costs(most).sum() > LIVE.negligible * bill.fixed_cost(most > 0))

    def _is_due(self, sequence: int) -> bool:
        last = self._memory.counts.last
        active = self._occupancy.active_requests
        gap = max(active // 2, min(active, ROUNDS.usual_gap))
        # Growth past the earlier peak gets free rounds, which plan ahead of it.
        is_climbing = active > max(last.most_active, ROUNDS.swing * last.active)
        if self._planner.is_large or (self._has_swung(ROUNDS.swing**2) and not is_climbing):
            gap //= 4
        return last.is_outdated or sequence - last.sequence >= max(gap, ROUNDS.shortest_gap)

    def _has_swung(self, factor: float) -> bool:
        return not _is_near(self._occupancy.active_demand, self._memory.counts.last.demand, factor)

    def _plan(self, mover: Mover) -> int:
        occupancy, memory = self._occupancy, self._memory
        counts, last, active = memory.counts, memory.counts.last, occupancy.active_requests
        is_resting = last.number < last.next_search
        is_resting &= not (last.is_outdated or self._has_swung(ROUNDS.swing))
        is_large = self._planner.is_large
        if is_resting and is_large:
            return 0
        workload, work = take_census(occupancy, mover)
        # A few arrivals show no trend.
        climb = min(max(active - last.active, 0) / max(counts.age - last.age, active / 8), 1)
        shape = outlook.averaged(memory.matrix, workload, climb)
        memory.keep_plan()
        if not is_large:
            memory.matrix = outlook.memorable(shape, active)
        if is_resting:
            return work
        ahead = outlook.volume_ahead(occupancy.active_demand, climb, self._expected)
        # Estimates from a few requests exaggerate what a short cut saves, so they look less far.
        ahead = ahead**0.5 if is_large else ahead
        given = RoundInput(
            outlook.forecast(workload, shape, ahead, max(counts.age, active)),
            ahead,
            occupancy.rules,
            memory.planned,
            occupancy.loads(),
            occupancy.state.way_loads,
            self._emptying(climb),
            last.number,
            self._planner.round_work,
        )
        question = _question(given.workload, last.number // ROUNDS.solver_rounds)
        replanned = self._planner.replan(given, memory.savings, question != last.solved)
        last.solved = question
        changed = np.mean(replanned.planned != memory.planned)
        is_calm = climb < ROUNDS.calm_climb and changed < ROUNDS.calm_change
        last.rest = min(2 * last.rest + 1, ROUNDS.longest_pause) if is_calm else 0
        last.next_search = last.number + 1 + last.rest
        last.demand, last.is_outdated = occupancy.active_demand, False
        memory.planned = replanned.planned
        return work + replanned.work

    def _emptying(self, climb: float) -> Emptying:
        """Traffic is expected to stay as it is for a few times as long as it has."""
        occupancy, counts = self._occupancy, self._memory.counts
        last, active = counts.last, occupancy.active_requests
        if not _is_near(occupancy.active_demand, last.steady_demand, ROUNDS.unsteady):
            last.steady_since, last.steady_demand = counts.age, occupancy.active_demand
        horizon = ROUNDS.horizon * max(counts.age - last.steady_since, active, ROUNDS.least_steady)
        requests = request_counts(occupancy)
        stuck = np.zeros(len(requests), np.bool_)
        stuck[given_up(occupancy.layout, counts)] = True
        waiting = requests[~self._memory.planned & ~stuck].sum()
        moves = 1 + occupancy.rules.move_budget * horizon
        requests[stuck] = np.inf
        return Emptying(requests, waiting - counts.credit, moves, (1 - climb) * horizon / active)


def _is_near(demand: float, before: float, factor: float) -> bool:
    return before / factor <= demand <= before * factor


def _question(workload: Workload, epoch: int) -> int:
    """The solver's answer changes little while the same nodes have traffic, on the same links."""
    has_traffic = np.zeros(len(workload.layout.node_ids), np.bool_)
    has_traffic[workload.sources] = has_traffic[workload.targets] = True
    has_traffic[[node for task in workload.tasks for node in task.nodes]] = True
    return zlib.crc32(has_traffic.tobytes() + workload.down.tobytes(), epoch)


def take_census(occupancy: Occupancy, mover: Mover) -> tuple[Workload, int]:
    """The active requests as a workload, and the work that it took. Drained counts as down.

    They are read in the order of their slots, which a restart keeps. Plain routes come from a
    table. Others must be parsed, so a sample stands for them.
    """
    layout = occupancy.layout
    slots = mover.active.slots_after(0, occupancy.active_requests)
    slots = slots[:: 1 + len(slots) // ROUNDS.most_read]
    held = mover.active.columns(slots)
    demands = held.demands * (occupancy.active_requests / max(len(slots), 1))
    plain = held.forms == PLAIN
    tasks, parsed = _sample_tasks(mover, slots[~plain], demands[~plain])
    sources, targets = held.sources[plain], held.targets[plain]
    if not (layout.graph.directed or layout.duplex):
        sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
    down = occupancy.down_flags() | occupancy.drained_flags() | (layout.capacity == 0)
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
