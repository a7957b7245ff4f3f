"""The policies, by the names that users give."""

from enum import StrEnum


class Policy(StrEnum):
    """How a request's reply is chosen. docs/algorithm.md describes each."""

    PRIMAL_DUAL = "primal-dual"
    PLANNED = "planned"
    GREEDY = "greedy"
    SHORTEST_PATH = "shortest-path"
    FRACTIONAL = "fractional"
