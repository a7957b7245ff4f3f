"""What a route may ask of its oracle."""

from typing import NamedTuple

from gnd_worker.compiled.kernels import Floats, Ints

# Latencies of 0.1 and 0.2 meet a limit of 0.3.
LATENCY_TOLERANCE = 1e-12


class Limit(NamedTuple):
    """A most for the sum of a path's lengths. It holds for each path alone, over all its legs."""

    lengths: Floats
    """By link."""
    most: float


class Disjointness(NamedTuple):
    """What a path and its backup may not share. They never share a link."""

    nodes: bool = False
    """True: no node but the stops."""
    groups: tuple[Ints, ...] = ()
    """Sets of links, none of which both paths may touch."""


class Crossings(NamedTuple):
    """How many times the whole reply may load each resource, and each way of a link."""

    by_resource: Ints
    by_way: Ints
    """Empty unless the network is duplex."""


class RouteQuery(NamedTuple):
    """A path through the stops, and with `disjoint` a second one. A leg joins two stops."""

    stops: tuple[int, ...]
    """The source, the nodes to pass in order, and the target."""
    limits: tuple[Limit, ...] = ()
    disjoint: Disjointness | None = None
    kept: Ints | None = None
    """The first path's resources, if only its backup is sought. They count against `crossings`."""
    crossings: Crossings | None = None
