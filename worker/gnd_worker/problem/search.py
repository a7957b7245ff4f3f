"""One question to an oracle: constraints narrow it, and the request's kind answers it."""

from collections.abc import Callable
from dataclasses import dataclass

from gnd_worker.compiled.kernels import Floats, Ints
from gnd_worker.oracles.graph import Found, Graph
from gnd_worker.oracles.paths.route import Crossings, Disjointness, Limit

PriceOracle = Callable[[Floats], Found | None]
"""From a price for each resource to the cheapest reply."""


@dataclass(slots=True)
class Search:
    """The fields from `via` to `crossings` mean what they do in a `RouteQuery`."""

    graph: Graph
    prices: Floats
    """Infinite for a resource that may not be used. Shared, so replace it rather than change it."""
    via: tuple[int, ...] = ()
    limits: tuple[Limit, ...] = ()
    disjoint: Disjointness | None = None
    kept: Ints | None = None
    crossings: Crossings | None = None
    own_oracle: PriceOracle | None = None
    """A library user's, for a kind of their own."""
    is_hopeless: bool = False
    """A constraint has ruled out every reply."""
