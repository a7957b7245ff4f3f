"""A cluster through kafka-python."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from functools import cached_property
from typing import Any

from kafka import KafkaAdminClient, TopicPartition, errors
from kafka.admin import ConfigResource
from kafka.protocol.metadata import MetadataRequest

from gnd_worker.kafka.adapter import Admin
from gnd_worker.kafka.failures import UNKNOWN_TOPIC
from gnd_worker.kafka.interface import Replication, Topic
from gnd_worker.kafka.kafka_python.options import KafkaPythonOptions, translated
from gnd_worker.kafka.kafka_python.producer import (
    KafkaPythonProducer,
    KafkaPythonTransactionalProducer,
)
from gnd_worker.kafka.kafka_python.reader import KafkaPythonMember, KafkaPythonReader


class KafkaPythonCluster(Admin):
    _new_options = KafkaPythonOptions
    _new_reader = KafkaPythonReader
    _new_member = KafkaPythonMember
    _new_producer = KafkaPythonProducer
    _new_transactional = KafkaPythonTransactionalProducer

    @cached_property
    def _admin(self) -> Any:
        return KafkaAdminClient(**self._options.of("admin"))

    def _translated(self, doing: str) -> AbstractContextManager[None]:
        return translated(self._connection, doing)

    def _disconnect(self) -> None:
        if admin := vars(self).pop("_admin", None):
            with suppress(Exception):
                admin.close()

    def _topic(self, name: str) -> Topic | None:
        (topic,) = self._metadata(name).topics
        if topic.error_code == UNKNOWN_TOPIC:
            return None
        if topic.error_code:
            raise errors.for_code(topic.error_code)
        return Topic(topic.topic_id.hex if topic.topic_id else "0" * 32, len(topic.partitions))

    def _replication(self, name: str) -> Replication:
        metadata = self._metadata(name)
        (topic,) = metadata.topics
        if topic.error_code:
            raise errors.for_code(topic.error_code)
        replicas = min(len(partition.replica_nodes) for partition in topic.partitions)
        return Replication(replicas, len(metadata.brokers))

    def _metadata(self, name: str) -> Any:
        # describe_topics costs several times as much: it turns every partition into a dict.
        wanted = [MetadataRequest.MetadataRequestTopic(name=name)]
        request = MetadataRequest(topics=wanted, allow_auto_topic_creation=False)
        manager = self._admin._manager
        return manager.run(manager.send, request)

    def _config(self, name: str) -> dict[str, str]:
        described = self._admin.describe_configs([ConfigResource("topic", name)], False, "all")
        entries = described["topic"][name].items()
        return {key: entry["value"] for key, entry in entries if entry["value"] is not None}

    def _create(self, name: str, partitions: int, config: Mapping[str, str]) -> None:
        with suppress(errors.TopicAlreadyExistsError):
            self._admin.create_topics({name: {"num_partitions": partitions, "configs": config}})

    def _grow(self, name: str, partitions: int) -> None:
        with suppress(errors.InvalidPartitionsError):
            self._admin.create_partitions({name: partitions})

    def _offsets(self, topic: str, partitions: int, at: int, stable: bool) -> dict[int, int]:
        wanted = {TopicPartition(topic, partition): at for partition in range(partitions)}
        isolation = "read_committed" if stable else "read_uncommitted"
        try:
            found = self._admin.list_partition_offsets(wanted, isolation)
        except errors.UnknownBrokerIdError:
            raise errors.LeaderNotAvailableError from None
        return {place.partition: answer.offset for place, answer in found.items()}

    def _trim(self, topic: str, partition: int, before: int) -> None:
        self._admin.delete_records({TopicPartition(topic, partition): before})

    def _group_offsets(self, group: str, topic: str) -> dict[int, int]:
        offsets = self._admin.list_group_offsets(group)[group].items()
        return {at.partition: c.offset for at, c in offsets if at.topic == topic and c.offset >= 0}

    def _groups_reading(self, topic: str) -> set[str]:
        names = [
            group["group_id"]
            for group in self._admin.list_groups()
            if group["protocol_type"] == "consumer" and group.get("group_state") != "Empty"
        ]
        return {
            name
            for name, group in (self._admin.describe_groups(names) if names else {}).items()
            for member in group["members"]
            if isinstance(held := member["member_assignment"], dict)
            and any(part["topic"] == topic for part in held["assigned_partitions"])
        }

    def _group_clients(self, group: str) -> list[str]:
        described = self._admin.describe_groups([group])[group]
        if described["error"] and "GroupIdNotFound" not in described["error"]:
            raise errors.KafkaError(described["error"])
        return [member["client_id"] for member in described["members"]]
