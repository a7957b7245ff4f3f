"""Whether the broker answers, and whether its topics are still the ones that the worker knows."""

import logging

from gnd_worker.kafka.interface import BrokerError
from gnd_worker.stream.context import Context
from gnd_worker.stream.topics.creation import TopicMissingError
from gnd_worker.stream.topics.deployment import DataLossError

_log = logging.getLogger(__name__)

_ROUND_SECONDS = 1.0
# A broker may not have heard of a new topic yet.
_CHECKS_OF_A_MISSING_TOPIC = 5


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
