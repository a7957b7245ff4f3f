"""What the loop checks each second: the broker, its topics, and requests that wait too long."""

import logging
from collections.abc import Collection
from dataclasses import dataclass

from gnd_worker.kafka.interface import BrokerError
from gnd_worker.stream.context import Context
from gnd_worker.stream.member import Feed
from gnd_worker.stream.topics.deployment import DataLossError, TopicMissingError

_log = logging.getLogger(__name__)

_ROUND_SECONDS = 1.0
# A broker may not have heard of a new topic yet.
_CHECKS_OF_A_MISSING_TOPIC = 5

# Most transactions end within moments, and are not worth a question to the broker.
_ASK_AFTER_SECONDS = 5.0


class BrokerWatch:
    """No batch is begun during an `outage`, so that one costs no restore."""

    def __init__(self, context: Context) -> None:
        self.outage: str | None = None
        self._context = context
        self._round_at = context.runtime.now()
        self._missing = 0

    def check(self, *, after_fetch: bool) -> bool:
        """Whether this was the full round, made once a second. Raises `DataLossError`.

        Every fetch is followed by a check: a client reads on in a recreated topic without a word.
        """
        context = self._context
        full_round = context.runtime.now() - self._round_at >= _ROUND_SECONDS
        if not full_round and (self.outage or not after_fetch):
            return False
        try:
            context.deployment.check_topics(context.cluster, journal_too=full_round)
        except BrokerError as error:
            self._missing += isinstance(error, TopicMissingError)
            if self._missing >= _CHECKS_OF_A_MISSING_TOPIC:
                raise DataLossError(str(error), "go on without what it held") from None
            if self.outage is None:
                _log.warning("waiting for the broker: %s", error)
            self.outage = f"waiting for the broker: {error}"
        else:
            if self.outage:
                _log.info("the broker answers again")
            self.outage, self._missing = None, 0
        if full_round:
            self._round_at = context.runtime.now()
        return full_round


@dataclass
class _Wait:
    since: float
    open_from: int | None = None
    """The offset of the open transaction that it was found to be for."""


class StallWatch:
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
            elif wait.open_from is None and broker_answers and seconds >= _ASK_AFTER_SECONDS:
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
