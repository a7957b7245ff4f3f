"""The topics of one group of workers: making them, and noticing when one is no longer the same."""

import logging
from collections.abc import Collection, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import NamedTuple

from gnd_worker.kafka.interface import BrokerError, Cluster, Topic
from gnd_worker.model.errors import GndError, InputError
from gnd_worker.state.database import DamageError, DiskError
from gnd_worker.state.folder import StateFolder
from gnd_worker.stream.partitions.network_versions import EDITIONS
from gnd_worker.stream.settings import WorkerSettings
from gnd_worker.stream.topics.directory import Directory, place, propose, read_directory
from gnd_worker.stream.topics.journal import DIRECTORY_PARTITION, journal_partition

_log = logging.getLogger(__name__)

_MOST_DEFAULT_PARTITIONS = 12
_KAFKA_MESSAGE_BYTES = 1_048_588
_JOURNAL_CONFIG = {
    "cleanup.policy": "delete",
    "retention.ms": "-1",
    "retention.bytes": "-1",
    # The broker frees trimmed records a whole segment at a time.
    "segment.bytes": str(32 << 20),
}


class DataLossError(GndError):
    """Kafka no longer has something that the replies depend on. Only an operator may go on."""

    def __init__(self, missing: str, way_on: str) -> None:
        super().__init__(f"{missing}. To {way_on}, start once with --accept-data-loss")


class TopicMissingError(BrokerError):
    """A topic is gone, or this broker has not heard of it yet."""


class Limits(NamedTuple):
    """The largest message that each topic takes."""

    requests: int
    replies: int
    dead_letters: int
    journal: int


@dataclass(frozen=True)
class Deployment:
    """What a worker found at its start."""

    settings: WorkerSettings
    requests_id: str
    journal_id: str
    directory: Directory
    journal_ends: Mapping[int, int]

    def first_position(self, partition: int) -> int:
        """Where a partition with no state begins."""
        same_topic = self.directory.topic_id == self.requests_id
        return self.directory.starts.get(partition, 0) if same_topic else 0

    def check_topics(self, cluster: Cluster, *, journal_too: bool) -> None:
        """Offsets cannot show that a topic was made anew, as they may have passed the old ones."""
        known = {self.settings.requests_topic: self.requests_id}
        if journal_too:
            known[self.settings.journal] = self.journal_id
        for name, topic_id in known.items():
            topic = cluster.topic(name)
            if topic is None:
                raise TopicMissingError(f"the topic {name} was deleted")
            if topic.id != topic_id:
                raise DataLossError(
                    f"the topic {name} was deleted and recreated while the worker ran",
                    "go on without what it held",
                )

    def prepare(self, cluster: Cluster, partition: int) -> Limits:
        """Before a partition is restored: what it writes to exists, and takes this much."""
        settings = self.settings
        _ensure(cluster, settings.journal, journal_partition(partition) + 1, create=False)
        _ensure(cluster, settings.replies_topic, 1)
        _ensure(cluster, settings.dead_letters, 1)
        topics = settings.requests_topic, settings.replies_topic, settings.dead_letters
        configs = map(cluster.topic_config, (*topics, settings.journal))
        return Limits(*(int(c.get("max.message.bytes", _KAFKA_MESSAGE_BYTES)) for c in configs))


def deploy(
    cluster: Cluster, settings: WorkerSettings, networks: Collection[str], folder: StateFolder
) -> Deployment:
    """Make what is missing, and give every network a home. Workers may do this at the same time."""
    journal, requests_topic = settings.journal, settings.requests_topic
    wanted = settings.partitions or min(len(networks), _MOST_DEFAULT_PARTITIONS)
    requests = _ensure(cluster, requests_topic, wanted, grow=False)
    _ensure(cluster, settings.replies_topic, 1)
    _ensure(cluster, settings.dead_letters, 1)
    needed = journal_partition(requests.partitions)
    journal_id = _ensure(cluster, journal, needed, config=_JOURNAL_CONFIG).id
    _check_configs(cluster, settings)

    directory = read_directory(cluster, journal)
    if not directory.homes.keys() >= set(networks):
        homes = {} if directory.homes else _earlier_homes(cluster, settings, networks, folder)
        homes |= place(networks, directory.homes | homes, requests.partitions)
        starts = {p: span.start for p, span in cluster.spans(requests_topic).items() if span.start}
        propose(cluster, journal, Directory(homes=homes, topic_id=requests.id, starts=starts))
        directory = read_directory(cluster, journal)
        if not directory.homes.keys() >= set(networks):
            raise BrokerError(f"{journal} does not show what was just written to it")
    _ensure(cluster, requests_topic, 1 + max(directory.homes[name] for name in networks))
    ends = {partition: span.end for partition, span in cluster.spans(journal).items()}
    return Deployment(settings, requests.id, journal_id, directory, ends)


def _ensure(
    cluster: Cluster,
    name: str,
    partitions: int,
    *,
    config: Mapping[str, str] | None = None,
    create: bool = True,
    grow: bool = True,
) -> Topic:
    topic = cluster.topic(name)
    if topic is None and create:
        _log.info("creating the topic %s with %d partition(s)", name, partitions)
        cluster.create_topic(name, partitions, config or {})
        topic = cluster.topic(name)
    if topic is not None and grow and topic.partitions < partitions:
        _log.info("raising the topic %s to %d partitions", name, partitions)
        cluster.grow_topic(name, partitions)
        topic = cluster.topic(name)
    if topic is None or (grow and topic.partitions < partitions):
        raise TopicMissingError(f"the topic {name} is not there yet")
    return topic


def _check_configs(cluster: Cluster, settings: WorkerSettings) -> None:
    journal = cluster.topic_config(settings.journal)
    if "compact" in journal.get("cleanup.policy", ""):
        raise InputError(
            f"the journal {settings.journal} is compacted, which would destroy it; "
            "set its cleanup.policy to delete, and retention.ms and retention.bytes to -1"
        )
    for name in ("retention.ms", "retention.bytes"):
        if journal.get(name, "-1") != "-1":
            _log.warning(
                "the broker may delete state from the journal %s; set its %s to -1",
                settings.journal,
                name,
            )
    if "compact" in cluster.topic_config(settings.requests_topic).get("cleanup.policy", ""):
        _log.warning(
            "%s is compacted, so unread requests can vanish unseen; set cleanup.policy to delete",
            settings.requests_topic,
        )


def _earlier_homes(
    cluster: Cluster, settings: WorkerSettings, networks: Collection[str], folder: StateFolder
) -> dict[str, int]:
    """An empty directory may be a lost one. Checkpoints then know where the networks lived."""
    homes: dict[str, int] = {}
    for partition in folder.partitions():
        with closing(folder.checkpoint(partition)) as saved, suppress(DamageError, DiskError):
            saved.open(read_only=True)
            if saved.head and saved.head.journal == settings.journal:
                homes |= {name: partition for name in saved.networks() if name != EDITIONS}
    was_deleted = cluster.spans(settings.journal)[DIRECTORY_PARTITION].start > 0
    if was_deleted and not homes.keys() >= set(networks) and not settings.accept_data_loss:
        raise DataLossError(
            f"the records of {settings.journal}, partition 0, are missing: they said where each "
            "network lives. A worker whose --state-dir has every partition's checkpoint can "
            "write them again",
            "place the networks anew",
        )
    return homes
