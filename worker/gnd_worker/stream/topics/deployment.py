"""The topics of one group of workers: making and checking them, and noticing a change."""

import logging
from collections.abc import Collection, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass

from gnd_worker.kafka.interface import BrokerError, Cluster, SettingsRefusedError, Topic
from gnd_worker.model.errors import GndError, InputError
from gnd_worker.model.snapshot import TopicPlace
from gnd_worker.state.checkpoint import DamageError, DiskError, StateFolder
from gnd_worker.state.partition_state import OWN_STORE
from gnd_worker.stream.settings import WorkerSettings
from gnd_worker.stream.topics.journal import (
    DIRECTORY_PARTITION,
    Directory,
    journal_partition,
    place,
    propose,
    read_directory,
)
from gnd_worker.stream.topics.limits import TopicLimits, WriteLimits

_log = logging.getLogger(__name__)

_KAFKAS_REPLICAS = 3


_JOURNAL_CONFIG = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
# The broker frees trimmed records a whole segment at a time. Confluent Cloud's least is 50 MiB.
_SMALL_SEGMENTS = {"segment.bytes": str(50 << 20)}
_LINKS_CONFIG = {"cleanup.policy": "compact"}

_MOST_DEFAULT_PARTITIONS = 12


def without_coordinator(cluster: Cluster, topic: str, error: BrokerError) -> BrokerError:
    """The error, with its likely cause. Raises another if the cluster does not answer at all.

    Coordinators live on two internal topics, which Kafka will not make with too few brokers. It
    tells a client only to wait.
    """
    brokers = cluster.replication(topic).brokers
    if brokers >= _KAFKAS_REPLICAS:
        return error
    return BrokerError(
        f"{error}. The cluster answers, but has {brokers} broker(s), and by default Kafka needs "
        f"{_KAFKAS_REPLICAS} for groups and transactions. If this goes on, set the broker's "
        "transaction.state.log.replication.factor, transaction.state.log.min.isr and "
        "offsets.topic.replication.factor to 1"
    )


class TopicMissingError(BrokerError):
    """A topic is gone, or this broker has not heard of it yet."""


def ensure(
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


def ensure_outputs(cluster: Cluster, settings: WorkerSettings) -> None:
    ensure(cluster, settings.replies_topic, 1)
    ensure(cluster, settings.dead_letters, 1)
    if settings.links_topic:
        ensure(cluster, settings.links_topic, 1, config=_LINKS_CONFIG)


def ensure_journal(cluster: Cluster, name: str, partitions: int) -> Topic:
    """Small segments only save disk, so a managed cluster that refuses them is no obstacle."""
    try:
        return ensure(cluster, name, partitions, config=_JOURNAL_CONFIG | _SMALL_SEGMENTS)
    except SettingsRefusedError as error:
        _log.info("trying again without segment.bytes: %s", error)
        return ensure(cluster, name, partitions, config=_JOURNAL_CONFIG)


def compacted_journal(name: str) -> InputError:
    return InputError(
        f"the journal {name} is compacted, which would destroy it; "
        "set its cleanup.policy to delete, and retention.ms and retention.bytes to -1"
    )


def check_configs(cluster: Cluster, settings: WorkerSettings) -> None:
    """Raises `InputError` for a setting that loses data, and warns of those that may."""
    journal = cluster.topic_config(settings.journal)
    if "compact" in journal.get("cleanup.policy", ""):
        raise compacted_journal(settings.journal)
    for name in ("retention.ms", "retention.bytes"):
        if journal.get(name, "-1") != "-1":
            _log.warning(
                "the broker may delete state from the journal %s; set its %s to -1",
                settings.journal,
                name,
            )
    replicas, brokers = cluster.replication(settings.journal)
    if replicas == 1 < brokers:
        _log.warning(
            "the journal %s has one replica, though the cluster has %d brokers, so the state is "
            "lost with one broker's disk; add replicas with kafka-reassign-partitions.sh, and "
            "raise the brokers' default.replication.factor",
            settings.journal,
            brokers,
        )
    if "compact" in cluster.topic_config(settings.requests_topic).get("cleanup.policy", ""):
        _log.warning(
            "%s is compacted, so unread requests can vanish unseen; set cleanup.policy to delete",
            settings.requests_topic,
        )


class DataLossError(GndError):
    """Kafka no longer has something that the replies depend on. Only an operator may go on."""

    def __init__(self, missing: str, remedy: str) -> None:
        super().__init__(f"{missing}. To {remedy}, start once with --accept-data-loss")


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

    def prepare(self, cluster: Cluster, partition: int) -> WriteLimits:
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
        return WriteLimits(requests, replies, dead_letters, journal, links or replies)


def deploy(
    cluster: Cluster,
    settings: WorkerSettings,
    networks: Collection[str],
    folder: StateFolder,
    seeds: Mapping[str, TopicPlace | None],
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
        # A seed from this topic goes on at its own partition.
        homes = {
            name: at.partition
            for name, at in seeds.items()
            if at and at.topic_id == requests.id and name not in directory.homes
        }
        if not directory.homes:
            homes |= _earlier_homes(cluster, settings, set(networks) - homes.keys(), folder)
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
