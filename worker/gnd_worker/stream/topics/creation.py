"""Making the topics that are missing, and checking the settings of those that are there."""

import logging
from collections.abc import Mapping

from gnd_worker.kafka.interface import BrokerError, Cluster, SettingsRefusedError, Topic
from gnd_worker.model.errors import InputError
from gnd_worker.stream.settings import WorkerSettings

_log = logging.getLogger(__name__)

_JOURNAL_CONFIG = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
# The broker frees trimmed records a whole segment at a time. Confluent Cloud's least is 50 MiB.
_SMALL_SEGMENTS = {"segment.bytes": str(50 << 20)}
_LINKS_CONFIG = {"cleanup.policy": "compact"}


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
