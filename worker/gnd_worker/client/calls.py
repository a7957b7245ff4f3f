"""The requests that wait for a reply, and why none came: no broker, or no worker."""

import threading
import time
import uuid
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Literal, NamedTuple

from gnd_worker.kafka.connection import TopicSettings
from gnd_worker.kafka.interface import AccessError, Cluster
from gnd_worker.model.errors import GndError
from gnd_worker.model.explain import quoted
from gnd_worker.model.replies import Reply

CALL_HEADER = "gnd-call"
"""A reply carries its request's headers. An id would not do: other callers may use it too."""
MAX_WAITING = 50_000

_LOOK_SECONDS = 0.05
_DIAGNOSIS_SECONDS = 2.0

Missing = Literal["broker", "worker"]


class Call(Future[Reply]):
    """One sending of one request. It cannot be cancelled, as the worker may already have it.

    A tick has the empty id, and is done once the broker has it.
    """

    def __init__(self, request_id: str, network: str | None, message: bytes, timeout: float):
        super().__init__()
        self.id, self.network, self.message, self.timeout = request_id, network, message, timeout
        self.deadline = time.monotonic() + timeout
        self.token = uuid.uuid4().hex.encode()
        self.content: bytes | None = None
        """The request without its id, if the same request again counts as a retry."""
        self.write_error: str | None = None
        """Why the broker does not have it, after a try that failed."""
        self.set_running_or_notify_cancel()


class Calls:
    """Whoever takes a call out of here settles it, so each is settled once."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: dict[bytes, Call] = {}
        self._closed = False
        self._unanswered: dict[str, bytes] = {}
        self._unanswered_ids: dict[bytes, deque[str]] = {}

    def add(self, call: Call) -> None:
        """Blocks while too many wait. Their deadlines make room at the latest."""
        with self._changed:
            self._changed.wait_for(lambda: len(self._waiting) < MAX_WAITING)
            if self._closed:
                raise GndError("this client is closed; make a new one")
            call.deadline = time.monotonic() + call.timeout
            self._waiting[call.token] = call

    def is_waiting(self, call: Call) -> bool:
        return call.token in self._waiting

    def take(self, token: bytes) -> Call | None:
        with self._changed:
            self._changed.notify()
            return self._waiting.pop(token, None)

    def take_each(self, calls: Iterable[Call]) -> list[Call]:
        """Those of them that still wait."""
        return [call for call in calls if self.take(call.token)]

    def take_overdue(self) -> list[Call]:
        now = time.monotonic()
        with self._changed:
            return self.take_each([c for c in self._waiting.values() if c.deadline <= now])

    def take_all(self, *, for_good: bool = False) -> list[Call]:
        with self._changed:
            self._closed |= for_good
            self._changed.notify_all()
            return self.take_each(list(self._waiting.values()))

    def await_all(self) -> None:
        with self._changed:
            waiting = list(self._waiting.values())
        if waiting:
            wait(waiting, max(call.deadline for call in waiting) - time.monotonic())

    def fail(self, call: Call, error: BaseException) -> None:
        """The worker may yet serve the request, so its id is kept for a retry."""
        with self._changed:
            if call.content is not None:
                if len(self._unanswered) >= MAX_WAITING:
                    self.forget(next(iter(self._unanswered)))
                self._unanswered[call.id] = call.content
                self._unanswered_ids.setdefault(call.content, deque()).append(call.id)
        call.set_exception(error)

    def id_for(self, content: bytes) -> str:
        """That of an equal request which got no reply, or else one that no process has had."""
        with self._changed:
            if content not in self._unanswered_ids:
                return uuid.uuid4().hex
            request_id = self._unanswered_ids[content][0]
            self.forget(request_id)
            return request_id

    def forget(self, request_id: str) -> None:
        """The caller now gives this id itself."""
        with self._changed:
            if (content := self._unanswered.pop(request_id, None)) is not None:
                self._unanswered_ids[content].remove(request_id)
                if not self._unanswered_ids[content]:
                    del self._unanswered_ids[content]


class NoReplyError(GndError, TimeoutError):
    """The request may still be served. Sending it again under this `id` adds no second load."""

    id: str
    missing: Missing


class Cause(NamedTuple):
    missing: Missing
    text: str

    def error(self, call: Call) -> NoReplyError:
        what = f"no reply to {quoted(call.id)}" if call.id else "a tick may not have been written"
        error = NoReplyError(f"{what}: {self.text}")
        error.id, error.missing = call.id, self.missing
        return error


def end_overdue_calls(
    calls: Calls, cluster: Cluster, settings: TopicSettings, closed: threading.Event
) -> None:
    """Runs on its own thread, as those that send and read may be held up by an outage."""
    while not closed.wait(_LOOK_SECONDS):
        if overdue := calls.take_overdue():
            cause = diagnose(cluster, settings)
            for call in overdue:
                own = Cause("broker", call.write_error) if call.write_error else cause
                calls.fail(call, own.error(call))


def diagnose(cluster: Cluster, settings: TopicSettings) -> Cause:
    """Returns soon, even if the broker hangs."""
    causes = [Cause("broker", f"no broker answers at {settings.bootstrap_servers}")]

    def look() -> None:
        try:
            _look(cluster, settings, causes)
        except GndError as error:
            causes.append(Cause("broker", str(error)))

    thread = threading.Thread(target=look, name="gnd-client-diagnosis", daemon=True)
    thread.start()
    thread.join(_DIAGNOSIS_SECONDS)
    return causes[-1]


def _look(cluster: Cluster, settings: TopicSettings, causes: list[Cause]) -> None:
    """Each cause added is more exact than the last."""

    def add(text: str) -> None:
        causes.append(Cause("worker", text))

    requests, replies = settings.requests_topic, settings.replies_topic
    for topic in (requests, replies):
        if cluster.topic(topic) is None:
            return add(f"no worker has made the topic {topic}; start `gnd run`, or check the name")
    add(f"no worker answered in time on {replies}; it may be behind, or write to another topic")
    with suppress(AccessError):
        if not cluster.groups_reading(requests):
            add(f"no worker is seen to read {requests}; start `gnd run`, or check the name")
    return None
