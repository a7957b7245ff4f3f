"""The docs' figures for costs and bounds, on a few of the benchmark's own cases."""

import pytest

from benchmarks.cost_cases import make_case
from benchmarks.costs import BEST, BOUND, measure


@pytest.mark.parametrize(("alpha", "break_even"), [(3, 0), (2, 3)])
def test_plans_come_close_to_the_best_known_design_and_the_bound_stays_under_it(alpha, break_even):
    costs = measure(make_case("sndlib/polska", alpha, break_even))
    assert costs[BOUND] <= costs[BEST] <= costs[BOUND] * (1.2 if break_even else 1.005)
    assert costs["plan from yesterday"] <= 1.05 * costs[BEST]
    assert costs["primal-dual"] <= 1.45 * costs[BEST]
    assert costs["plan for a quarter of the volume"] <= 1.2 * costs["primal-dual"]
    assert costs["plan for four times the volume"] <= 1.2 * costs["primal-dual"]
