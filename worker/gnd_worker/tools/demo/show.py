"""The demo: a made-up day on a real topology, from start to end. Whatever it starts, it stops."""

import logging
import math
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import count, islice

import networkx as nx
import typer

from gnd_worker.bound.lower_bound import lower_bound
from gnd_worker.formats.networks.load import load_with_demands
from gnd_worker.formats.networks.topologies import TOPOHUB, topohub_demands
from gnd_worker.model.cost import Cost
from gnd_worker.model.errors import GndError, InputError
from gnd_worker.model.network import WATTS, Network
from gnd_worker.studies.live_traffic import TimedMessage, live_stream
from gnd_worker.studies.traffic import MEAN_DEMAND, Traffic, with_synthetic_costs
from gnd_worker.tools.demo.screen import live_view, summary
from gnd_worker.tools.demo.services import POLICY, SURVIVE, InProcess, Service, ThroughKafka
from gnd_worker.tools.demo.watcher import Watcher
from gnd_worker.tools.local_broker import BrokerUnavailable, temporary_broker

log = logging.getLogger(__name__)

_PILOT_PEAK = 200
# As with real ports, being on is most of the bill: load matches it at twice the mean peak load.
_BREAK_EVEN = 2.0
# What the two ports of an average link draw with no load.
_LINK_WATTS = 400
# When a link fails and when it is mended, as shares of the day's messages.
_OUTAGE = {0.45: False, 0.7: True}
_LEAST_MESSAGES_FOR_AN_OUTAGE = 20


_TICK_SECONDS = 0.05
_DRAW_SECONDS = 0.1
_PATIENCE_SECONDS = 120
# The last message's moves and link events follow its reply.
_SETTLE_SECONDS = 1.0
_INTERRUPTED = 130


class Day:
    """`total` messages that last about 24 hours: routes, their releases, and one outage."""

    def __init__(self, topology: str, total: int) -> None:
        source = TOPOHUB + topology.removeprefix(TOPOHUB)
        if not topohub_demands(source):
            raise InputError(
                f"{topology} has no demand matrix; use one of SNDlib's, as sndlib/geant"
            )
        bare, matrix = load_with_demands(source)
        pilot = live_stream(({"id": ""} for _ in count()), peak_active=_PILOT_PEAK, days=1)
        peak_active = max(1, round(total * _PILOT_PEAK / sum(1 for _ in pilot)))
        self.total = total
        self.network = _in_watts(
            with_synthetic_costs(bare, peak_active * MEAN_DEMAND, matrix, break_even=_BREAK_EVEN)
        )
        shares = _OUTAGE if total >= _LEAST_MESSAGES_FOR_AN_OUTAGE else {}
        self.outage = {round(share * total): is_up for share, is_up in shares.items()}
        """By position in the stream: whether the link comes up there, or fails."""
        self._traffic: Iterator[TimedMessage] = live_stream(
            Traffic(self.network, matrix).requests(), peak_active=peak_active
        )

    def traffic(self, number: int) -> list[TimedMessage]:
        """The next routes and releases."""
        return list(islice(self._traffic, number))

    def links_with_a_way_round(self) -> list[str]:
        """No design survives the failure of any other."""
        links = self.network.links
        graph: nx.MultiGraph[str] = nx.MultiGraph((link.source, link.target) for link in links)
        bridges = {frozenset(ends) for ends in nx.bridges(graph)}
        names = zip(self.network.link_ids(), links, strict=True)
        return [name for name, link in names if {link.source, link.target} not in bridges]


def _in_watts(network: Network) -> Network:
    costs = [link.cost for link in network.links if link.cost]
    scale = _LINK_WATTS * len(costs) / sum(cost.sigma for cost in costs)
    costs = [Cost(sigma=c.sigma * scale, xi=(c.xi or 0) * scale, alpha=c.alpha) for c in costs]
    pairs = zip(network.links, costs, strict=True)
    links = tuple(link.model_copy(update={"cost": cost}) for link, cost in pairs)
    return network.model_copy(update={"links": links, "cost_unit": WATTS})


