"""The dual bound and the guarantee, from running sums alone. docs/algorithm.md derives them."""

import math
from typing import NamedTuple

from gnd_worker.compiled.kernels import Floats
from gnd_worker.loads.load_state import FLOOR, LEAST_WEIGHT, PENALTY, SPENT
from gnd_worker.loads.pricing import DETOUR, GUARD, Pricing
from gnd_worker.policies.names import PolicyName


class Claims(NamedTuple):
    """What is proven of the stream so far."""

    dual_bound: float | None
    guarantee: float | None
    no_guarantee_reason: str | None
    oracle_ratio: float | None


def never_proven(pricing: Pricing) -> str | None:
    """Why this policy on this network has no proof, whatever the stream."""
    if pricing.policy in (PolicyName.GREEDY, PolicyName.SHORTEST_PATH):
        return f"the {pricing.policy} policy has none"
    if pricing.fixed_only is not None:
        return f"{pricing.fixed_only!r} has a fixed cost and no other, so its q is infinite"
    return None


def claims(pricing: Pricing, tally: Floats, withdrawn: str | None) -> Claims:
    """The claims, or none with the reason."""
    if reason := never_proven(pricing) or withdrawn:
        return Claims(None, None, reason, None)
    spent, floor, penalty = float(tally[SPENT]), float(tally[FLOOR]), float(tally[PENALTY])
    ratio = 1.0 if spent <= floor else spent / floor if floor > 0 else math.inf
    granularity = max(pricing.top_q / float(tally[LEAST_WEIGHT]), 1.0)
    if pricing.policy is PolicyName.PLANNED:
        granularity *= DETOUR
    prove = _fractional if pricing.policy is PolicyName.FRACTIONAL else _integral
    dual_bound, guarantee = prove(pricing, floor, penalty, ratio, granularity)
    if ratio == math.inf:
        return Claims(dual_bound, None, "the oracles have proven no floor above 0", None)
    if guarantee is None:
        tau = ratio / GUARD if pricing.policy is PolicyName.PLANNED else ratio
        reason = (
            f"replies cost {ratio:.3g} times the oracles' floors, too much for tau "
            f"{pricing.tau:g}; start the stream with --tau {math.ceil(tau * 10) / 10:g}"
        )
        return Claims(dual_bound, None, reason, ratio)
    if not math.isfinite(guarantee):
        return Claims(dual_bound, None, "it is too large to hold in a number", ratio)
    return Claims(dual_bound, guarantee, None, ratio)


def _integral(
    pricing: Pricing, floor: float, penalty: float, ratio: float, granularity: float
) -> tuple[float, float | None]:
    """Nagarajan and Wang, §4.1 and §5, with the ratio achieved in place of τ."""
    alpha, rho = pricing.top_alpha, pricing.rho
    relaxation_loss = 2 * (1 + alpha * math.exp(-alpha))
    dual_bound = max(floor - penalty, 0.0) / relaxation_loss
    bracket = 1 / (math.e * ratio * rho)
    if alpha > 1:
        bracket -= (alpha - 1) * math.pow(rho, -alpha / (alpha - 1))
    if bracket <= 0:
        return dual_bound, None
    return dual_bound, relaxation_loss * (ratio * granularity + 1 / bracket)


def _fractional(
    pricing: Pricing, floor: float, penalty: float, ratio: float, granularity: float
) -> tuple[float, float]:
    """§3 and §3.1. Prices do not depend on δ, so the best δ is chosen afterwards."""
    alpha = pricing.top_alpha
    dual = floor
    if penalty > 0:
        beta = alpha / (alpha - 1)
        delta = math.pow(min(floor / (beta * penalty), 1.0), alpha - 1)
        dual = max(delta * floor - math.pow(delta, beta) * penalty, 0.0)
    exponent = alpha * math.log(ratio * alpha)
    guarantee = math.exp(exponent) if exponent < 700 else math.inf
    if pricing.top_q > 0:
        return dual / 2, 2 * granularity * guarantee
    return dual, guarantee
