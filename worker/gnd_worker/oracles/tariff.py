"""Prices as functions of a request's weight, so that a search prices only the links it meets."""

import math
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints, as_index, in_place, inlined

# A resource's row fills one cache line. At weight w its price is
#     SLOPE·w + FACTOR·((BASE + w)^ALPHA − BASE^ALPHA) + its further terms, if MORE,
# plus FIXED if it is dark before its STAGE. ROOM is the preferred room, as a weight: within the
# utilisation limit, and none on a drained link. On a duplex link it is the larger way's.
SLOPE, FACTOR, ALPHA, BASE, MORE, FIXED, STAGE, ROOM = range(8)
# A row of Tariff.bundles: the fixed cost and the preferred room of one member, how many work, how
# many the load needs, and the room that is left on those, or on the first.
MEMBER_COST, MEMBER_ROOM, WORKING, LOADED, ROOM_ON = range(5)
# How far a search may reach among the resources that are before their stage.
PLANNED_ONLY, ALSO_LIT, ALSO_DARK = range(3)


class Tariff(NamedTuple):
    """One row a resource. Terms after its first are at term_start[r] + 1:term_start[r + 1]."""

    rows: Floats
    term_start: Ints
    term_factor: Floats
    term_alpha: Floats
    way_room: Floats
    """ROOM for each way of each link; empty unless the network is duplex."""
    bundles: Floats
    """A row for each resource, if the members that a weight wakes are charged. Else empty."""


class PriceQuery(NamedTuple):
    """How one request is priced."""

    weight: float
    must_fit: bool
    stage: float = 0.0
    reach: int = ALSO_DARK


def flat_tariff(prices: Floats) -> Tariff:
    """The tariff that has these prices at weight 1."""
    rows = np.zeros((len(prices), 8))
    rows[:, SLOPE] = prices
    rows[:, ALPHA] = 2
    return Tariff(
        rows, np.zeros(0, np.int32), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros((0, 5))
    )


@inlined
def power(load: float, alpha: float) -> float:
    """load^alpha, quick for the usual exponents."""
    if alpha == 2:
        return load * load
    if alpha == 1:
        return load
    if alpha == 3:
        return load * load * load
    return math.pow(load, alpha)


@inlined
def _rise(base: float, weight: float, alpha: float) -> float:
    """(base + weight)^alpha − base^alpha, without cancellation."""
    if alpha == 2:
        return weight * (2 * base + weight)
    if base == 0 or alpha == 1:
        return power(weight, alpha)
    if alpha == 3:
        return weight * (3 * base * (base + weight) + weight * weight)
    if weight < 1e-3 * base:
        return power(base, alpha) * math.expm1(alpha * math.log1p(weight / base))
    return power(base + weight, alpha) - power(base, alpha)


@inlined
def within_reach(reach: int, base: float) -> bool:
    """Whether a search may use a resource that is before its stage."""
    return reach >= (ALSO_LIT if base > 0 else ALSO_DARK)


@inlined
def price_of(tariff: Tariff, resource: int, terms: PriceQuery) -> float:
    """Infinite if the resource may not be used."""
    rows, weight = tariff.rows, terms.weight
    if terms.must_fit and weight > rows[resource, ROOM]:
        return math.inf
    price: float = rows[resource, SLOPE] * weight
    base = rows[resource, BASE]
    if rows[resource, FACTOR] > 0:
        price += rows[resource, FACTOR] * _rise(base, weight, rows[resource, ALPHA])
    if rows[resource, MORE]:
        for term in range(tariff.term_start[resource] + 1, tariff.term_start[resource + 1]):
            if tariff.term_factor[term] > 0:
                price += tariff.term_factor[term] * _rise(base, weight, tariff.term_alpha[term])
        if len(tariff.bundles) and weight > tariff.bundles[resource, ROOM_ON]:
            bundle = tariff.bundles[resource]
            woken = np.ceil((weight - bundle[ROOM_ON]) / bundle[MEMBER_ROOM])
            price += bundle[MEMBER_COST] * max(
                min(woken, bundle[WORKING] - max(bundle[LOADED], 1)), 0
            )
    if rows[resource, STAGE] > terms.stage:
        if not within_reach(terms.reach, base):
            return math.inf
        price += 0.0 if base > 0 else rows[resource, FIXED]
    return price


@in_place
def fill_prices(
    tariff: Tariff, terms: PriceQuery, resources: Ints, weights: Floats, prices: Floats
) -> None:
    """Set prices[r] for each of the resources, at weights[r]."""
    for resource in resources:
        own = PriceQuery(weights[resource], terms.must_fit, terms.stage, terms.reach)
        prices[resource] = price_of(tariff, as_index(resource), own)
