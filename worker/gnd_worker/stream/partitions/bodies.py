"""What the engine reads of a partition's messages, and the wait for a schema registry."""

import logging
from collections.abc import Callable

from gnd_worker.formats.messages.decoding import MessageDecoder, RegistryAwayError
from gnd_worker.kafka.interface import Fetched

_log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0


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
