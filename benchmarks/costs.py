"""What each policy costs beside the best offline design known: python -m benchmarks.costs.

Topologies and demand matrices are SNDlib's (Orlowski, Wessäly, Pióro and Tomaszewski, 2010),
through topohub. The cost curves are synthetic. No figure depends on the machine's speed.
"""

import argparse
import sys
from collections.abc import Iterator
from itertools import product
from statistics import geometric_mean

from benchmarks.cost_cases import Case, annealed_cost, make_case
from gnd_worker.bound.lower_bound import lower_bound
from gnd_worker.engine.responder import Responder
from gnd_worker.planner.forecast import Forecast, even_forecast
from gnd_worker.planner.planning import make_plan
from gnd_worker.policies.names import PolicyName
from gnd_worker.studies.peak import PeakFinder

TOPOLOGIES = (
    "sndlib/polska",
    "sndlib/nobel-us",
    "sndlib/atlanta",
    "sndlib/janos-us",
    "sndlib/germany50",
)
ALPHAS = (2, 3)
BREAK_EVENS = (0, 0.3, 1, 3)
BEST, BOUND = "best known", "lower bound"
_MOVES_A_LINK = 30

# What is measured, what it is divided by, and the targets for the geometric mean and the worst.
_LINES = (
    ("greedy", BEST, None, None),
    ("shortest-path", BEST, None, None),
    ("primal-dual", BEST, None, None),
    ("plan from yesterday", BEST, 1.01, 1.05),
    ("plan from yesterday's total alone", BEST, 1.02, None),
    ("plan for a quarter of the volume", "primal-dual", 1.0, 1.2),
    ("plan for four times the volume", "primal-dual", 1.0, 1.2),
    (BEST, BOUND, None, None),
)


def measure(case: Case) -> dict[str, float]:
    """The cost of today's traffic, through the real engine, for each line of the table."""
    finder = PeakFinder(case.network)
    finder.answer_all(case.yesterday)
    seen = finder.forecast()
    assert seen is not None
    forecasts = {
        "plan from yesterday": seen,
        "plan from yesterday's total alone": even_forecast(seen.workload.layout, seen.demand),
        "plan for a quarter of the volume": Forecast(seen.workload, seen.demand / 4),
        "plan for four times the volume": Forecast(seen.workload, seen.demand * 4),
    }
    responders = {
        policy.value: Responder(case.network, policy=policy)
        for policy in (PolicyName.GREEDY, PolicyName.SHORTEST_PATH, PolicyName.PRIMAL_DUAL)
    } | {name: Responder(case.network, plan=make_plan(f).plan) for name, f in forecasts.items()}
    costs = {}
    for name, responder in responders.items():
        responder.answer_all(case.today)
        costs[name] = responder.summary().cost
    today = responders["primal-dual"].workload()
    offline = annealed_cost(today, _MOVES_A_LINK * len(case.network.links))
    return costs | {BEST: min(offline, *costs.values()), BOUND: lower_bound(today)}


def table(results: list[dict[str, float]]) -> Iterator[str]:
    yield "| cost of | over | geometric mean | worst | target | |\n|---|---|---|---|---|---|"
    for name, reference, most_mean, most_worst in _LINES:
        ratios = [costs[name] / costs[reference] for costs in results]
        mean, worst = geometric_mean(ratios), max(ratios)
        checks = [("mean", mean, most_mean), ("worst", worst, most_worst)]
        target = ", ".join(f"{what} ≤ {most:.2f}" for what, _, most in checks if most)
        is_met = all(value <= most for _, value, most in checks if most)
        verdict = "" if not target else "met" if is_met else "**missed**"
        yield f"| {name} | {reference} | {mean:.3f} | {worst:.3f} | {target} | {verdict} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topologies", nargs="*", default=TOPOLOGIES, help="topohub names")
    parser.add_argument("--alpha", nargs="+", type=float, default=ALPHAS)
    parser.add_argument("--break-even", nargs="+", type=float, default=BREAK_EVENS)
    asked = parser.parse_args()
    results = []
    for settings in product(asked.topologies, asked.alpha, asked.break_even):
        case = make_case(*settings)
        results.append(costs := measure(case))
        ratios = " ".join(f"{costs[name] / costs[over]:.3f}" for name, over, *_ in _LINES)
        print(f"{case.name}: {ratios}", file=sys.stderr, flush=True)
    print(f"{len(results)} cases, on {', '.join(asked.topologies)}\n")
    print("\n".join(table(results)))


if __name__ == "__main__":
    main()
