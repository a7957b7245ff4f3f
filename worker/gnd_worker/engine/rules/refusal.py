"""Why a task has no reply: constraints are put back one by one, until one is too many."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from gnd_worker.compiled.kernels import Floats
from gnd_worker.engine.writing.replies import Cause, cause_of
from gnd_worker.loads.occupancy import Occupancy
from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_MAGNITUDE
from gnd_worker.oracles.graph import Found
from gnd_worker.problem.constraints import constraints_of
from gnd_worker.problem.constraints.contract import Unmet
from gnd_worker.problem.footprint import Footprint, Headroom, footprint_of
from gnd_worker.problem.oracle import TaskOracle, placement_of
from gnd_worker.problem.task import Task


def out_of_range(task: Task) -> Rejection:
    """For a request that could be served, but not in floating point."""
    weight = max([task.demand, *(weight for _, weight in task.weights)])
    return Rejection(
        "too_large",
        f"a demand or weight of {weight:g} takes a cost or load out of range "
        f"(over {MAX_MAGNITUDE:g}); check its unit",
    )


def explain_refusal(occupancy: Occupancy, oracle: TaskOracle) -> Rejection:
    """The rejection that names the constraint which could not be met."""
    layout, task = occupancy.layout, oracle.task
    wanted = oracle.kind.wanted(task, layout)
    usable = np.where(occupancy.down_flags(), np.inf, 1.0)
    if not oracle.gave_up:
        unlimited = oracle.cheapest(usable)
        if unlimited is None and not oracle.gave_up:
            return Rejection("unreachable", _why_unreachable(occupancy, oracle, usable))
        room = occupancy.up_to_capacity()
        if unlimited and oracle.cheapest(usable, room) is None and not oracle.gave_up:
            footprint = footprint_of(task, layout, placement_of(unlimited))
            cause = f"no {wanted} has the capacity{fullest(occupancy, room, footprint)}"
            return Rejection("no_capacity", f"{cause}; lower the demand, or release other requests")
    if oracle.gave_up:
        cause = f"no {wanted} was found within the search's effort, though one may exist"
        return Rejection("unreachable", f"{cause}; relax a constraint")
    return out_of_range(task)


def explain_each(occupancy: Occupancy, task: Task, demands: list[float]) -> Iterator[Cause]:
    """For a plain route at each of these demands, none of which has a reply.

    Two refusals differ only in the first resource that lacks room, so each is worked out once.
    """
    layout, room = occupancy.layout, occupancy.up_to_capacity()
    found = TaskOracle(layout, task).cheapest(np.where(occupancy.down_flags(), np.inf, 1.0))
    rooms: list[float] = []
    if found:
        path = footprint_of(task, layout, placement_of(found))
        rooms = (
            room.by_way[path.ways].tolist()
            + room.by_resource[path.resources[len(path.ways) :]].tolist()
        )
    rising = [-least for least in accumulate(rooms, min)]
    known: dict[int, Cause] = {}
    for demand in demands:
        if (short := bisect_right(rising, -demand)) not in known:
            oracle = TaskOracle(layout, task._replace(demand=demand))
            known[short] = cause_of(explain_refusal(occupancy, oracle))
        yield known[short]


def fullest(occupancy: Occupancy, room: Headroom, footprint: Footprint) -> str:
    """The first resource that has no room for a reply, as ` ('L1' has 2 of 10 free)`."""
    short = room.exceeded_by(footprint)
    resource = next((r for r in footprint.resources.tolist() if r in short), None)
    if resource is None:
        return ""
    name, capacity = occupancy.layout.resource_ids[resource], occupancy.capacity[resource]
    ways = footprint.ways[footprint.ways // 2 == resource]
    load = occupancy.state.way_loads[ways].max() if len(ways) else occupancy.loads()[resource]
    return f" ({quoted(name)} has {max(capacity - load, 0):g} of {capacity:g} free)"


def _why_unreachable(occupancy: Occupancy, oracle: TaskOracle, usable: Floats) -> str:
    layout, task = occupancy.layout, oracle.task
    wanted, everything = oracle.kind.wanted(task, layout), np.ones(len(usable))

    def ask(constraints: int, prices: Floats) -> Found | None:
        relaxed = task._replace(constraints=task.constraints[:constraints])
        return TaskOracle(layout, relaxed, oracle.own_oracle).cheapest(prices)

    def blame(found: Found | None) -> str | None:
        return occupancy.outages.blame(found.resources.tolist()) if found else None

    intact = ask(0, everything)
    if intact is None:
        direction = ", and their direction" if layout.graph.directed else ""
        return f"there is no {wanted}; check the network's links{direction}"
    if not task.constraints or ask(0, usable) is None:
        example = f", such as {quoted(down)}" if (down := blame(intact)) else ""
        return f"every {wanted} needs a link that is down{example}; bring it up"
    met = 0
    while met + 1 < len(task.constraints) and ask(met + 1, usable):
        met += 1

    def least(lengths: Floats) -> float:
        prices = np.zeros(len(usable))
        prices[: layout.link_count] = lengths
        found = ask(met, np.where(usable == np.inf, np.inf, prices))
        return found.price if found else np.inf

    constraint, value = constraints_of(task)[met]
    message = constraint.explain(value, Unmet(layout, wanted, least))
    if occupancy.outages.down and (down := blame(ask(len(task.constraints), everything))):
        return f"{message}, or bring up {quoted(down)}, which is down"
    return message
