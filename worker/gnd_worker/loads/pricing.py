"""The constants of prices. docs/algorithm.md has the formulas.

The paper's prices are held divided by ρ, which changes no choice and keeps them small.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gnd_worker.compiled.kernels import Floats
from gnd_worker.model.errors import InputError
from gnd_worker.model.limits import MAX_MAGNITUDE
from gnd_worker.problem.layout import Layout

_MAX_RHO = 1e200


@dataclass(frozen=True)
class Pricing:
    """At load ℓ, weight w is priced (linear + Σ gradient·ℓ^(α−1))·w + Σ factor·w^α over terms."""

    tau: float
    top_alpha: float
    rho: float
    top_q: float
    fixed_only: str | None
    """A resource with σ > 0 and no other cost, if there is one: it has no finite q."""
    linear: Floats
    """By resource."""
    fixed: Floats
    """By resource: paid while it is dark."""
    gradient: Floats
    factor: Floats
    penalty: Floats
    """By term: the dual objective loses penalty·ℓ^α."""
    bundle_loss: float = 1.0
    """The costs that are priced are at most this many times the true ones."""
    is_marginal: bool = False
    """If so, a term is priced factor·((ℓ + w)^α − ℓ^α) instead."""


def paper_pricing(layout: Layout, tau: float, slack: float | None) -> Pricing:
    """For replies within `slack` times `tau` of the cheapest; with None, ρ is 1.

    Raises `InputError` for constants that would overflow.
    """
    if not 1 <= tau < math.inf:
        raise InputError(f"tau is {tau}, but no oracle beats the optimum; give --tau 1 or more")
    sigma, term_start, xi, alpha = layout.avoidable_costs
    owner = np.repeat(np.arange(len(sigma)), np.diff(term_start))
    _refuse_huge(
        layout, np.concatenate((np.arange(len(sigma)), owner)), np.concatenate((sigma, xi))
    )
    top_alpha = float(alpha.max(initial=1))
    rho = 1.0 if slack is None else _rho(tau, top_alpha, slack)

    def by_resource(by_term: Floats) -> Floats:
        return np.bincount(owner, by_term, len(sigma)).astype(np.float64)

    # Of several terms, the one with the smallest q takes σ. σ/q is formed so as not to overflow.
    has_terms = np.diff(term_start) > 0
    q, sigma_over_q = np.full(len(sigma), np.inf), np.zeros(len(sigma))
    with np.errstate(over="ignore"):
        np.minimum.at(q, owner, sigma[owner] ** (1 / alpha) / xi ** (1 / alpha))
    rate = sigma[owner] ** (1 - 1 / alpha) * xi ** (1 / alpha)
    np.maximum.at(sigma_over_q, owner, np.where(sigma[owner] > 0, rate, 0))

    curved = alpha > 1
    linear = sigma_over_q + by_resource(np.where(curved, 0, xi))
    # A bundle's σ·⌈load/c⌉ lies between σ + σ·load/c and half of that; a third if it is duplex.
    bill = layout.bill
    is_bundle = (bill.members > 1) & (bill.member_capacity > 0)
    linear[is_bundle] += sigma[is_bundle] / bill.member_capacity[is_bundle]
    fixed = np.where(has_terms, 0, sigma / rho)
    gradient = np.where(curved, alpha * xi / rho, 0)
    factor = np.where(curved, alpha * xi / math.exp(top_alpha), 0)
    penalty = xi * (alpha - 1) * rho ** -(alpha / np.where(curved, alpha - 1, 1))
    fixed_only = np.flatnonzero((sigma > 0) & ~has_terms)
    return Pricing(
        tau,
        top_alpha,
        rho,
        float(q[has_terms].max(initial=0)),
        layout.resource_ids[fixed_only[0]] if len(fixed_only) else None,
        linear,
        fixed,
        gradient,
        factor,
        penalty,
        (2.0 + layout.duplex) if is_bundle.any() else 1.0,
    )


def marginal_pricing(layout: Layout, tau: float) -> Pricing:
    """The true rise in cost."""
    sigma, _, xi, _ = layout.avoidable_costs
    return replace(
        paper_pricing(layout, tau, None),
        linear=np.zeros(len(sigma)),
        fixed=sigma,
        gradient=np.zeros(len(xi)),
        factor=xi,
        is_marginal=True,
    )


def _rho(tau: float, top_alpha: float, slack: float) -> float:
    base = math.e * tau * top_alpha * slack
    if not (top_alpha - 1) * math.log(base) <= math.log(_MAX_RHO):
        raise InputError(f"prices overflow with tau {tau:g} and alpha {top_alpha:g}; lower --tau")
    return math.pow(base, top_alpha - 1)


def _refuse_huge(layout: Layout, resources: np.ndarray, numbers: Floats) -> None:
    if numbers.max(initial=0) > MAX_MAGNITUDE:
        name = layout.resource_ids[resources[np.argmax(numbers)]]
        raise InputError(
            f"network {layout.network.name!r}: the cost of {name!r} has a number above "
            f"{MAX_MAGNITUDE:g}, so prices would overflow; use a larger unit of cost"
        )
