"""The policies, by the names that users give."""

from enum import StrEnum

from gnd_worker.model.errors import InputError


class Policy(StrEnum):
    """How a request's reply is chosen. docs/algorithm.md describes each."""

    PRIMAL_DUAL = "primal-dual"
    PLANNED = "planned"
    GREEDY = "greedy"
    SHORTEST_PATH = "shortest-path"
    FRACTIONAL = "fractional"


def policy_named(name: str) -> Policy:
    """Raises `InputError` with the choices."""
    try:
        return Policy(name)
    except ValueError:
        raise InputError(f"no policy {name!r}; use one of {', '.join(Policy)}") from None
