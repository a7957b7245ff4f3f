"""What each kind of work takes, in one process with no broker, and how long planning takes."""

import sys
import time
from collections.abc import Iterator
from itertools import islice

from benchmarks import workloads
from benchmarks.table import Row, print_rows
from gnd_worker.engine.responder import Responder
from gnd_worker.model.network import Network
from gnd_worker.model.plan import Plan
from gnd_worker.planner.planning import make_plan
from gnd_worker.policies.names import PolicyName
from gnd_worker.studies.peak import PeakFinder
from gnd_worker.studies.traffic import Traffic

_A_THOUSAND_LINKS = "gabriel/500/0"
_PLAN_SECONDS = {workloads.GERMANY: 10, _A_THOUSAND_LINKS: 120}


def _rate(network: Network, messages: list[bytes], **settings: PolicyName | Plan) -> float:
    Responder(network, **settings).answer_all(messages[:300])  # Loads this kind's kernels.
    responder = Responder(network, **settings)
    responder.warm_up()
    started = time.perf_counter()
    responder.answer_all(messages)
    return len(messages) / (time.perf_counter() - started)


def _plan(network: Network, requests: int) -> Plan:
    finder = PeakFinder(network)
    finder.answer_all(list(workloads.routes(network, requests, seed=1)))
    forecast = finder.forecast()
    assert forecast is not None
    return make_plan(forecast).plan


def _kinds(count: int) -> Iterator[Row]:
    network = workloads.network(workloads.GERMANY, count)

    def stream(kind: str) -> list[bytes]:
        return list(islice(Traffic(network).lines([kind]), count))

    routes = stream("route")
    rates = {
        "planned routes": _rate(network, routes, plan=_plan(network, count)),
        "fractional routes": _rate(network, routes, policy=PolicyName.FRACTIONAL),
        "`connect`, 3 to 6 terminals": _rate(network, stream("connect")),
    }
    plain = _rate(network, routes)
    for work, rate in rates.items():
        yield Row(f"{work}, germany50", f"{rate:,.0f}/s", f"routes: {plain:,.0f}/s", rate / plain)


def measure(quick: bool) -> Iterator[Row]:
    count = 2000 if quick else 20_000
    yield from _kinds(count)
    for name, most in list(_PLAN_SECONDS.items())[: 1 if quick else None]:
        network, started = workloads.network(name, count), time.perf_counter()
        _plan(network, count)
        seconds = time.perf_counter() - started
        work = f"a plan from {count:,} routes on {len(network.links):,} links"
        yield Row(work, f"{seconds:.1f} s", "", seconds, at_most=most, unit=" s")


if __name__ == "__main__":
    print_rows(measure(quick="--quick" in sys.argv))
