"""Cost cases: a real topology and demand matrix, synthetic cost bill, and two days of traffic."""

import math
import random
from dataclasses import dataclass
from itertools import islice

import numpy as np

from gnd_worker.formats.networks.load import load_network
from gnd_worker.formats.networks.topologies import topohub_demands
from gnd_worker.model.network import Network
from gnd_worker.planner.design import Appraiser
from gnd_worker.problem.workload import Workload
from gnd_worker.relaxation.flow import Flow
from gnd_worker.relaxation.rows import group
from gnd_worker.studies.traffic import MEAN_DEMAND, Traffic, with_synthetic_costs

REQUESTS = 4000


@dataclass(frozen=True)
class Case:
    name: str
    network: Network
    yesterday: list[bytes]
    today: list[bytes]


def make_case(topology: str, alpha: float, break_even: float, requests: int = REQUESTS) -> Case:
    """A link's fixed and variable costs are equal at `break_even` times the mean load."""
    source = f"topohub:{topology}"
    matrix = topohub_demands(source)
    plain = load_network(source, sigma=0, xi=1, alpha=alpha)
    total = requests * MEAN_DEMAND
    network = with_synthetic_costs(plain, total, matrix, alpha=alpha, break_even=break_even)
    days = (list(islice(Traffic(network, matrix, seed).lines(), requests)) for seed in (1, 2))
    return Case(f"{topology} alpha={alpha:g} q={break_even:g}", network, *days)


def annealed_cost(workload: Workload, moves: int) -> float:
    """The best offline design that simulated annealing finds, with requests split freely.

    It shares the planner's scoring but not its search, and it sees the very traffic it is scored
    on. Splitting only lowers the cost, so ratios to it err against the policies.
    """
    layout, rng = workload.layout, random.Random(0)
    sigma = layout.costs.sigma
    flow = Flow(layout.graph, layout.bill, group(workload).rows, spare_work=100_000)
    appraiser = Appraiser(flow, sigma == 0)
    best = design = appraiser.settle(appraiser.everything, 30)
    for move in range(moves if sigma.any() else 0):
        closed = np.flatnonzero(design.flow.closed).tolist()
        add = [rng.choice(closed)] if closed and rng.random() < 0.7 else []
        rivals = appraiser.rivals(design, add[0]) if add else np.flatnonzero(~design.flow.closed)
        drop = [rng.choice(rivals)] if len(rivals) and (not add or rng.random() < 0.8) else []
        heat = 0.2 * sigma.mean() * (1 - move / moves) ** 2
        limit = design._replace(cost=design.cost - heat * math.log(1 - rng.random()))
        trial = appraiser.change(design, limit, drop=drop, add=add)
        if trial.cost < limit.cost:
            design = appraiser.settle(trial)
            best = design if design.cost < best.cost else best
    return appraiser.settle(best, 100).cost
