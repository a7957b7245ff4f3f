"""Keeping a lease alive while its holder runs."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress

from gnd_worker.model.errors import GndError
from gnd_worker.model.replies import Reply

# Two in a row may then be lost.
_RENEWALS_A_TTL = 3


@contextmanager
def renewing(renew: Callable[[], Future[Reply]], ttl: float) -> Iterator[None]:
    """It waits for no reply, so renewals are in the topic when a worker that was down returns."""
    ended, is_gone = threading.Event(), threading.Event()

    def note(renewal: Future[Reply]) -> None:
        error = None if renewal.exception() else renewal.result().error
        if error and error.code == "unknown_request":
            is_gone.set()

    def run() -> None:
        pause = min(ttl / _RENEWALS_A_TTL, threading.TIMEOUT_MAX / 2)
        with suppress(GndError):  # The client was closed.
            while not ended.wait(pause) and not is_gone.is_set():
                renew().add_done_callback(note)

    thread = threading.Thread(target=run, name="gnd-lease", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
