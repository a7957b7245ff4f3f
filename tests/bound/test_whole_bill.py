"""The bound on the whole bill, beside brute force and beside what the docs claim of it."""

import math
import random
from dataclasses import replace
from functools import cache
from itertools import combinations, product

import numpy as np
import pytest

from gnd_worker.bound.lower_bound import certified_bound, lower_bound
from gnd_worker.engine.responder import Responder
from gnd_worker.formats.networks.load import load_network
from gnd_worker.model.rules import OperatingRules
from gnd_worker.planner.forecast import Forecast, even_forecast
from gnd_worker.planner.planning import make_plan
from gnd_worker.problem.layout import Layout
from gnd_worker.survival.choice import choose_links
from tests.bound.test_lower_bound import ROUNDING, finished_search
from tests.support.plain_model import (
    PlainModel,
    ask,
    network_of,
    random_network,
    random_request,
    release,
    route,
    switch,
    weight_on,
)
from tests.support.survival_checker import pairs_of, unsafe


def least_bill(model, requests, down, survive):
    """Every reply to every request, and with each the cheapest links to stand by."""
    ends = {name: (link["source"], link["target"]) for name, link in model.links.items()}
    up = [name for name in ends if name not in down]
    pairs = {pair for r in requests if r["kind"] != "choose" for pair in pairs_of(r)}
    always = {name for name in up if model.links[name].get("always_on")}
    sets = [always.union(on) for size in range(len(up) + 1) for on in combinations(up, size)]

    @cache
    def survives(on):
        return not survive or unsafe(ends, model.directed, survive, up, on, pairs) is None

    @cache
    def standby(lit):
        costs = (
            (sum(model.costs[name].get("sigma", 0) for name in on - lit), sorted(on))
            for on in sets
            if lit <= on
        )
        return next(cost for cost, on in sorted(costs) if survives(frozenset(on)))

    def bill(replies):
        loads = dict.fromkeys(model.costs, 0)
        for request, reply in zip(requests, replies, strict=True):
            for name in reply:
                loads[name] += weight_on(request, name)
        lit = frozenset(name for name in ends if loads[name])
        if lit & down or any(
            loads[k] > (model.links[k]["capacity"] or math.inf) + 1e-9 for k in lit
        ):
            return math.inf
        return model.cost(loads) + standby(lit)

    return min(map(bill, product(*map(model.replies, requests))))


def next_message(rng, model, number, active):
    if active and (len(active) > 2 or rng.random() < 0.15):
        of = rng.choice(sorted(active))
        resize = {"id": number, "kind": "resize", "request": of, "demand": rng.choice([0.5, 3])}
        return release(number, of) if rng.random() < 0.7 else resize
    if rng.random() < 0.25:
        return switch(number, rng.choice(sorted(model.links)), rng.random() < 0.3)
    request = random_request(rng, model, number)
    request.pop("weights", None)
    if request["kind"] == "route" and rng.random() < 0.4:
        request["max_latency"] = rng.randint(3, 8)
    return request


@pytest.mark.parametrize("seed", range(18))
def test_it_is_under_brute_force_through_capacities_latencies_failures_and_releases(seed):
    rng, survive = random.Random(seed), (None, "link", "node")[seed % 3]
    document = random_network(rng, limits=True, fixed_only=True)
    document["links"][0]["always_on"] = seed % 2 == 0
    model, active, down, certificates = PlainModel(document), {}, set(), []
    responder = Responder(model.network, rules=OperatingRules(survive=survive))
    for number in map(str, range(9)):
        message = next_message(rng, model, number, active)
        for reply in ask(responder, message):
            if reply["status"] == "assigned":
                active[number] = message
            elif reply["status"] == "resized":
                active[reply["request"]] |= {"demand": message["demand"]}
            elif reply["status"] in ("released", "dropped"):
                del active[reply.get("request", reply["id"])]
            elif reply["status"] == "applied":
                (down.discard if message["up"] else down.add)(message["link"])
        if int(number) % 2 == 0:
            workload, summary = responder.workload(), responder.summary()
            optimum = least_bill(model, list(active.values()), down, survive)
            search = finished_search(workload)
            certificates += filter(None, [search.certificate()])
            bounds = [search.bound, *(proof.bound_for(workload) for proof in certificates)]
            assert certified_bound(max(bounds), summary.dual_bound) <= optimum * ROUNDING
            assert optimum <= (summary.cost + summary.standby_cost) * ROUNDING


def test_it_counts_the_links_that_are_always_on_while_they_are_up():
    responder = Responder(network_of("A B", ("B C", {"always_on": True})))
    assert lower_bound(responder.workload()) == pytest.approx(10)
    ask(responder, route(1, "A", "B"))
    assert lower_bound(responder.workload()) == pytest.approx(21, rel=1e-3)
    ask(responder, switch(2, "BC", False))
    assert lower_bound(responder.workload()) == pytest.approx(11, rel=1e-3)


def test_a_proof_of_what_survival_costs_ends_when_a_failure_makes_it_impossible():
    responder = Responder(network_of("A B", "A C", "C B"), rules=OperatingRules(survive="link"))
    ask(responder, route(1, "A", "B", 0.1))
    certificate = finished_search(responder.workload()).certificate()
    ask(responder, route(2, "A", "C", 0.1))
    assert 29.9 < certificate.bound_for(responder.workload()) <= 30.02
    ask(responder, release(3, 2), switch(4, "CB", False))
    assert certificate.bound_for(responder.workload()) <= 10.01


@pytest.mark.parametrize("survive", ["link", "node"])
def test_where_fixed_costs_are_all_it_is_close_to_the_cheapest_links_that_survive(survive):
    network = load_network("topohub:sndlib/cost266", sigma=1, xi=1e-9, alpha=1)
    workload = replace(even_forecast(Layout(network), 1).workload, survive=survive)
    least = choose_links(workload, OperatingRules(survive=survive)).cost
    assert 0.97 * least < lower_bound(workload) <= least
    assert lower_bound(replace(workload, survive=None)) < 36.001 < lower_bound(workload)


@pytest.mark.parametrize("survive", [None, "link", "node"])
def test_a_certificate_loses_little_when_a_few_ends_leave_and_stays_true(survive):
    network = load_network("topohub:sndlib/nobel-eu", sigma=1, xi=1e-9, alpha=1)
    everyone = replace(even_forecast(Layout(network), 1).workload, survive=survive)
    search, rng = finished_search(everyone), random.Random(0)
    for count in (27, 26, 20, 8, 2):
        left = np.isin([everyone.sources, everyone.targets], rng.sample(range(28), count)).all(0)
        fewer = replace(
            everyone,
            **{name: getattr(everyone, name)[left] for name in ("sources", "targets", "volumes")},
        )
        bound = search.certificate().bound_for(fewer)
        assert bound >= search.bound - 5 * (28 - count)
        if survive:
            assert bound <= choose_links(fewer, OperatingRules(survive=survive)).cost


def test_a_network_without_links_has_nothing_to_survive():
    network = network_of(nodes=[{"id": "A"}], resources=[{"id": "m"}])
    responder = Responder(network, rules=OperatingRules(survive="node"), link_events=True)
    ask(responder, {"id": 1, "kind": "choose", "options": [["m"]]})
    workload = responder.workload()
    assert finished_search(workload).certificate().bound_for(workload) == pytest.approx(
        11, rel=1e-3
    )
    assert make_plan(Forecast(workload, 1), rules=responder.rules).cost == 11
