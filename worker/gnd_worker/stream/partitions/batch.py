"""Deciding a batch: always the first of the waiting messages, so one offset says what is done."""

import logging
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import accumulate
from operator import itemgetter
from typing import cast

from gnd_worker.engine.reading.intake import may_take_long
from gnd_worker.engine.reading.parsing import addressee
from gnd_worker.engine.reports import Answers
from gnd_worker.engine.responder import Responder
from gnd_worker.engine.writing.replies import refuse
from gnd_worker.formats.messages.decoding import MessageDecoder, RegistryAwayError
from gnd_worker.kafka.interface import Fetched
from gnd_worker.model.ticks import TICK
from gnd_worker.stream.observer import BatchReport

_log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0

NO_NETWORK = ""
_FIRST_SLICE = 256
_SLICE_A_NETWORK = 128
_LATENCY_SAMPLES = 16
_TICK = f'"{TICK}'.encode()


class Bodies:
    """Each waiting message is decoded once, however many batches it waits for."""

    def __init__(self, decoder: MessageDecoder, now: Callable[[], float]) -> None:
        self.problem: str | None = None
        """Why the next message cannot be decoded yet."""
        self._decoder, self._now = decoder, now
        self._decoded: list[bytes | None] = []
        self._retry_at = 0.0

    @property
    def paused(self) -> bool:
        return not self._decoded and self._now() < self._retry_at

    def of(self, messages: Fetched) -> list[bytes | None]:
        """For the first of the waiting messages: all of them, unless the registry is away."""
        done, started = len(self._decoded), self._now()
        if done < len(messages.values) and started >= self._retry_at:
            try:
                self._decoded += self._decoder.requests(
                    messages.values[done:], messages.headers[done:]
                )
            except RegistryAwayError as error:
                if self.problem is None:
                    _log.warning("partition %d waits: %s", messages.partition, error)
                # However long a try takes, the other partitions get as much time.
                pause = max(_RETRY_SECONDS, self._now() - started)
                self.problem, self._retry_at = str(error), self._now() + pause
            else:
                if self.problem:
                    _log.info("partition %d: the schema registry answers again", messages.partition)
                self.problem = None
        return self._decoded[: len(messages.values)]

    def take(self, count: int) -> None:
        del self._decoded[:count]


class DecidedBatch:
    """What is to become of the first `consumed` messages. An origin is an index into them."""

    def __init__(self, messages: Fetched, bodies: list[bytes | None]) -> None:
        self.messages = messages
        self.bodies = bodies
        """What the engine is to read of each message; None for one that it is not to see."""
        self.consumed = self.ticks = 0
        self.keys: list[str] = []
        self.replies: list[bytes] = []
        self.origins: list[int] = []
        """-1 for the reply to a request that was moved, dropped or expired."""
        self.dead: list[tuple[int, str]] = []
        """Origins, with the cause."""
        self.forwards: dict[str, list[int]] = defaultdict(list)
        """Origins, by the network that lives on another partition."""
        self.counts: dict[str, Counter[tuple[str, str]]] = defaultdict(Counter)
        self.errors: dict[str, Counter[str]] = defaultdict(Counter)
        self.moves: dict[str, Counter[str]] = defaultdict(Counter)
        self.link_events: list[tuple[str, bytes]] = []

    def add(self, network: str, answers: Answers, origins: Sequence[int] | None = None) -> None:
        """`origins` places the messages that were answered, unless they are the batch's own."""
        self.ticks += answers.ticks
        self.keys += answers.keys
        self.replies += answers.replies
        if origins is None:
            self.origins += answers.origins
            self.dead += answers.unreadable
        else:
            self.origins += [origins[at] if at >= 0 else -1 for at in answers.origins]
            self.dead += [(origins[at], cause) for at, cause in answers.unreadable]
        self.counts[network].update(answers.counts)
        if answers.errors:
            self.errors[network].update(answers.errors)
        if answers.moves:
            self.moves[network].update(answers.moves)
        self.link_events += answers.link_events

    def put_in_order(self, first: int) -> None:
        """Sort the replies from this one on by origin. Rerouted ones stay behind their cause."""
        origins = self.origins[first:]
        ranks = accumulate(origins, _or_last)
        rows = zip(ranks, self.keys[first:], self.replies[first:], origins, strict=True)
        if ordered := sorted(rows, key=itemgetter(0)):
            _, self.keys[first:], self.replies[first:], self.origins[first:] = zip(
                *ordered, strict=True
            )
        self.dead.sort()

    def report(self, seconds: float) -> BatchReport | None:
        """None if it dealt with no request."""
        if not (self.consumed or self.replies):
            return None
        now, timestamps, origins = time.time(), self.messages.timestamps, self.origins
        stride = 1 + len(origins) // _LATENCY_SAMPLES
        latencies = [
            (max(0.0, now - timestamps[origins[at]] / 1000), min(stride, len(origins) - at))
            for at in range(0, len(origins), stride)
            if origins[at] >= 0 and timestamps[origins[at]] >= 0
        ]
        return BatchReport(
            self.messages.partition,
            self.counts,
            self.errors,
            dead_letters=len(self.dead),
            tombstones=self.messages.values[: self.consumed].count(None),
            forwarded=sum(map(len, self.forwards.values())),
            seconds=seconds,
            latencies=latencies,
            moves=self.moves,
            only_ticks=0 < self.ticks == self.consumed,
        )


