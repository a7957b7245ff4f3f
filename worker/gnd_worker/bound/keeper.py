"""Lower bounds for a worker's networks, refreshed in the background."""

import logging
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

from gnd_worker.bound.certificate import Certificate, always_on_cost
from gnd_worker.bound.search import BoundSearch, WarmStart, same_workload
from gnd_worker.bound.tuning import BOUND
from gnd_worker.problem.workload import Workload

_log = logging.getLogger(__name__)

# The thread sleeps once this much pause is due, so it seldom takes the GIL from the replies.
_SHORTEST_PAUSE = 0.01
_TURN_SECONDS = 0.002


@dataclass
class _Kept:
    workload: Workload
    job: Iterator[None] | None = None
    start: WarmStart | None = None
    certificate: Certificate | None = None
    news: bool = False


class BoundKeeper:
    """One thread, which takes the networks in turn and waits when all have converged."""

    def __init__(self, cpu_share: float) -> None:
        """`cpu_share` is the most of one core to use; at 0 nothing is searched."""
        self._cpu_share = min(cpu_share, 1.0)
        self._kept: dict[str, _Kept] = {}
        self._changed = threading.Condition()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="gnd-bounds", daemon=True)
        if cpu_share > 0:
            self._thread.start()

    def bound_for(self, network: str, workload: Workload) -> float:
        """A bound that is true for exactly this workload, from the newest certificate.

        Does no search, but has a changed workload searched soon.
        """
        with self._changed:
            kept = self._kept.get(network)
            if kept is None or kept.workload.layout is not workload.layout:
                kept = self._kept[network] = _Kept(workload)
                kept.job = self._refresh(kept)
            elif not same_workload(kept.workload, workload):
                kept.workload = workload
                kept.job = kept.job or self._refresh(kept)
            if kept.job:
                self._changed.notify()
            certificate, kept.news = kept.certificate, False
        return certificate.bound_for(workload) if certificate else always_on_cost(workload)

    def has_news(self, network: str) -> bool:
        """Whether a better certificate has arrived since the last `bound_for`."""
        kept = self._kept.get(network)
        return kept is not None and kept.news

    def drop(self, network: str) -> None:
        """Forget a network that another worker now serves."""
        with self._changed:
            self._kept.pop(network, None)

    def close(self) -> None:
        """Stop the thread. A first compile is not waited for."""
        with self._changed:
            self._closed.set()
            self._changed.notify()
        if self._thread.is_alive():
            self._thread.join(timeout=1.0)

    def _run(self) -> None:
        owed = 0.0
        while busy := self._wait_for_work():
            for network, kept in busy:
                began = time.thread_time()
                self._take_turn(network, kept, began + _TURN_SECONDS)
                # A long step, such as the first compile, is not made up for in full.
                used = min(time.thread_time() - began, 0.5)
                owed += used * (1 / self._cpu_share - 1)
                if owed >= _SHORTEST_PAUSE:
                    self._closed.wait(owed)
                    owed = 0.0
                if self._closed.is_set():
                    return

    def _wait_for_work(self) -> list[tuple[str, _Kept]]:
        with self._changed:
            while not self._closed.is_set():
                if busy := [(name, kept) for name, kept in self._kept.items() if kept.job]:
                    return busy
                self._changed.wait()
        return []

    def _take_turn(self, network: str, kept: _Kept, until: float) -> None:
        try:
            for _ in kept.job or ():
                if time.thread_time() >= until:
                    return
        except Exception:
            _log.exception("the lower bound of %r was not refreshed; replies go on", network)
            kept.job = kept.start = None

    def _refresh(self, kept: _Kept) -> Iterator[None]:
        while True:
            workload = kept.workload
            for effort in (BOUND.quick, BOUND.thorough):
                if kept.workload is workload:
                    yield from self._search(kept, workload, effort)
            with self._changed:
                if kept.workload is workload:
                    kept.job = None
                    return
            yield

    def _search(self, kept: _Kept, workload: Workload, effort: tuple[int, int]) -> Iterator[None]:
        search = BoundSearch(workload, kept.start)
        proven = kept.certificate.bound_for(workload) if kept.certificate else 0.0
        for _ in search.steps(*effort):
            if search.bound > 1.05 * proven:
                proven = self._publish(kept, search)
            if effort is BOUND.thorough and kept.workload is not workload:
                break
            yield
        if search.bound > proven:
            self._publish(kept, search)
        kept.start = search.warm_start()

    def _publish(self, kept: _Kept, search: BoundSearch) -> float:
        certificate = search.certificate()
        with self._changed:
            kept.certificate, kept.news = certificate, True
        return search.bound
