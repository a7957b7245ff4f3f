import csv
import random
import runpy
import subprocess
import sys
from itertools import product

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from gnd_worker.formats.networks.load import load_network
from gnd_worker.model.network import Network
from gnd_worker.model.rules import OperatingRules, Survive
from gnd_worker.problem.bill import Bill, Costs
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.workload import Workload
from gnd_worker.studies.peak import PeakFinder
from gnd_worker.survival.check import Survival
from gnd_worker.survival.choice import cheapest_survivor, choose_links
from gnd_worker.survival.ends import ends_of
from tests.support.plain_model import PlainModel, ask, network_of, random_network, random_request
from tests.support.survival_checker import unsafe
from tests.survival.test_check import EVERY_MODE, Case, ints


def workload_of(network, demands):
    layout = Layout(network)
    sources, targets = (ints(map(layout.node, ends)) for ends in zip(*demands, strict=True))
    volumes, down = np.array([*demands.values()], float), np.zeros(len(layout.resource_ids), bool)
    return Workload(layout, sources, targets, volumes, {}, down)


def subsets(count):
    return map(np.array, product((False, True), repeat=count))


def fixed_costs(prices):
    costs = Costs(prices, np.zeros(len(prices) + 1, np.int32), np.zeros(0), np.zeros(0))
    return Bill(costs, np.zeros(len(prices), np.bool_), np.full(len(prices), np.inf), ways=0)


@EVERY_MODE
def test_the_cheapest_survivor_equals_brute_force(directed, survive):
    for seed in range(15):
        case = Case(seed, directed, survive, most_links=10)
        kept = case.some(0.1) & case.up
        on = cheapest_survivor(case.survival, fixed_costs(case.prices), kept)
        safe = (on | kept for on in subsets(len(kept)) if case.survival.holds(on | kept))
        assert case.is_safe(on)
        assert case.prices @ on == min(case.prices @ other for other in safe), seed


def least_bill(links, demands, share, survive):
    """Every set of links, each with a linear program of one flow a pair."""
    bills = []
    for on in subsets(len(links)):
        kept = [link for link, is_on in zip(links, on, strict=True) if is_on]
        ends = {link["id"]: (link["source"], link["target"]) for link in links}
        if not kept or (
            survive and unsafe(ends, False, survive, ends, [k["id"] for k in kept], set(demands))
        ):
            continue
        arcs = [
            (k[a], k[b], k) for k in kept for a, b in (("source", "target"), ("target", "source"))
        ]
        incidence = [[(a == node) - (b == node) for a, b, _ in arcs] for node in "0123"]
        sent = [d * ((s == node) - (t == node)) for (s, t), d in demands.items() for node in "0123"]
        solved = linprog(
            [link["cost"]["xi"] for *_, link in arcs] * len(demands),
            np.tile(np.eye(len(arcs)), len(demands)),
            [link["capacity"] * share for *_, link in arcs],
            np.kron(np.eye(len(demands)), incidence),
            sent,
        )
        if solved.success:
            bills.append(solved.fun + sum(link["cost"]["sigma"] for link in kept))
    return min(bills)


@pytest.mark.parametrize(("seed", "survive"), list(enumerate([None, None, *Survive] * 2)))
def test_the_choice_on_a_duplex_network_equals_brute_force(seed, survive):
    rng = random.Random(seed)
    links = [
        {"id": a + b, "source": a, "target": b, "capacity": rng.randint(6, 10)}
        | {"cost": {"sigma": rng.randint(1, 30), "xi": rng.random(), "alpha": 1}}
        for a, b in ("01", "12", "23", "30", "02", "13")
    ]
    demands = {pair: rng.randint(2, 8) for pair in (("0", "1"), ("1", "0"), ("3", "2"))}
    workload = workload_of(Network.model_validate({"duplex": True, "links": links}), demands)
    choice = choose_links(workload, OperatingRules(survive=survive, max_utilisation=0.7))
    assert choice.overload == 0
    assert choice.cost == pytest.approx(least_bill(links, demands, 0.7, survive), rel=2e-4)


