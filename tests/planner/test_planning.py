import random
from statistics import geometric_mean

import pytest

from gnd_worker.engine.responder import Responder
from gnd_worker.model.errors import InputError
from gnd_worker.planner.forecast import Forecast, even_forecast
from gnd_worker.planner.planning import make_plan
from gnd_worker.studies.peak import PeakFinder
from tests.support.plain_model import (
    PlainModel,
    ask,
    network_of,
    random_network,
    random_request,
    release,
    route,
)

TRIANGLE = network_of("A B", "B C", ("A C", {"cost": {"sigma": 100, "xi": 1, "alpha": 2}}))


def forecast_of(network, *requests):
    finder = PeakFinder(network)
    ask(finder, *requests)
    return finder.forecast()


def all_pairs(demand):
    return [route(a + b, a, b, demand) for a, b in ("AB", "BC", "AC")]


def test_a_dear_link_stays_dark_until_the_volume_pays_for_it():
    proposal = make_plan(forecast_of(TRIANGLE, *all_pairs(1)))
    assert proposal.dark == ("AC",)
    assert proposal.cost == pytest.approx(2 * (10 + 2**2))
    assert proposal.saving > 0.7
    assert proposal.plan.stages[-1].switch_on == ("AC",)
    assert make_plan(forecast_of(TRIANGLE, *all_pairs(20))).dark == ()


def test_a_recording_with_releases_is_planned_for_its_peak():
    first, second, third = all_pairs(20)
    forecast = forecast_of(TRIANGLE, first, second, release(1, "AB"), release(2, "BC"), third)
    assert forecast.demand == 40
    assert forecast.workload.volumes.tolist() == [20, 20]


def test_a_capacity_lights_a_link_that_the_cost_alone_would_not():
    dear = {"cost": {"sigma": 1000, "xi": 1, "alpha": 2}}
    network = network_of(("A B", dear | {"capacity": 4}), ("B A", dear | {"capacity": 4}))
    assert len(make_plan(forecast_of(network, route(1, "A", "B", 3))).dark) == 1
    assert make_plan(forecast_of(network, route(1, "A", "B", 3), route(2, "A", "B", 4))).dark == ()


def test_a_demand_that_overflows_is_refused():
    with pytest.raises(InputError, match="overflow"):
        make_plan(even_forecast(Responder(TRIANGLE).layout, 1e200))


@pytest.mark.parametrize("seed", range(12))
def test_a_plan_for_any_kind_is_repeatable_and_serves_its_recording(seed):
    rng = random.Random(seed)
    model = PlainModel(random_network(rng, 6, 10, fixed_only=True))
    requests = [random_request(rng, model, number) for number in range(12)]
    shares = []
    plan = make_plan(forecast_of(model.network, *requests), shares.append).plan
    assert plan == make_plan(forecast_of(model.network, *requests)).plan
    assert shares[-1] == 1
    replies = ask(Responder(model.network, plan=plan), *requests)
    assert {reply["status"] for reply in replies} == {"assigned"}


@pytest.mark.parametrize(
    ("volume", "beside", "most_mean", "most_worst"),
    [
        (1, "best_known", 1.01, 1.05),
        ("total alone", "best_known", 1.02, 1.1),
        (0.25, "primal_dual", 1, 1.2),
        (4, "primal_dual", 1, 1.2),
    ],
)
def test_plans_from_yesterday_on_the_reference_cases(
    reference_cases, volume, beside, most_mean, most_worst
):
    ratios = []
    for case in reference_cases:
        workload, demand = forecast_of(case.network, *case.yesterday)
        if volume == "total alone":
            forecast = even_forecast(workload.layout, demand)
        else:
            forecast = Forecast(workload, demand * volume)
        responder = Responder(case.network, plan=make_plan(forecast).plan)
        responder.answer_all(case.today)
        ratios.append(responder.summary().cost / case.expected[beside])
    assert geometric_mean(ratios) <= most_mean
    assert max(ratios) <= most_worst
