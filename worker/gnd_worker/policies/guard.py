"""The guard, which keeps the paper's proof alive for replies that follow a plan."""

from gnd_worker.compiled.kernels import Floats, Ints, as_index, inlined
from gnd_worker.loads.load_state import LINEAR, OWN_PRICE, SPENT, LoadState
from gnd_worker.oracles.tariff import ALSO_DARK, PriceQuery, price_of

GUARD = 1.5
"""Planned replies spend at most this many times the price of the oracle's own."""
DETOUR = 4.0
"""A planned reply's static price, σ/q and linear terms, counts for only one part in this many.

A sparse plan takes longer paths on purpose, and each overruling lights a link for good. That part
of the price does not enter ρ, so only the first term of the guarantee grows, by this factor.
"""


@inlined
def guarded_price(state: LoadState, resources: Ints, weights: Floats) -> float:
    """What a planned reply is charged, which puts weights[i] on resources[i]."""
    price = 0.0
    for index in range(len(resources)):
        resource, weight = as_index(resources[index]), weights[index]
        price += price_of(state.tariff, resource, PriceQuery(weight, False, 0.0, ALSO_DARK))
        price -= (1 - 1 / DETOUR) * state.facts[resource, LINEAR] * weight
    return price


@inlined
def guard_allows(tally: Floats, planned_price: float, oracle_price: float) -> bool:
    """The proof uses only sums, so it holds while they stay within GUARD of the oracle's."""
    return bool(tally[SPENT] + planned_price <= GUARD * (tally[OWN_PRICE] + oracle_price))