@pytest.mark.parametrize("seed", range(10))
def test_with_every_kind_and_curve_the_fluid_costs_no_more_than_whole_replies(seed):
    rng = random.Random(seed)
    model = PlainModel(random_network(rng, fixed_only=True))
    requests = [random_request(rng, model, number) for number in range(3)]
    finder = PeakFinder(model.network)
    ask(finder, *requests)
    choice = choose_links(finder.forecast().workload, OperatingRules())
    assert choice.overload == 0
    assert choice.cost <= model.optimum(requests) * 1.002
    on = {name for name, is_on in zip(finder.layout.resource_ids, choice.on, strict=True) if is_on}
    assert all(any(reply <= on for reply in model.replies(request)) for request in requests)


def test_traffic_that_cannot_keep_to_the_limit_is_reported():
    network = network_of(("A B", {"capacity": 10}), ("B A", {"capacity": 10}))
    choice = choose_links(workload_of(network, {("A", "B"): 12}), OperatingRules(0, None, 0.5))
    assert (choice.on.all(), choice.overload) == (True, pytest.approx(2))


def test_a_large_network_gets_a_local_search_within_its_work():
    network = load_network("topohub:gabriel/200/0", sigma=1, xi=0, alpha=1)
    first, *others = network.node_ids()
    workload = workload_of(network, {(first, node): 1 for node in others})
    survival = Survival(workload.layout.graph, Survive.LINK, ~workload.down, ends_of(workload))
    on = cheapest_survivor(survival, workload.layout.bill, workload.down, work=3_000_000)
    assert survival.work < 2 * 3_000_000
    whole = nx.Graph((link.source, link.target) for link in network.links)
    awake = nx.Graph((k.source, k.target) for k, lit in zip(network.links, on, strict=True) if lit)
    assert len(awake) == 200
    assert nx.is_connected(awake)
    assert len(list(nx.bridges(awake))) == len(list(nx.bridges(whole)))
    assert on.sum() < 1.2 * 200


def test_the_quiet_networks_get_their_exact_least_costs(shared, monkeypatch):
    monkeypatch.syspath_prepend(shared / "cases")
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    make_network = runpy.run_path(shared / "cases/make_quiet.py")["network"]
    for row in csv.DictReader((shared / "cases/expected_quiet.csv").read_text().splitlines()):
        network = Network.model_validate(make_network(row["topology"]))
        workload = workload_of(network, dict.fromkeys(product(network.node_ids(), repeat=2), 8))
        choice = choose_links(workload, OperatingRules(survive="link"))
        assert workload.layout.costs.sigma @ choice.on == pytest.approx(float(row["least_cost"]))


GRID_ROUTES = """
import random, sys, highspy, networkx, gnd_worker
if sys.argv[1] == "used":
    own = highspy.Highs()
    own.setOptionValue("output_flag", False), own.setOptionValue("threads", 2)
    own.addVariable(), own.run()
work, run = [], highspy.Highs.run
def counted(highs):
    status = run(highs)
    work.append(highs.getInfo().simplex_iteration_count)
    return status
highspy.Highs.run = counted
grid = networkx.grid_2d_graph(*[int(sys.argv[2])] * 2)
links = [{"source": str(a), "target": str(b), "capacity": 40} for a, b in grid.edges]
cost = {"sigma": 100, "xi": 0.01, "alpha": 2}
network = gnd_worker.Network(links=links, duplex=True, default_cost=cost)
engine, chance = gnd_worker.Engine(network, policy="adaptive"), random.Random(0)
for _ in range(100):
    engine.route(*chance.sample(list(grid), 2), 3)
for up in (False, True):
    engine.set_link(network.link_ids()[7], up=up)
print(sum(count for count in work if count > 0), engine.cost)
"""


def solver_work_and_cost(highs, side):
    output = subprocess.check_output([sys.executable, "-c", GRID_ROUTES, highs, str(side)])
    return tuple(map(float, output.split()))


def test_the_solver_works_in_a_process_that_ran_it_with_other_threads():
    fresh = solver_work_and_cost("fresh", 3)
    assert fresh[0] > 0
    assert solver_work_and_cost("used", 3) == fresh


def test_the_solver_does_little_between_two_messages():
    assert solver_work_and_cost("fresh", 4)[0] < 10_000
