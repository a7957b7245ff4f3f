"""Noticing requests that wait with no commit, and whether a sender's transaction is the cause."""

import logging
from collections.abc import Collection
from dataclasses import dataclass

from gnd_worker.kafka.interface import BrokerError
from gnd_worker.stream.context import Context
from gnd_worker.stream.feed import Feed

_log = logging.getLogger(__name__)

# Most transactions end within moments, and are not worth a question to the broker.
_PATIENCE_SECONDS = 5.0


@dataclass
class _Wait:
    since: float
    open_from: int | None = None
    """The offset of the open transaction that it was found to be for."""


class HoldUps:
    """A reader of committed messages sees nothing past an open transaction, whoever sent it."""

    def __init__(self, context: Context, feed: Feed) -> None:
        self._context, self._feed = context, feed
        self._waits: dict[int, _Wait] = {}

    def end(self, partition: int) -> None:
        """Requests were answered, or none waits."""
        wait = self._waits.pop(partition, None)
        if wait and wait.open_from is not None:
            _log.info("partition %d is no longer held up by an open transaction", partition)

    def review(self, held: Collection[int], *, broker_answers: bool) -> None:
        """Tell the observer. A wait lasts through failed commits and restores."""
        now, feed = self._context.runtime.now(), self._feed
        self._waits = {number: wait for number, wait in self._waits.items() if number in held}
        for number in held:
            lag = feed.lag(number)
            if lag == 0:
                self.end(number)
            elif lag or not feed.is_open(number):
                self._waits.setdefault(number, _Wait(now))
            wait = self._waits.get(number) or _Wait(now)
            seconds = now - wait.since
            if not lag or feed.has_waiting(number):
                wait.open_from = None
            elif wait.open_from is None and broker_answers and seconds >= _PATIENCE_SECONDS:
                wait.open_from = self._open_transaction(number, lag)
            self._context.observer.held_up(
                number, seconds, 0.0 if wait.open_from is None else seconds
            )

    def _open_transaction(self, partition: int, lag: int) -> int | None:
        topic, position = self._context.settings.requests_topic, self._feed.read_up_to(partition)
        try:
            stable = self._context.cluster.spans(topic, stable=True)[partition].end
        except BrokerError:
            return None
        if stable > position:
            return None
        _log.warning(
            "%s, partition %d: %d messages wait behind a transaction that a producer has left open "
            "at offset %d. They are answered once it commits, aborts or times out; "
            "`kafka-transactions.sh describe-producers` shows whose it is",
            topic,
            partition,
            lag,
            stable,
        )
        return stable
