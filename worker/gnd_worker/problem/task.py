"""A request for resources, with its names resolved to numbers."""

from collections.abc import Hashable
from typing import NamedTuple


class Task(NamedTuple):
    """Equal tasks have the same replies to choose from, and the same weights."""

    kind: str
    nodes: tuple[int, ...] = ()
    """The nodes to join. A source, if there is one, comes first."""
    options: tuple[tuple[int, ...], ...] = ()
    demand: float = 1.0
    weights: tuple[tuple[int, float], ...] = ()
    constraints: tuple[tuple[str, Hashable], ...] = ()
    """Each one's field and resolved value, in the order of their list."""
