"""What every part of a running worker shares."""

from collections.abc import Mapping
from dataclasses import dataclass

from gnd_worker.formats.messages.decoding import MessageDecoder
from gnd_worker.kafka.interface import Cluster
from gnd_worker.state.checkpoint import StateFolder
from gnd_worker.stream.observer import Observer
from gnd_worker.stream.runtime import Runtime
from gnd_worker.stream.served import Served
from gnd_worker.stream.settings import WorkerSettings
from gnd_worker.stream.topics.deployment import Deployment


@dataclass(frozen=True)
class Context:
    """Threads that restore a partition read it too, but leave `observer` to the loop."""

    settings: WorkerSettings
    served: Served
    decoder: MessageDecoder
    deployment: Deployment
    cluster: Cluster
    folder: StateFolder
    observer: Observer
    runtime: Runtime

    @property
    def homes(self) -> Mapping[str, int]:
        return self.deployment.directory.homes

    def networks_on(self, partition: int) -> list[str]:
        return [name for name in self.served.networks if self.homes[name] == partition]
