"""The demo from start to end. Whatever it starts, it stops."""

import logging
import math
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import islice, repeat
from statistics import median

import typer

from gnd_worker.formats.networks.load import load_network
from gnd_worker.formats.networks.topologies import TOPOHUB, topohub_demands
from gnd_worker.model.errors import GndError, InputError
from gnd_worker.model.network import Network
from gnd_worker.studies.traffic import MEAN_DEMAND, Traffic, with_synthetic_costs
from gnd_worker.tools.demo.screen import Scene, live_view, summary
from gnd_worker.tools.demo.services import InProcess, Service, through_kafka
from gnd_worker.tools.local_broker import BrokerUnavailable, temporary_broker

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.05
_DRAW_SECONDS = 0.1
_FIGURES_SECONDS = 0.5
_PATIENCE_SECONDS = 120
# The worker refreshes its bound in the background; the summary waits a little for that.
_SETTLE_SECONDS = 2.0
_LOOSE_BOUND_SECONDS = 60
_INTERRUPTED = 130


def show(topology: str, seconds: float, rate: int, with_broker: bool) -> None:
    if math.isnan(seconds):
        raise InputError("--seconds must be a number")
    source = TOPOHUB + topology.removeprefix(TOPOHUB)
    matrix = topohub_demands(source)
    if not matrix:
        raise InputError(f"{topology} has no demand matrix; use one of SNDlib's, as sndlib/geant")
    # It would report placeholder costs, which are replaced at once.
    logging.getLogger("gnd_worker.formats").setLevel(logging.WARNING)
    bare = load_network(source, sigma=0, xi=1, alpha=2)
    scene = Scene(total=max(1, round(seconds * rate)), links=len(bare.links))
    network = with_synthetic_costs(bare, scene.total * MEAN_DEMAND, matrix)
    log.info(
        "SNDlib's %s: %d nodes, %d links and their real demand matrix.",
        *(network.name, len(network.node_ids()), scene.links),
    )
    log.info("The cost curves are synthetic.")
    stream = _Stream(scene, Traffic(network, matrix).lines(), rate)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    interrupted = False
    with ExitStack() as stack:
        try:
            service = _start(stack, network, with_broker)
            with live_view() as draw:
                stream.run(service, draw)
        except KeyboardInterrupt:
            interrupted = True
        finally:
            # A second Ctrl-C would leave the broker's files behind.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if scene.figures.requests:
        latency = None if isinstance(service, InProcess) else median(stream.latencies or [0])
        typer.echo(f"\n{summary(scene, latency)}\n")
    if interrupted:
        raise typer.Exit(_INTERRUPTED)
    log.info("Next: `gnd replay` and `gnd compare` take your own network and requests.")


def _start(stack: ExitStack, network: Network, with_broker: bool) -> Service:
    if not with_broker:
        return InProcess(network)
    log.info("Starting a Kafka broker.")
    try:
        servers = stack.enter_context(temporary_broker())
    except BrokerUnavailable as error:
        log.info("Running the same stream without a broker: Docker is not usable, and %s.", error)
        return InProcess(network)
    log.info("Kafka is on %s. Starting the worker (a first start compiles).", servers)
    service = stack.enter_context(through_kafka(network, servers))
    log.info("The worker is ready. Its live map is at http://%s/", service.address)
    return service


class _Stream:
    """Sends at a steady rate, and takes the replies and figures as they come."""

    def __init__(self, scene: Scene, requests: Iterator[bytes], rate: int) -> None:
        self._scene, self._requests, self._rate = scene, requests, rate
        self._sent_at: deque[float] = deque()
        self.latencies: deque[float] = deque(maxlen=100_000)

    def run(self, service: Service, draw: Callable[[Scene], None]) -> None:
        scene = self._scene
        started = moved_at = time.monotonic()
        figures_at = drawn_at = 0.0
        while scene.answered < scene.total or not self._settled(time.monotonic() - moved_at):
            scene.seconds = time.monotonic() - started
            self._send_due(service)
            if self._receive(service):
                moved_at = time.monotonic()
            elif time.monotonic() - moved_at > _PATIENCE_SECONDS:
                raise GndError(f"the worker gave no reply for {_PATIENCE_SECONDS} s")
            if time.monotonic() >= figures_at:
                scene.figures = service.figures()
                figures_at = time.monotonic() + _FIGURES_SECONDS
            if time.monotonic() >= drawn_at + _DRAW_SECONDS:
                draw(scene)
                drawn_at = time.monotonic()
        draw(scene)

    def _settled(self, quiet_seconds: float) -> bool:
        figures = self._scene.figures
        # Where kernels cannot be cached, the worker may still be compiling the bound's.
        refreshed = (figures.lower_bound or 0) > (figures.dual_bound or 0)
        complete = figures.requests == self._scene.total and refreshed
        return quiet_seconds > (_SETTLE_SECONDS if complete else _LOOSE_BOUND_SECONDS)

    def _send_due(self, service: Service) -> None:
        scene = self._scene
        # In steps of a tick, so that sending leaves time to read.
        ticks = math.ceil(scene.seconds / _TICK_SECONDS)
        due = min(scene.total, math.ceil(ticks * _TICK_SECONDS * self._rate)) - scene.sent
        if due > 0:
            requests = list(islice(self._requests, due))
            self._sent_at += repeat(time.monotonic(), due)
            service.send(requests)
            scene.sent += due

    def _receive(self, service: Service) -> bool:
        replies = service.replies(_TICK_SECONDS)
        now = time.monotonic()
        self.latencies += (now - self._sent_at.popleft() for _ in replies)
        self._scene.answered += len(replies)
        self._scene.latest += replies
        return bool(replies)
