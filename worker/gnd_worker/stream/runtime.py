"""Time and threads, which the simulation replaces so that a seed reproduces a whole run."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import TypeVar

_T = TypeVar("_T")
_TASKS_AT_ONCE = 4


class Runtime:
    """Its threads are daemons: a call that waits for a dead broker never holds up the exit."""

    def __init__(self) -> None:
        self._slots = threading.Semaphore(_TASKS_AT_ONCE)
        self._lock = threading.Lock()
        self._busy_since: float | None = None

    def now(self) -> float:
        return time.monotonic()

    def time(self) -> float:
        """Since 1970."""
        return time.time()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def spawn(self, task: Callable[[], _T]) -> Future[_T]:
        """Run a task beside the loop."""
        future: Future[_T] = Future()

        def run() -> None:
            with self._slots:
                try:
                    future.set_result(task())
                except BaseException as error:
                    future.set_exception(error)

        threading.Thread(target=run, name="gnd-task", daemon=True).start()
        return future

    def wait_for(self, tasks: Iterable[Future[_T]], seconds: float) -> None:
        wait(tasks, seconds)

    @contextmanager
    def while_busy(self, keep_alive: Callable[[], None], every: float) -> Iterator[None]:
        """Within this block, `keep_alive` runs now and then while a `busy` block is taking long."""
        ended = threading.Event()

        def watch() -> None:
            while not ended.wait(every):
                with self._lock:
                    if self._busy_since is not None and self.now() - self._busy_since > every:
                        keep_alive()

        threading.Thread(target=watch, name="gnd-keep-alive", daemon=True).start()
        try:
            yield
        finally:
            ended.set()

    @contextmanager
    def busy(self) -> Iterator[None]:
        """Marks work that touches no Kafka client. It ends only once `keep_alive` has returned."""
        self._busy_since = self.now()
        try:
            yield
        finally:
            with self._lock:
                self._busy_since = None
