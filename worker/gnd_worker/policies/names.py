"""The policies, by the names that users give."""

from enum import StrEnum

from gnd_worker.model.errors import InputError


class PolicyName(StrEnum):
    """How a request's reply is chosen. docs/algorithm.md describes each."""

    PRIMAL_DUAL = "primal-dual"
    PLANNED = "planned"
    GREEDY = "greedy"
    SHORTEST_PATH = "shortest-path"
    FRACTIONAL = "fractional"


def policy_named(name: str) -> PolicyName:
    """Raises `InputError` with the choices."""
    try:
        return PolicyName(name)
    except ValueError:
        raise InputError(f"no policy {name!r}; use one of {', '.join(PolicyName)}") from None