def show(topology: str, seconds: float, rate: int, with_broker: bool) -> None:
    if math.isnan(seconds):
        raise InputError("--seconds must be a number")
    day = Day(topology, max(1, round(seconds * rate)))
    network = day.network
    log.info(
        "Real: SNDlib's %s, with %d nodes, %d links and its demand matrix.",
        *(network.name, len(network.node_ids()), len(network.links)),
    )
    log.info("Made up: the day's traffic and the failure. The watts are synthetic.")
    log.info("The worker runs with --policy %s --survive %s.", POLICY, SURVIVE)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    stream, interrupted = None, False
    with ExitStack() as stack:
        try:
            service = _start(stack, network, with_broker)
            stream = _Stream(day, service, rate)
            with live_view() as draw:
                stream.run(draw)
        except KeyboardInterrupt:
            interrupted = True
        finally:
            # A second Ctrl-C would leave the broker's files behind.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if stream and (watcher := stream.watcher).answered:
        watcher.sample()
        bound = None if interrupted else lower_bound(watcher.baseline.workload())
        has_broker = not isinstance(service, InProcess)
        typer.echo(f"\n{summary(watcher, stream.failed, bound, has_broker)}\n")
    if interrupted:
        raise typer.Exit(_INTERRUPTED)
    log.info("Next: docs/tutorial.md does this for your own links and traffic.")


def _start(stack: ExitStack, network: Network, with_broker: bool) -> Service:
    if with_broker:
        log.info("Starting a Kafka broker.")
        try:
            servers = stack.enter_context(temporary_broker())
        except BrokerUnavailable as error:
            log.info("Running the same day without a broker: Docker is not usable, and %s.", error)
        else:
            log.info("Kafka is on %s. Starting the worker (a first start compiles).", servers)
            service = ThroughKafka(network, servers, stack)
            log.info("The worker is ready. Its live map is at http://%s/", service.worker.address)
            return service
    log.info("Starting the engine (a first start compiles).")
    return InProcess(network)


class _Stream:
    """Sends at a steady rate, and takes the replies and link events as they come."""

    def __init__(self, day: Day, service: Service, rate: int) -> None:
        self.watcher = Watcher(day.network)
        self.failed: str | None = None
        self._day, self._service, self._rate = day, service, rate

    def run(self, draw: Callable[[Watcher], None]) -> None:
        watcher = self.watcher
        started = heard_at = drawn_at = time.monotonic()
        while watcher.answered < self._day.total or time.monotonic() < heard_at + _SETTLE_SECONDS:
            self._send_due(time.monotonic() - started)
            replies, events = self._service.receive(_TICK_SECONDS)
            watcher.take(replies, events)
            if replies or events:
                heard_at = time.monotonic()
            elif time.monotonic() > heard_at + _PATIENCE_SECONDS:
                raise GndError(f"the worker gave no reply for {_PATIENCE_SECONDS} s")
            if time.monotonic() >= drawn_at + _DRAW_SECONDS:
                draw(watcher)
                drawn_at = time.monotonic()

    def _send_due(self, seconds: float) -> None:
        day, watcher = self._day, self.watcher
        # In steps of a tick, so that sending leaves time to read, and never far ahead of replies.
        ticks = math.ceil(seconds / _TICK_SECONDS)
        due = min(math.ceil(ticks * _TICK_SECONDS * self._rate), watcher.answered + self._rate)
        stop = min(due, day.total, *(at for at in day.outage if at >= watcher.sent))
        messages = day.traffic(max(0, stop - watcher.sent))
        if not messages and watcher.sent in day.outage and watcher.answered == watcher.sent:
            messages = [self._link_message(day.outage[watcher.sent])]
        if messages:
            self._service.send(watcher.sending(messages))

    def _link_message(self, is_up: bool) -> TimedMessage:
        """It waits for every earlier reply, as they tell which link is the busiest."""
        links = self._day.links_with_a_way_round() or list(self.watcher.states)
        self.failed = self.failed or max(links, key=self.watcher.carried.__getitem__)
        message = {
            "id": "mend" if is_up else "fail",
            "kind": "link",
            "link": self.failed,
            "up": is_up,
        }
        return TimedMessage(self.watcher.hour, message)
