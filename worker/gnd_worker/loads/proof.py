"""The dual bound and the guarantee, from running sums alone. docs/algorithm.md derives them."""

import math
from collections.abc import Callable
from typing import NamedTuple

from gnd_worker.compiled.kernels import Floats
from gnd_worker.loads.load_state import FLOOR, LEAST_WEIGHT, PENALTY, SPENT
from gnd_worker.loads.pricing import Pricing


class Claims(NamedTuple):
    """What is proven of the stream so far."""

    dual_bound: float | None
    guarantee: float | None
    no_guarantee_reason: str | None
    oracle_ratio: float | None


class Proof(NamedTuple):
    """One of the paper's arguments, and what a policy's liberties cost it."""

    argument: Callable[[Pricing, float, float, float, float], tuple[float, float | None]]
    slack: float = 1.0
    """Replies may cost this many times the oracle's own."""
    detour: float = 1.0
    """Static prices count for only one part in this many."""


def claims(proof: Proof, pricing: Pricing, tally: Floats) -> Claims:
    """What the proof gives for a stream that it applies to."""
    spent, floor, penalty = float(tally[SPENT]), float(tally[FLOOR]), float(tally[PENALTY])
    ratio = 1.0 if spent <= floor else spent / floor if floor > 0 else math.inf
    granularity = max(pricing.top_q / float(tally[LEAST_WEIGHT]), 1.0)
    granularity *= proof.detour
    dual_bound, guarantee = proof.argument(pricing, floor, penalty, ratio, granularity)
    dual_bound /= pricing.bundle_loss
    guarantee = guarantee and guarantee * pricing.bundle_loss
    if ratio == math.inf:
        return Claims(dual_bound, None, "the oracles have proven no floor above 0", None)
    if guarantee is None:
        tau = ratio / proof.slack
        reason = (
            f"replies cost {ratio:.3g} times the oracles' floors, too much for tau "
            f"{pricing.tau:g}; start the stream with --tau {math.ceil(tau * 10) / 10:g}"
        )
        return Claims(dual_bound, None, reason, ratio)
    if not math.isfinite(guarantee):
        return Claims(dual_bound, None, "it is too large to hold in a number", ratio)
    return Claims(dual_bound, guarantee, None, ratio)


def whole_replies(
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


def split_replies(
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
