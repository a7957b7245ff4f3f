"""Setting an active request's demand: where it is if there is room, and else elsewhere."""

from typing import NamedTuple

from gnd_worker.engine.lifecycle.active_request import ActiveRequest, as_placed
from gnd_worker.engine.lifecycle.placements import Offer, Placements
from gnd_worker.engine.lifecycle.refusal import fullest, out_of_range
from gnd_worker.engine.reply_text import with_demand
from gnd_worker.loads.allocator import Decision
from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import quoted
from gnd_worker.problem.footprint import Footprint, footprint_of
from gnd_worker.problem.task import Task


class Resized(NamedTuple):
    marginal_cost: float
    moved_to: Offer | None
    """Its loads are applied, but its `rerouted` reply is still to be written."""


def resize(placements: Placements, active: ActiveRequest, demand: float) -> Resized:
    """Raises `Rejection`, and then the old demand stands."""
    allocator, old = placements.allocator, active.footprint
    task = active.task._replace(demand=demand)
    new = footprint_of(task, placements.layout, active.placement)
    growth = Footprint(
        demand,
        new.resources,
        new.weights - old.weights,
        new.ways,
        new.way_weights - old.way_weights,
    )
    if not (new.weights.all() and new.way_weights.all()):
        raise out_of_range(task)
    resized = None
    if allocator.may_lack_room and allocator.welcome.exceeded_by(growth):
        room = allocator.up_to_capacity()
        may_stay = not room.exceeded_by(growth)
        resized = _move(placements, active, task, new if may_stay else None)
        if resized is None and not may_stay:
            other = "no other reply has room" if active.can_move else "it may not move"
            raise Rejection(
                "no_capacity",
                f"{quoted(active.entry[0])} has no room to grow{fullest(allocator, room, growth)}, "
                f"and {other}; it keeps its demand of {old.demand:g}",
            )
    if resized is None:
        if allocator.overflows(growth):
            raise out_of_range(task)
        resized = Resized(allocator.reweigh(old, new), None)
        entry = (*active.entry[:2], with_demand(active.entry[2], demand))
        placed = as_placed(task, placements.layout, active.placement, new)
        placements.registry.replace(active.slot, entry, placed)
    allocator.withdraw_proof("a request was resized")
    placements.count(active.task, -1)
    placements.count(task, 1)
    return resized


def _move(
    placements: Placements, active: ActiveRequest, task: Task, staying: Footprint | None
) -> Resized | None:
    """If it could also stay, beyond what is welcome, it moves only to a place that is less so."""
    if not active.can_move:
        return None
    allocator = placements.allocator

    def is_better(decision: Decision) -> bool:
        exceeded_by = allocator.welcome.exceeded_by
        return staying is None or set(exceeded_by(decision.footprint)) < set(exceeded_by(staying))

    offer, refund = None, allocator.unload(active.footprint)
    try:
        decision = placements.decide_again(active, task, welcome_only=False)
        if decision and is_better(decision):
            offer = placements.checked(task, decision, active.request)
    finally:
        if offer is None:
            allocator.load(active.footprint)
    return offer and Resized(refund + allocator.apply(offer.decision), offer)
