"""The first use of moves: to empty the resources that are lit but not in the plan.

One request that stays keeps a resource lit. So when one cannot leave, the others stay too, and
the next try starts with that one, after a wait that doubles each time.
"""

from functools import partial

import numpy as np

from gnd_worker.compiled.exact_sum import MEMBERS
from gnd_worker.compiled.kernels import Flags, Floats
from gnd_worker.loads.active import ActiveRequests
from gnd_worker.loads.allocator import Allocator
from gnd_worker.policies.adaptive.memory import Counts, Memory, Stuck
from gnd_worker.policies.adaptive.purse import MOVES, MoveBudget
from gnd_worker.policies.contract import Move
from gnd_worker.problem.layout import Layout


def request_counts(allocator: Allocator) -> Floats:
    """By resource, how many requests it carries."""
    return allocator.state.load_sums[:, MEMBERS].copy()


def given_up(layout: Layout, counts: Counts) -> list[int]:
    """The resources that will stay lit, whatever the plan."""
    return [
        layout.resource_index[name]
        for name, stuck in counts.stuck.items()
        if stuck.failures >= MOVES.failures_to_give_up
        and stuck.retry_round > counts.last.number + 1
        and name in layout.resource_index
    ]


def empty_strays(
    allocator: Allocator, memory: Memory, active: ActiveRequests, budget: MoveBudget
) -> None:
    """Those that save most for each move go first."""
    layout, counts, requests = allocator.layout, memory.counts, request_counts(allocator)
    for name in list(counts.stuck):
        if name not in layout.resource_index or not requests[layout.resource_index[name]]:
            del counts.stuck[name]
    bill, failures = layout.bill.avoidable, 0
    strays = np.flatnonzero((requests > 0) & ~memory.planned & ~bill.free)
    for resource in bill.least_used_first(strays, requests).tolist():
        if not budget.moves_left or failures == MOVES.failed_emptyings:
            return
        if MOVES.emptying_weight * bill.fixed_cost([resource]) < budget.price * requests[resource]:
            return
        name = layout.resource_ids[resource]
        stuck = counts.stuck.get(name)
        if stuck and stuck.retry_round > counts.last.number:
            continue
        # The oldest first: young requests are the likeliest to end by themselves.
        slots = active.slots_on(resource)
        if stuck:
            slots = slots[np.argsort(slots != stuck.slot, kind="stable")]
        for slot in slots[: budget.moves_left].tolist():
            if not budget.try_move(slot, partial(_leaves, resource, memory.planned)):
                times = min(1 + (stuck.failures if stuck else 0), MOVES.most_doublings)
                counts.stuck[name] = Stuck(slot, times, counts.last.number + 2**times)
                counts.last.next_search = 0
                failures += 1
                break


def _leaves(resource: int, planned: Flags, move: Move) -> bool:
    """Whether it leaves this resource, and moves to no other that is off the plan."""
    old, new = move.old.resources, move.new.resources
    strays = set(new[~planned[new]].tolist())
    return resource not in strays and strays <= set(old.tolist())
