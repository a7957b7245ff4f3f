"""From a request to its task."""

from gnd_worker.model.requests import Assignable
from gnd_worker.problem.constraints import CONSTRAINTS
from gnd_worker.problem.kinds import KINDS
from gnd_worker.problem.kinds.custom import Custom
from gnd_worker.problem.names import Names
from gnd_worker.problem.task import Task

_BY_MODEL = {
    kind.model: (kind, [c for c in CONSTRAINTS if c.field in kind.model.model_fields])
    for kind in KINDS
}


def resolve(request: Assignable, names: Names) -> Task:
    """Raises `Rejection` for a name that the network does not have."""
    kind, allowed = _BY_MODEL[type(request)]
    bare = kind.resolve(request, names)
    constraints = [
        (constraint.field, constraint.resolve(given, names))
        for constraint in allowed
        if (given := getattr(request, constraint.field)) not in (None, ())
    ]
    return Task(*bare[:3], request.demand, _weights(request, names), tuple(constraints))


def loads_only(request: Assignable, names: Names) -> Task:
    """For a stored request that cannot be resolved any more: enough to return its loads."""
    return Task(Custom.name, demand=request.demand, weights=_weights(request, names))


def _weights(request: Assignable, names: Names) -> tuple[tuple[int, float], ...]:
    def look_up(name: str) -> tuple[int, float]:
        return names.layout.resource(name), request.weights[name]

    return tuple(sorted(names.each(look_up, request.weights)))
