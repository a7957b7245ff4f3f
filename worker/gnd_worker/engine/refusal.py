"""Why a task has no reply: constraints are put back one by one, until one is too many."""

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints
from gnd_worker.loads.allocator import Allocator
from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_MAGNITUDE
from gnd_worker.oracles.tariff import ROOM
from gnd_worker.policies.integral import Oracle
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.search import cheapest
from gnd_worker.problem.task import Task


def out_of_range(task: Task) -> Rejection:
    """For a request that could be served, but not in floating point."""
    weight = max([task.demand, *(weight for _, weight in task.weights)])
    return Rejection(
        "too_large",
        f"a demand or weight of {weight:g} takes a cost or load out of range "
        f"(over {MAX_MAGNITUDE:g}); check its unit",
    )


def explain_refusal(allocator: Allocator, task: Task, oracle: Oracle) -> Rejection:
    """The rejection that names the constraint which could not be met."""
    layout = allocator.layout
    usable = np.where(allocator.down_flags(), np.inf, 1.0)
    unlimited = oracle(usable)
    if unlimited is None:
        return Rejection("unreachable", _why_unreachable(layout, task, oracle, usable))
    room = allocator.state.tariff.rows[:, ROOM]
    too_full = task.weight_vector(len(usable)) > room
    if too_full.any() and oracle(np.where(too_full, np.inf, usable)) is None:
        full = unlimited.resources[too_full[unlimited.resources]]
        example = ""
        if len(full):
            name, capacity = layout.resource_ids[full[0]], layout.capacity[full[0]]
            free = max(capacity - allocator.loads()[full[0]], 0)
            example = f" ({quoted(name)} has {free:g} of {capacity:g} free)"
        mend = "lower the demand, or release other requests"
        return Rejection(
            "no_capacity", f"no {_wanted(layout, task)} has the capacity{example}; {mend}"
        )
    return out_of_range(task)


def _why_unreachable(layout: Layout, task: Task, oracle: Oracle, usable: Floats) -> str:
    wanted = _wanted(layout, task)
    everything = np.ones(len(usable))
    bare = task._replace(avoid_resources=(), avoid_nodes=(), max_latency=None)

    def ask(relaxed: Task, prices: Floats) -> Ints | None:
        found = oracle(prices) if relaxed == task else cheapest(layout, relaxed, prices)
        return None if found is None else found.resources

    intact = ask(bare, everything)
    if intact is None:
        direction = ", and their direction" if layout.graph.directed else ""
        return f"there is no {wanted}; check the network's links{direction}"
    if ask(bare, usable) is None:
        down = [layout.resource_ids[r] for r in intact if usable[r] == np.inf]
        example = f", such as {quoted(down[0])}" if down else ""
        return f"every {wanted} needs a link that is down{example}; bring it up"
    latency = usable.copy()
    latency[: layout.link_count] = np.where(
        usable[: layout.link_count] == np.inf, np.inf, layout.latency
    )
    latency[layout.link_count :][usable[layout.link_count :] == 1] = 0
    quickest = ask(task._replace(max_latency=None), latency)
    if quickest is None or task.max_latency is None:
        return f"every {wanted} needs something in 'avoid'; shorten that list"
    return (
        f"no {wanted} meets 'max_latency' {task.max_latency:g}; "
        f"the quickest takes {latency[quickest].sum():g}"
    )


def _wanted(layout: Layout, task: Task) -> str:
    names = [quoted(layout.node_ids[node]) for node in task.nodes[:2]]
    match task.kind:
        case "route":
            return f"path from {names[0]} to {names[1]}"
        case "multicast":
            return f"tree from {names[0]} to all the targets"
        case "connect":
            return "way to connect all the terminals"
        case "choose":
            return "option"
    return "reply from the oracle"