class Dispatcher:
    """Hands each message to its network. Replies and their order do not depend on the batching."""

    def __init__(self, responders: Mapping[str, Responder], served: Collection[str]) -> None:
        self._responders, self._served = responders, served
        self._busy = sorted(name for name, responder in responders.items() if responder.busy)
        self._first_slice = _FIRST_SLICE

    @property
    def busy(self) -> bool:
        """Whether a failed link or a tick has replies still to come. Later messages wait."""
        return bool(self._busy)

    def open(self, batch: DecidedBatch) -> None:
        """Take what each network has to say at a start, such as the links that a new rule wakes."""
        for name, responder in self._responders.items():
            if not responder.busy:
                batch.add(name, self._answer(name, (), lambda: True))

    def decide(self, batch: DecidedBatch, should_stop: Callable[[], bool]) -> None:
        values = batch.bodies
        if len(self._served) == len(self._responders) == 1 and values and None not in values:
            (name,) = self._responders
            answers = self._answer(name, cast("list[bytes]", values), should_stop)
            batch.add(name, answers)
            batch.consumed = answers.consumed
            return
        while self._busy or batch.consumed < len(values):
            if self._busy:
                name = self._busy[0]
                batch.add(name, self._answer(name, (), should_stop))
            else:
                self._decide_slice(batch, should_stop)
            if should_stop():
                break
        # Each slice costs a call for each network, so many start at the size that last fitted.
        fitted = batch.consumed // 2 if should_stop() else max(self._first_slice, batch.consumed)
        self._first_slice = max(_FIRST_SLICE, min(fitted, _SLICE_A_NETWORK * len(self._responders)))

    def _decide_slice(self, batch: DecidedBatch, should_stop: Callable[[], bool]) -> None:
        groups, end = self._next_slice(batch)
        values = cast("list[bytes]", batch.bodies)
        first_reply = len(batch.replies)
        for name, origins in groups.items():
            if name != NO_NETWORK and name not in self._responders:
                batch.forwards[name] += origins
                continue
            messages = [values[origin] for origin in origins]
            if name == NO_NETWORK:
                answers = refuse(messages, self._served)
            elif len(groups) > 1:
                # Stopping early would leave a hole among the other networks' messages.
                answers = self._responders[name].answer_all(messages)
            else:
                answers = self._answer(name, messages, should_stop)
                if answers.consumed < len(origins):
                    end = origins[answers.consumed]
            batch.add(name, answers, origins)
        if len(groups) > 1:
            batch.put_in_order(first_reply)
        batch.consumed = end

    def _next_slice(self, batch: DecidedBatch) -> tuple[dict[str, list[int]], int]:
        """Slices grow with what the batch has done, which bounds how far it overruns its time."""
        start, values = batch.consumed, batch.bodies
        end = min(len(values), start + max(self._first_slice, 3 * start))
        groups: dict[str, list[int]] = defaultdict(list)
        for origin in range(start, end):
            if (value := values[origin]) is None:
                continue
            # It gets a slice to itself, so that the batch can end after it, or amid its moves.
            # So does a tick, whose replies have no origin by which to sort them.
            alone = may_take_long(value) or _TICK in value
            if alone and groups:
                return groups, origin
            groups[addressee(value, self._served) or NO_NETWORK].append(origin)
            if alone:
                return groups, origin + 1
        return groups, end

    def _answer(self, name: str, messages: Sequence[bytes], stop: Callable[[], bool]) -> Answers:
        responder = self._responders[name]
        answers = responder.answer(messages, stop)
        others = [other for other in self._busy if other != name]
        self._busy = [name, *others] if responder.busy else others
        return answers


def _or_last(last: int, origin: int) -> int:
    return last if origin < 0 else origin
