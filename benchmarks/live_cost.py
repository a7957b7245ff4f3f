"""What the adaptive policy costs on traffic that comes and goes, grows, or is large.

Topologies and demand matrices are SNDlib's (Orlowski, Wessäly, Pióro and Tomaszewski, 2010),
through topohub. The cost curves and the daily rhythm are synthetic. Only the pause is timed.
"""

import time
from collections.abc import Iterator, Sequence
from itertools import islice, product
from statistics import fmean, geometric_mean

import msgspec

from benchmarks import workloads
from benchmarks.cost_cases import annealed_cost, make_case
from benchmarks.table import Row
from gnd_worker.engine.responder import Responder
from gnd_worker.formats.networks.topologies import topohub_demands
from gnd_worker.model.network import Network
from gnd_worker.studies.live_traffic import live_stream
from gnd_worker.studies.traffic import Traffic

OTHERS = ("primal-dual", "greedy", "shortest-path")
# Topology, alpha, and the multiple of the mean load at which fixed and variable costs are equal.
_LIVE_CASES = (
    ("sndlib/polska", 2, 1),
    ("sndlib/polska", 3, 3),
    ("sndlib/nobel-us", 2, 3),
    ("sndlib/nobel-us", 3, 0.3),
    ("sndlib/atlanta", 2, 0.3),
    ("sndlib/atlanta", 3, 1),
)
# The same, and the requests that are active at the busiest hour.
_FEW_CASES = (
    ("sndlib/nobel-us", 2, 3, 25),
    ("sndlib/polska", 3, 3, 60),
    ("sndlib/atlanta", 2, 0.3, 60),
    ("sndlib/janos-us", 3, 1, 25),
    ("sndlib/cost266", 2, 3, 40),
    ("sndlib/germany50", 2, 1, 60),
)
_SCORED_HOURS = range(25, 48, 3)
_MOVES_A_LINK = 20
_WORLD_ACTIVE, _WORLD_BATCH = 3000, 50

Parts = Sequence[Sequence[bytes]]


def measure(quick: bool) -> Iterator[Row]:
    yield from _live_rows(_LIVE_CASES[:1] if quick else _LIVE_CASES)
    yield from _few_rows(_FEW_CASES[:1] if quick else _FEW_CASES)
    yield from _growing_rows(quick)
    yield from _world_rows(4000 if quick else 24_000)


def live_day(
    topology: str, alpha: float, break_even: float, peak_active: int = 1000
) -> tuple[Network, Parts]:
    """A network with costs that suit the busy hour, and two days' messages by the hour."""
    network = make_case(topology, alpha, break_even, peak_active).network
    requests = Traffic(network, topohub_demands(f"topohub:{topology}"), seed=3).requests()
    hours: list[list[bytes]] = [[] for _ in range(48)]
    for hour, message in live_stream(requests, peak_active=peak_active, days=2):
        hours[int(hour)].append(msgspec.json.encode(message))
    return network, hours


def bills(responder: Responder, parts: Parts) -> list[float]:
    """The whole bill after each part of a stream."""
    found = []
    for messages in parts:
        responder.answer_all(messages)
        summary = responder.summary()
        found.append(summary.cost + summary.standby_cost)
    return found


def _live_rows(cases: Sequence[tuple[str, float, float]]) -> Iterator[Row]:
    ratios: dict[str, list[float]] = {policy: [] for policy in ("adaptive", *OTHERS)}
    for case in cases:
        network, hours = live_day(*case)
        costs, best = {}, []
        for policy in ratios:
            responder, costs[policy] = Responder(network, policy=policy), 0.0
            for hour, messages in enumerate(hours):
                [bill] = bills(responder, [messages])
                if hour in _SCORED_HOURS:
                    costs[policy] += bill
                    if policy == "adaptive":
                        moves = _MOVES_A_LINK * len(network.links)
                        best.append(min(bill, annealed_cost(responder.workload(), moves)))
        for policy, cost in costs.items():
            ratios[policy].append(cost / sum(best))
    for policy, found in ratios.items():
        work = f"cost of the second live day, {len(cases)} cases"
        limits = (1.015, 1.04) if policy == "adaptive" else (None, None)
        yield from _mean_and_worst(work, policy, "the best design for each moment", found, limits)


def over_the_simple_policies(network: Network, hours: Parts) -> float:
    """The mean bill of `adaptive`, over the lower of `greedy`'s and `shortest-path`'s."""
    ours, *others = (
        fmean(bills(Responder(network, policy=policy), hours))
        for policy in ("adaptive", "greedy", "shortest-path")
    )
    return ours / min(others)


def _few_rows(cases: Sequence[tuple[str, float, float, int]]) -> Iterator[Row]:
    ratios = [over_the_simple_policies(*live_day(*case)) for case in cases]
    work = f"cost of two live days with few requests, {len(cases)} cases"
    beside = "the better of greedy and shortest-path"
    yield from _mean_and_worst(work, "adaptive", beside, ratios, (1.0, 1.01))


def _growing_rows(quick: bool) -> Iterator[Row]:
    ratios = []
    topologies = ["sndlib/polska"] if quick else ["sndlib/polska", "sndlib/janos-us"]
    for settings in product(topologies, (2, 3), (1,) if quick else (0, 0.3, 1, 3)):
        case = make_case(*settings)
        ours, papers = (
            bills(Responder(case.network, policy=policy), [case.today])[0]
            for policy in ("adaptive", "primal-dual")
        )
        ratios.append(ours / papers)
    work = f"cost of a stream that only grows, {len(ratios)} cases"
    yield from _mean_and_worst(work, "adaptive", "primal-dual", ratios, (1.0, 1.15))


def _mean_and_worst(
    work: str, ours: str, beside: str, ratios: list[float], limits: Sequence[float | None]
) -> Iterator[Row]:
    figures = {"geometric mean": geometric_mean(ratios), "worst": max(ratios)}
    for (name, ratio), limit in zip(figures.items(), limits, strict=True):
        yield Row(f"{work}, {name}", f"{ours}, {ratio:.3f}", beside, ratio, at_most=limit)


def _world_rows(count: int) -> Iterator[Row]:
    network = workloads.network(workloads.WORLD, _WORLD_ACTIVE)
    lines = Traffic(network).lines(max_active=_WORLD_ACTIVE)
    parts = [list(islice(lines, _WORLD_BATCH)) for _ in range(count // _WORLD_BATCH)]
    half = len(parts) // 2
    others = {name: fmean(bills(Responder(network, policy=name), parts)[half:]) for name in OTHERS}
    responder, costs, pause = Responder(network, policy="adaptive"), [], 0.0
    responder.warm_up()
    for messages in parts:
        start = time.perf_counter()
        costs += bills(responder, [messages])
        pause = max(pause, time.perf_counter() - start)
    ours, work = fmean(costs[half:]), f"a live stream on {workloads.WORLD}"
    for name, cost in others.items():
        yield Row(
            f"cost of {work}",
            f"adaptive, {ours:.4g}",
            f"{name}, {cost:.4g}",
            ours / cost,
            at_most=1,
        )
    longest = f"{pause:.2f} s for {_WORLD_BATCH} messages"
    yield Row(f"longest pause in {work}", longest, "", pause, at_most=1, unit=" s")
