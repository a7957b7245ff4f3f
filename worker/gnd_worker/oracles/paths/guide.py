"""Lower bounds on the price still to pay, which steer the path search towards its target.

A price is at least a part that is linear in the weight and moves with the load, plus a curved part
that never changes, so there is a table of distances for each. A guide changes how long a search
takes, never what it finds.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints, as_index, in_place, inlined
from gnd_worker.compiled.vector import LANES, aligned_zeros, widest_gap
from gnd_worker.oracles.arcs import NOWHERE, Arcs, backwards, distances, finite_arcs
from gnd_worker.oracles.effort import GUIDES
from gnd_worker.oracles.graph import Graph
from gnd_worker.oracles.paths import hub_labels
from gnd_worker.oracles.paths.hub_labels import HubLabels, HubMeasurer
from gnd_worker.oracles.tariff import (
    ALPHA,
    ALSO_LIT,
    BASE,
    FACTOR,
    SLOPE,
    STAGE,
    PriceQuery,
    Tariff,
    power,
    within_reach,
)

# The entries of Guide.scalars. It serves searches up to its _STAGE and _REACH. WORK counts the
# nodes settled since the last measurement.
_SCALE, _LINEAR_UNIT, _CURVED_UNIT, _LEAST_ALPHA, _MOST_ALPHA = range(5)
_STAGE, _REACH, WORK, _DUE_AT, _SCALARS = range(5, 10)
# Keeps estimates below true prices, whatever the rounding.
_SHRINK = 1 - 1e-7
COLUMNS = LANES
# Potentials are whole numbers up to this: exact to subtract, and 16 to a cache line.
_FARTHEST = 2**30


class Guide(NamedTuple):
    """The linear distances are in `hubs` if it has rows. No potentials means no guide."""

    potentials: Ints
    """By node: COLUMNS linear potentials of landmarks, then COLUMNS curved ones."""
    hubs: HubLabels
    measured: Floats
    """By resource, the linear price that the distances assume."""
    scalars: Floats


@cache
def no_guide() -> Guide:
    """Leaves the search as plain Dijkstra."""
    potentials = np.zeros((0, 2 * COLUMNS), np.int32)
    return Guide(potentials, hub_labels.no_labels(), np.zeros(0), np.zeros(_SCALARS))


class GuideKeeper:
    """Measures the guide for one tariff. Whoever lowers a price must call `note_prices`."""

    def __init__(self, graph: Graph, tariff: Tariff, is_marginal: bool) -> None:
        self._graph, self.tariff, self._is_marginal = graph, tariff, is_marginal
        self._landmarks = Landmarks(graph)
        self._hubs: HubMeasurer | None = None
        self.guide = no_guide()._replace(scalars=np.zeros(_SCALARS))
        self._wait(GUIDES.first_wait)

    @property
    def is_due(self) -> bool:
        return is_due(self.guide)

    def serve(self, query: PriceQuery) -> None:
        """Choose the searches that the next measurement is for."""
        self.guide.scalars[_STAGE], self.guide.scalars[_REACH] = query.stage, query.reach

    def measure(self, linear_prices: Floats) -> None:
        """None may be above its `linear_price`. Lower ones keep the guide tight as prices fall."""
        if not len(self.guide.potentials):
            self._build()
        if self._hubs:
            unit = self._hubs.measure(linear_prices)
        else:
            unit = self._landmarks.fill(self.guide.potentials[:, :COLUMNS], linear_prices)
        self.guide = self.guide._replace(measured=linear_prices)
        self.guide.scalars[_LINEAR_UNIT], self.guide.scalars[_SCALE] = unit, 1
        self._wait(GUIDES.hub_wait if self._hubs else GUIDES.landmark_wait)

    def never_measure(self) -> None:
        """For prices that a guide cannot bound well."""
        self._wait(math.inf)

    def _wait(self, times: float) -> None:
        scalars = self.guide.scalars
        scalars[WORK] = 0
        scalars[_DUE_AT] = times * max(len(self._graph.node_resource), GUIDES.fewest_nodes)

    def _build(self) -> None:
        potentials = aligned_zeros(len(self._graph.node_resource), 2 * COLUMNS, np.int32)
        measurer = HubMeasurer(self._graph)
        self._hubs = measurer if len(measurer.hubs.tree) else None
        self.guide = self.guide._replace(potentials=potentials, hubs=measurer.hubs)
        # On top of a load, a weight's own power is paid in full only from an exponent of 2 up.
        factors, alphas = self.tariff.rows[:, FACTOR], self.tariff.rows[:, ALPHA]
        curved = (factors > 0) & (alphas >= 2 if self._is_marginal else alphas > 1)
        if curved.any():
            scalars = self.guide.scalars
            scalars[_CURVED_UNIT] = self._landmarks.fill(potentials[:, COLUMNS:], factors * curved)
            scalars[_LEAST_ALPHA], scalars[_MOST_ALPHA] = alphas[curved].min(), alphas[curved].max()


@inlined
def is_due(guide: Guide) -> bool:
    """Whether searches have done so much work that measuring anew would pay."""
    return bool(guide.scalars[WORK] > guide.scalars[_DUE_AT])


@inlined
def serves(guide: Guide, query: PriceQuery) -> bool:
    """Whether its estimates hold for this search."""
    within = query.stage <= guide.scalars[_STAGE] and query.reach <= guide.scalars[_REACH]
    return bool(within and len(guide.potentials) > 0)


@inlined
def linear_price(guide: Guide, tariff: Tariff, resource: int, lower_by: float) -> float:
    """The least price of a unit of weight, on top of a BASE that is lower by this much."""
    row = tariff.rows[resource]
    if row[STAGE] > guide.scalars[_STAGE] and not within_reach(
        int(guide.scalars[_REACH]), row[BASE]
    ):
        return math.inf
    price: float = row[SLOPE]
    if row[FACTOR] > 0 and (row[BASE] > lower_by or row[ALPHA] == 1):
        price += row[FACTOR] * row[ALPHA] * power(max(row[BASE] - lower_by, 0), row[ALPHA] - 1)
    return price


@inlined
def note_prices(guide: Guide, tariff: Tariff, resources: Ints, fall: float) -> None:
    """These loads have fallen, or with a negative fall risen, which may bring some within reach."""
    if len(guide.potentials) and (fall > 0 or guide.scalars[_REACH] == ALSO_LIT):
        for resource in resources:
            _note_price(guide, tariff, as_index(resource))


@in_place
def note_every_price(guide: Guide, tariff: Tariff) -> None:
    """After changes that nobody has listed."""
    for resource in range(len(guide.measured)):
        _note_price(guide, tariff, as_index(resource))


@inlined
def _note_price(guide: Guide, tariff: Tariff, resource: int) -> None:
    """If a price falls below the measured one, all estimates shrink to match."""
    price = linear_price(guide, tariff, resource, 0.0)
    if price < guide.measured[resource]:
        guide.scalars[_SCALE] = min(guide.scalars[_SCALE], price / guide.measured[resource])


@inlined
def aim(guide: Guide, target: int, weight: float) -> tuple[float, float]:
    """Begin a search. Gives what this weight pays, at least, for a unit of each distance."""
    if len(guide.hubs.tree):
        hub_labels.aim(guide.hubs, target)
    scalars = guide.scalars
    bend = power(weight, scalars[_LEAST_ALPHA] if weight >= 1 else scalars[_MOST_ALPHA])
    linear, curved = scalars[_SCALE] * scalars[_LINEAR_UNIT] * weight, scalars[_CURVED_UNIT] * bend
    # Near either end of the range of floats, rounding is too coarse to trust.
    return (
        _SHRINK * linear if 1e-280 < linear < 1e280 else 0.0,
        _SHRINK * curved if 1e-280 < curved < 1e280 and bend > 1e-280 else 0.0,
    )


@inlined
def estimate(
    guide: Guide, directed: bool, node: int, target: int, scales: tuple[float, float]
) -> float:
    """At most the price of the cheapest path from the node to the target that was aimed at."""
    here, there = 2 * COLUMNS * node, 2 * COLUMNS * target
    if len(guide.hubs.tree):
        linear = hub_labels.distance(guide.hubs, node, target)
    else:
        linear = widest_gap(guide.potentials, there, here, not directed)
    curved = widest_gap(guide.potentials, there + COLUMNS, here + COLUMNS, not directed)
    return max(linear, 0) * scales[0] + max(curved, 0) * scales[1]


class Landmarks:
    """Distances to a few far-apart nodes, which bound all others by the triangle inequality.

    The method is ALT (Goldberg and Harrelson, 2005). It serves a network of any size and shape.
    The same nodes serve every measurement.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._nodes = len(graph.node_resource)
        self._landmarks: list[int] = []
        self._arcs: Arcs | None = None

    def fill(self, potentials: Ints, lengths: Floats) -> float:
        """Fill COLUMNS potentials for each node, and return the length of their unit.

        The first time, each landmark is picked as the node farthest from those before it.
        """
        hub = int(np.argmax(np.diff(self._graph.out_start)))
        nearest = self._distances(hub, lengths, is_backwards=False)
        nearest[np.isinf(nearest)] = -1
        unit = 2 * float(nearest.max()) / _FARTHEST
        if not 1e-280 < unit < 1e280:
            return 0.0
        with np.errstate(over="ignore"):
            steps = np.floor(lengths / unit)
        nearest /= unit
        table = np.empty((COLUMNS, self._nodes), np.int32)
        for column in range(COLUMNS):
            side, index = divmod(column, COLUMNS // 2 if self._graph.directed else COLUMNS)
            if index == len(self._landmarks):
                self._landmarks.append(int(np.argmax(nearest)))
            away = self._distances(self._landmarks[index], steps, bool(side))
            np.minimum(nearest, away, out=nearest)
            # Capping keeps the triangle inequality.
            np.minimum(away, _FARTHEST, out=away)
            table[column] = -away if side else away
        potentials[:] = table.T
        return unit

    def _distances(self, origin: int, lengths: Floats, is_backwards: bool) -> Floats:
        if self._arcs is None:
            self._arcs = finite_arcs(self._graph, np.zeros(len(lengths)))
        arcs = backwards(self._arcs) if is_backwards else self._arcs
        start = np.array([origin], np.int32)
        return distances(arcs, lengths.take(arcs.link), start, np.inf, NOWHERE)[0]
