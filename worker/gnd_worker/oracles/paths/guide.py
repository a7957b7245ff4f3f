"""Lower bounds on the price still to pay, which steer the path search towards its target.

A price is at least a part that is linear in the weight and moves with the load, plus a curved part
that never changes, so there is a table of distances for each. A guide changes how long a search
takes, never what it finds.
"""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints, inlined
from gnd_worker.compiled.vector import SHORT_LANES, aligned_zeros, prefetch, widest_gap
from gnd_worker.oracles.graph import Graph
from gnd_worker.oracles.paths import hub_labels
from gnd_worker.oracles.paths.hub_labels import HubLabels, HubMeasurer
from gnd_worker.oracles.paths.landmarks import COLUMNS, Landmarks
from gnd_worker.oracles.tariff import power

# The entries of Guide.dials. WORK counts the nodes settled since the last measurement.
_SCALE, _LINEAR_UNIT, _CURVED_UNIT, _LEAST_ALPHA, _MOST_ALPHA, WORK, _PATIENCE = range(7)
# Keeps estimates below true prices, whatever the rounding.
_SHRINK = 1 - 1e-7
# How many times the network's nodes searches settle between two measurements.
_BEFORE_THE_FIRST, _WITH_HUBS, _WITH_LANDMARKS = 8, 2, 4 * COLUMNS


class Guide(NamedTuple):
    """The linear distances are in `hubs` if it has rows. No potentials means no guide."""

    potentials: Ints
    """By node: COLUMNS linear potentials of landmarks, then COLUMNS curved ones."""
    hubs: HubLabels
    measured: Floats
    """By resource, the linear price that the distances assume."""
    dials: Floats


def no_guide() -> Guide:
    """Leaves the search as plain Dijkstra."""
    potentials = np.zeros((0, 2 * COLUMNS), np.int32)
    return Guide(potentials, hub_labels.no_labels(), np.zeros(0), np.zeros(7))


class GuideKeeper:
    """Measures a guide. At weight w, resource r must cost at least its linear price times w, plus
    `factors[r] * w ** alphas[r]`. Tell the guide of each lower linear price, by `note_price`.
    """

    def __init__(self, graph: Graph, factors: Floats, alphas: Floats) -> None:
        self._graph, self._factors, self._alphas = graph, factors, alphas
        self._landmarks = Landmarks(graph)
        self._hubs: HubMeasurer | None = None
        self.guide = no_guide()._replace(measured=np.zeros(len(factors)))
        self._wait(_BEFORE_THE_FIRST)

    def measure(self, linear_prices: Floats) -> None:
        """Prices a little below the true ones keep the guide sharp for longer as they fall."""
        if not len(self.guide.potentials):
            self._build()
        guide = self.guide
        if self._hubs:
            unit = self._hubs.measure(linear_prices)
        else:
            unit = self._landmarks.fill(guide.potentials[:, :COLUMNS], linear_prices)
        guide.measured[:] = linear_prices
        guide.dials[_LINEAR_UNIT], guide.dials[_SCALE] = unit, 1
        self._wait(_WITH_HUBS if self._hubs else _WITH_LANDMARKS)

    def _wait(self, times: int) -> None:
        dials = self.guide.dials
        dials[WORK], dials[_PATIENCE] = 0, times * max(len(self._graph.node_resource), 2000)

    def _build(self) -> None:
        potentials = aligned_zeros(len(self._graph.node_resource), 2 * COLUMNS, np.int32)
        measurer = HubMeasurer(self._graph)
        self._hubs = measurer if len(measurer.hubs.tree) else None
        self.guide = self.guide._replace(potentials=potentials, hubs=measurer.hubs)
        alphas, dials = self._alphas[self._factors > 0], self.guide.dials
        if len(alphas):
            dials[_CURVED_UNIT] = self._landmarks.fill(potentials[:, COLUMNS:], self._factors)
            dials[_LEAST_ALPHA], dials[_MOST_ALPHA] = alphas.min(), alphas.max()


@inlined
def is_due(guide: Guide) -> bool:
    """Whether searches have done so much work that measuring anew would pay."""
    return bool(guide.dials[WORK] > guide.dials[_PATIENCE])


@inlined
def note_price(measured: Floats, dials: Floats, resource: int, linear_price: float) -> None:
    """If a price sinks below the measured one, all estimates shrink to match."""
    if linear_price < measured[resource]:
        dials[_SCALE] = min(dials[_SCALE], linear_price / measured[resource])


@inlined
def aim(guide: Guide, target: int, weight: float) -> tuple[float, float]:
    """Begin a search. Gives what this weight pays, at least, for a unit of each distance."""
    if len(guide.hubs.tree):
        hub_labels.aim(guide.hubs, target)
    dials = guide.dials
    bend = power(weight, dials[_LEAST_ALPHA] if weight >= 1 else dials[_MOST_ALPHA])
    linear, curved = dials[_SCALE] * dials[_LINEAR_UNIT] * weight, dials[_CURVED_UNIT] * bend
    # Near either end of the range of floats, rounding is too coarse to trust.
    return (
        _SHRINK * linear if 1e-280 < linear < 1e280 else 0.0,
        _SHRINK * curved if 1e-280 < curved < 1e280 and bend > 1e-280 else 0.0,
    )


@inlined
def prefetch_estimate(guide: Guide, node: int) -> None:
    """Start to load what `estimate` will read."""
    if len(guide.hubs.tree):
        columns = guide.hubs.labels.shape[1]
        for at in range(0, columns, SHORT_LANES):
            prefetch(guide.hubs.labels, columns * node + at)
    else:
        prefetch(guide.potentials, 2 * COLUMNS * node)
    prefetch(guide.potentials, 2 * COLUMNS * node + COLUMNS)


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
