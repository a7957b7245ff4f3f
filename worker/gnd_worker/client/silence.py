"""Why no reply came: the broker is missing, or the worker is."""

import threading
from contextlib import suppress
from typing import Literal, NamedTuple

from gnd_worker.client.calls import Call, Calls
from gnd_worker.kafka.interface import AccessError, Cluster
from gnd_worker.kafka.topic_settings import TopicSettings
from gnd_worker.model.errors import GndError
from gnd_worker.model.explain import quoted

_LOOK_SECONDS = 0.05
_DIAGNOSIS_SECONDS = 2.0

Missing = Literal["broker", "worker"]


class NoReplyError(GndError, TimeoutError):
    """The request may still be served. Sending it again under this `id` adds no second load."""

    id: str
    missing: Missing


class Cause(NamedTuple):
    missing: Missing
    text: str

    def error(self, call: Call) -> NoReplyError:
        error = NoReplyError(f"no reply to {quoted(call.id)}: {self.text}")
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
