"""A worker from start to stop: it waits for the broker, and then turns the loop."""

import logging
import math
from collections.abc import Callable

from gnd_worker.bound.keeper import BoundKeeper
from gnd_worker.formats.messages.decoding import MessageDecoder
from gnd_worker.kafka.interface import BrokerError, Cluster
from gnd_worker.state.folder import StateFolder
from gnd_worker.stream.context import Context
from gnd_worker.stream.lookups import Lookups
from gnd_worker.stream.loop import Loop
from gnd_worker.stream.observer import Health, Observer
from gnd_worker.stream.runtime import Runtime
from gnd_worker.stream.served import Served
from gnd_worker.stream.settings import WorkerSettings
from gnd_worker.stream.topics.creation import TopicMissingError
from gnd_worker.stream.topics.deployment import Deployment, deploy

_log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5
_SECONDS_BETWEEN_COMPLAINTS = 15.0


class Worker:
    """It outlasts every `BrokerError`. Any other `GndError` needs an operator, and ends it."""

    def __init__(
        self,
        settings: WorkerSettings,
        served: Served,
        cluster: Cluster,
        folder: StateFolder,
        observer: Observer,
        runtime: Runtime,
    ) -> None:
        self._settings, self._served, self._cluster = settings, served, cluster
        self._folder, self._observer, self._runtime = folder, observer, runtime
        self.lookups = Lookups(served.networks, runtime.now)
        self._decoder = MessageDecoder(
            settings.schema_registry, settings.ssl_ca_file, settings.broker_timeout
        )
        share = settings.bound_cpu_share
        self._keeper = BoundKeeper(share) if share else None
        self._deployment: Deployment | None = None
        self._loop: Loop | None = None
        self._complained_at = -math.inf

    @property
    def joined(self) -> bool:
        """Until then there is nothing to finish, and the process may simply end."""
        return self._loop is not None

    def run(self, stopped: Callable[[], bool]) -> None:
        """Until `stopped`; the batch in hand is finished and checkpointed first."""
        every = min(5.0, self._settings.max_poll_interval / 4)
        try:
            with self._runtime.standing_by(self._keep_place, every):
                while not stopped():
                    self.turn()
        finally:
            self._observer.health(Health(True, False, "stopping"))
            self.close()

    def turn(self) -> None:
        try:
            self._loop = self._loop or self._join()
            self._loop.turn()
            self._observer.health(self._loop.health())
        except BrokerError as error:
            self._leave()
            self._wait_for_broker(error)

    def close(self) -> None:
        self._leave()
        if self._keeper:
            self._keeper.close()

    def _join(self) -> Loop:
        settings, served, cluster = self._settings, self._served, self._cluster
        if self._deployment is None:
            self._deployment = deploy(cluster, settings, served.networks, self._folder)
            _log.info(
                "answering %s on %s, as the group %s",
                settings.requests_topic,
                settings.replies_topic,
                settings.group,
            )
        parts = self._folder, self._observer, self._runtime
        context = Context(settings, served, self._decoder, self._deployment, cluster, *parts)
        return Loop(context, self._keeper, self.lookups)

    def _leave(self) -> None:
        loop, self._loop = self._loop, None
        if loop:
            loop.close()

    def _keep_place(self) -> None:
        if self._loop:
            self._loop.keep_place()
            self._observer.health(self._loop.health())

    def _wait_for_broker(self, error: BrokerError) -> None:
        detail = f"waiting for the broker at {self._settings.bootstrap_servers}: {error}"
        self._observer.health(Health(False, False, detail))
        if isinstance(error, TopicMissingError):
            _log.info("%s", detail)
        elif self._runtime.now() - self._complained_at >= _SECONDS_BETWEEN_COMPLAINTS:
            self._complained_at = self._runtime.now()
            _log.warning("%s", detail)
        self._runtime.sleep(_RETRY_SECONDS)
