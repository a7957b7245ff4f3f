"""The topics of one group of workers: setting them up, and noticing when one has changed."""

import logging
from collections.abc import Collection, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass

from gnd_worker.kafka.interface import BrokerError, Cluster
from gnd_worker.model.errors import GndError
from gnd_worker.state.database import DamageError, DiskError
from gnd_worker.state.folder import StateFolder
from gnd_worker.state.partition_state import OWN_STORE
from gnd_worker.stream.settings import WorkerSettings
from gnd_worker.stream.topics.creation import (
    TopicMissingError,
    check_configs,
    compacted_journal,
    ensure,
    ensure_journal,
    ensure_outputs,
)
from gnd_worker.stream.topics.directory import Directory, place, propose, read_directory
from gnd_worker.stream.topics.journal import DIRECTORY_PARTITION, journal_partition
from gnd_worker.stream.topics.limits import Limits, TopicLimits

_log = logging.getLogger(__name__)

_MOST_DEFAULT_PARTITIONS = 12


class DataLossError(GndError):
    """Kafka no longer has something that the replies depend on. Only an operator may go on."""

    def __init__(self, missing: str, way_on: str) -> None:
        super().__init__(f"{missing}. To {way_on}, start once with --accept-data-loss")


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
        ensure(cluster, settings.journal, journal_partition(partition) + 1, create=False)
        ensure_outputs(cluster, settings)
        topics = settings.requests_topic, settings.replies_topic, settings.dead_letters
        requests, replies, dead_letters, journal = (
            TopicLimits.of(cluster.topic_config(topic)) for topic in (*topics, settings.journal)
        )
        if journal.needs_key:
            raise compacted_journal(settings.journal)
        links = settings.links_topic and TopicLimits.of(cluster.topic_config(settings.links_topic))
        return Limits(requests, replies, dead_letters, journal, links or replies)


def deploy(
    cluster: Cluster, settings: WorkerSettings, networks: Collection[str], folder: StateFolder
) -> Deployment:
    """Make what is missing, and give every network a home. Workers may do this at the same time."""
    journal, requests_topic = settings.journal, settings.requests_topic
    wanted = settings.partitions or min(len(networks), _MOST_DEFAULT_PARTITIONS)
    requests = ensure(cluster, requests_topic, wanted, grow=False)
    ensure_outputs(cluster, settings)
    journal_id = ensure_journal(cluster, journal, journal_partition(requests.partitions)).id
    check_configs(cluster, settings)

    directory = read_directory(cluster, journal)
    if settings.partitions and requests.partitions < settings.partitions:
        if directory.homes:
            _log.warning(
                "%s has %d partition(s), and networks never move, so --partitions is ignored",
                requests_topic,
                requests.partitions,
            )
        else:  # An early sender may have made the topic, with the broker's default.
            requests = ensure(cluster, requests_topic, settings.partitions)
            ensure(cluster, journal, journal_partition(requests.partitions), create=False)
    if not directory.homes.keys() >= set(networks):
        homes = {} if directory.homes else _earlier_homes(cluster, settings, networks, folder)
        homes |= place(networks, directory.homes | homes, requests.partitions)
        starts = {p: span.start for p, span in cluster.spans(requests_topic).items() if span.start}
        propose(cluster, journal, Directory(homes=homes, topic_id=requests.id, starts=starts))
        directory = read_directory(cluster, journal)
        if not directory.homes.keys() >= set(networks):
            raise BrokerError(f"{journal} does not show what was just written to it")
    ensure(cluster, requests_topic, 1 + max(directory.homes[name] for name in networks))
    ends = {partition: span.end for partition, span in cluster.spans(journal).items()}
    return Deployment(settings, requests.id, journal_id, directory, ends)


def _earlier_homes(
    cluster: Cluster, settings: WorkerSettings, networks: Collection[str], folder: StateFolder
) -> dict[str, int]:
    """An empty directory may be a lost one. Checkpoints then know where the networks lived."""
    homes: dict[str, int] = {}
    for partition in folder.partitions():
        with closing(folder.checkpoint(partition)) as saved, suppress(DamageError, DiskError):
            saved.open(read_only=True)
            if saved.head and saved.head.journal == settings.journal:
                homes |= {name: partition for name in saved.networks() if name != OWN_STORE}
    was_deleted = cluster.spans(settings.journal)[DIRECTORY_PARTITION].start > 0
    if was_deleted and not homes.keys() >= set(networks) and not settings.accept_data_loss:
        raise DataLossError(
            f"the records of {settings.journal}, partition 0, are missing: they said where each "
            "network lives. A worker whose --state-dir has every partition's checkpoint can "
            "write them again",
            "place the networks anew",
        )
    return homes
