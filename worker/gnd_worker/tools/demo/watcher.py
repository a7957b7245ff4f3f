"""What a client can tell from the replies and the link events, beside what shortest paths cost."""

import time
from collections import Counter, deque
from typing import Any, NamedTuple

import msgspec

from gnd_worker.engine.responder import Responder
from gnd_worker.model.network import WATTS, Network
from gnd_worker.model.ticks import TICK, seconds_of
from gnd_worker.policies.names import BASELINE
from gnd_worker.studies.live_traffic import TimedMessage
from gnd_worker.tools.demo.services import RULES

_SAMPLE_HOURS = 0.25
_SAMPLE_SECONDS = 3600 * _SAMPLE_HOURS
_MIDNIGHT = seconds_of("2026-03-02")


class Sample(NamedTuple):
    """The network at one moment."""

    hour: float
    requests: int
    links_on: int
    bill: float
    """With the fixed cost of the links that stand by."""
    baseline_bill: float


class _Moment(NamedTuple):
    """A sample whose link events may not all have arrived, as they have a topic of their own."""

    hour: float
    sequence: int
    requests: int
    cost: float
    loaded: frozenset[str]
    baseline_bill: float


class _Sent(NamedTuple):
    hour: float
    message: bytes
    at: float


class Watcher:
    """Follows one stream. Shortest paths get the same messages and rules, in this process."""

    def __init__(self, network: Network) -> None:
        self.hour = 0.0
        self.sent = self.answered = 0
        self.statuses: Counter[str] = Counter()
        """Of the replies, with a move counted under its reason."""
        self.carried: Counter[str] = Counter()
        """How many requests each link carries."""
        self.states = dict.fromkeys(network.link_ids(), "asleep")
        self.news: deque[tuple[float, str, str]] = deque(maxlen=50)
        """Hour, link and its new state."""
        self.latencies: deque[float] = deque(maxlen=100_000)
        self.baseline = Responder(network, policy=BASELINE, rules=RULES)
        self.baseline.warm_up()
        self._waiting: deque[_Sent] = deque()
        self._unsampled: list[bytes] = []
        self._paths: dict[str, list[str]] = {}
        self._events: list[dict[str, Any]] = []
        self._moments: list[_Moment] = []
        self._cost = 0.0
        self._sequence = self._ticks = 0

    def sending(self, messages: list[TimedMessage]) -> list[bytes]:
        """The messages' bytes, with a tick wherever a sample will be taken."""
        now, stream = time.monotonic(), []
        for hour, message in messages:
            while self.sent and hour > self._ticks * _SAMPLE_HOURS:
                stream.append(_tick(self._ticks))
                self._ticks += 1
            stream.append(msgspec.json.encode(message))
            self._waiting.append(_Sent(hour, stream[-1], now))
            self.sent += 1
        return stream

    def take(self, replies: list[bytes], events: list[bytes]) -> None:
        """Each in the order of its topic."""
        for reply in map(msgspec.json.decode, replies):
            if reply["status"] not in ("rerouted", "dropped"):
                self._begin(self._waiting.popleft())
            self._apply(reply)
        for event in map(msgspec.json.decode, events):
            self._events.append(event)
            self.states[event["link"]] = event["state"]
            if self._moments:
                self.news.append((self.hour, event["link"], event["state"]))

    @property
    def switchings(self) -> Counter[str]:
        """By the new state. Those before the first sample are not counted."""
        start = self._moments[0].sequence
        return Counter(event["state"] for event in self._events if event["sequence"] > start)

    def sample(self) -> None:
        """Notes the present moment."""
        self.baseline.answer_all(self._unsampled)
        self._unsampled.clear()
        loaded = frozenset(+self.carried)
        bill = self.baseline.summary().bill
        moment = _Moment(self.hour, self._sequence, len(self._paths), self._cost, loaded, bill)
        self._moments.append(moment)

    def samples(self) -> list[Sample]:
        """One for each quarter of an hour so far."""
        samples, events = [], deque(self._events)
        states: dict[str, str] = {}
        for hour, sequence, requests, cost, loaded, baseline_bill in self._moments:
            while events and events[0]["sequence"] <= sequence:
                event = events.popleft()
                states[event["link"]] = event["state"]
            on = loaded | {link for link, state in states.items() if state == "on"}
            layout = self.baseline.layout
            standby_cost = layout.bill.fixed_cost(sorted(map(layout.resource, on - loaded)))
            samples.append(Sample(hour, requests, len(on), cost + standby_cost, baseline_bill))
        return samples

    def energy(self) -> dict[str, float]:
        """What the worker's own meter shows. The all-on bill is the same under any policy."""
        meter = self.baseline.summary().meter
        ticked = self.samples()[1 : 1 + round(meter.seconds / _SAMPLE_SECONDS)]
        joules = _SAMPLE_SECONDS * sum(sample.bill for sample in ticked)
        return msgspec.structs.replace(meter, bill_seconds=joules).figures(WATTS)

    def _begin(self, sent: _Sent) -> None:
        """A message's own reply shows that all the moves of the one before it have come."""
        while self.answered and sent.hour > len(self._moments) * _SAMPLE_HOURS:
            self._unsampled.append(_tick(len(self._moments)))
            self.sample()
        self.hour = sent.hour
        self.answered += 1
        self.latencies.append(time.monotonic() - sent.at)
        self._unsampled.append(sent.message)

    def _apply(self, reply: dict[str, Any]) -> None:
        status = reply["status"]
        self.statuses[reply.get("reason", status)] += 1
        self._cost += reply.get("marginal_cost", 0.0)
        self._sequence = reply["sequence"]
        request = reply.get("request", reply["id"])
        self.carried.subtract(self._paths.pop(request, ()))
        if status in ("assigned", "rerouted"):
            self._paths[request] = reply["resources"]
            self.carried.update(reply["resources"])


def _tick(sample: int) -> bytes:
    return msgspec.json.encode({"kind": TICK, "time": _MIDNIGHT + sample * _SAMPLE_SECONDS})
