"""The fields that rule replies out. One module a constraint; `contract.py` says what it has."""

from typing import Any

from gnd_worker.problem.constraints.avoid import Avoid
from gnd_worker.problem.constraints.contract import Constraint
from gnd_worker.problem.constraints.max_hops import MaxHops
from gnd_worker.problem.constraints.max_latency import MaxLatency
from gnd_worker.problem.constraints.protect import Protect
from gnd_worker.problem.constraints.via import Via
from gnd_worker.problem.task import Task

# A refusal blames the first one that is too many.
CONSTRAINTS: tuple[Constraint[Any], ...] = (
    Avoid(),
    Via(),
    MaxLatency(),
    MaxHops(),
    Protect(),
)

_BY_FIELD = {constraint.field: constraint for constraint in CONSTRAINTS}


def constraints_of(task: Task) -> list[tuple[Constraint[Any], Any]]:
    """Each of the task's constraints, with its value."""
    return [(_BY_FIELD[field], value) for field, value in task.constraints]
