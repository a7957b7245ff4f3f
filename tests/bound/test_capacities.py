"""The bound where capacities and bundles count, beside brute force."""

import math
import random
from collections import Counter
from dataclasses import replace
from itertools import product

import networkx as nx
import pytest

from gnd_worker.bound.lower_bound import lower_bound
from gnd_worker.engine.responder import Responder
from tests.bound.test_lower_bound import ROUNDING, finished_search, workload_of
from tests.support.plain_model import ask, network_of, release, route


def least_bill(links, duplex, requests):
    def bill(paths):
        ways, total = Counter(), 0.0
        for request, path in zip(requests, paths, strict=True):
            ways.update(dict.fromkeys(nx.utils.pairwise(path), request["demand"]))
        for (a, _, b), link in links.items():
            load, cost = ways[a, b] + ways[b, a], link["cost"]
            on = math.ceil((max(ways[a, b], ways[b, a]) if duplex else load) / link["capacity"])
            if on > link["members"]:
                return math.inf
            total += cost["sigma"] * max(on, link["always_on"]) + cost["xi"] * load ** cost["alpha"]
        return total

    graph = nx.Graph(ends.split() for ends in links)
    paths = (nx.all_simple_paths(graph, r["source"], r["target"]) for r in requests)
    return min(map(bill, product(*paths)))


@pytest.mark.parametrize("seed", range(16))
def test_it_is_under_brute_force_and_so_is_an_old_certificate(seed):
    rng, duplex = random.Random(seed), seed % 2 == 0
    links = {
        ends: {
            "capacity": rng.choice([1, 2, 4]),
            "members": rng.choice([1, 4, 12]),
            "always_on": rng.random() < 0.15,
            "cost": {"sigma": rng.randint(1, 9), "xi": 0.05, "alpha": rng.choice([1, 1, 2])},
        }
        for ends in ("A B", "B C", "C D", "D A", "A C")
    }
    policy = "fractional" if seed % 4 == 3 else "greedy"
    responder = Responder(network_of(*links.items(), duplex=duplex), policy=policy)
    asked = [route(str(n), *rng.sample("ABCD", 2), rng.choice([1, 2, 4])) for n in range(5)]
    active = [r for r in asked if ask(responder, r)[0]["status"] == "assigned"]
    search = finished_search(responder.workload())
    assert 0 < search.bound <= least_bill(links, duplex, active) * ROUNDING
    assert search.bound <= responder.summary().cost + responder.summary().standby_cost + 1e-9
    ask(responder, release("end", active.pop()["id"]))
    later = search.certificate().bound_for(responder.workload())
    assert later <= least_bill(links, duplex, active) * ROUNDING


@pytest.mark.parametrize(("duplex", "members"), [(False, 6), (True, 3)])
def test_it_counts_the_members_that_the_load_fills(duplex, members):
    bundle = {"capacity": 1, "members": 8, "cost": {"sigma": 10, "xi": 1, "alpha": 1}}
    network = network_of(("A B", bundle), duplex=duplex)
    workload = workload_of(network, route(1, "A", "B", 3), route(2, "B", "A", 3))
    assert lower_bound(workload) == pytest.approx(10 * members + 6, rel=1e-3)


def test_it_ignores_capacities_while_a_load_is_beyond_one():
    bundle = {"capacity": 1, "members": 8, "cost": {"sigma": 10, "xi": 1, "alpha": 1}}
    workload = workload_of(network_of(("A B", bundle)), route(1, "A", "B", 6))
    overfull = replace(workload, overfull=True)
    assert not workload.overfull
    assert lower_bound(overfull) == pytest.approx(16)
    assert finished_search(workload).certificate().bound_for(overfull) <= 16
