"""A cluster through confluent-kafka."""

import time
from collections.abc import Mapping
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

from confluent_kafka import (
    ConsumerGroupState,
    ConsumerGroupTopicPartitions,
    IsolationLevel,
    KafkaException,
    TopicCollection,
    TopicPartition,
    admin,
)

from gnd_worker.kafka import failures
from gnd_worker.kafka.adapter import EARLIEST, LATEST, Admin
from gnd_worker.kafka.confluent.options import ConfluentOptions, ErrorCallback, close_soon
from gnd_worker.kafka.confluent.producer import ConfluentProducer, ConfluentTransactionalProducer
from gnd_worker.kafka.confluent.reader import ConfluentMember, ConfluentReader
from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.kafka.interface import Replication, Topic

_LOOK_SECONDS = 0.05
_api: Any = admin


class ConfluentCluster(Admin):
    _new_options = ConfluentOptions
    _new_reader = ConfluentReader
    _new_member = ConfluentMember
    _new_producer = ConfluentProducer
    _new_transactional = ConfluentTransactionalProducer

    def __init__(self, connection: ConnectionSettings) -> None:
        super().__init__(connection)
        self._error_cb = ErrorCallback(connection)

    @cached_property
    def _admin(self) -> Any:
        own = {
            "error_cb": self._error_cb,
            "socket.timeout.ms": min(self._connection.timeout_ms, 300_000),
        }
        return admin.AdminClient(self._options.of("admin", own))

    def _translated(self, doing: str) -> AbstractContextManager[None]:
        return self._error_cb.translated(doing)

    def _disconnect(self) -> None:
        self._error_cb = ErrorCallback(self._connection)
        if "_admin" in vars(self):
            close_soon([vars(self).pop("_admin")].clear)

    def _topic(self, name: str) -> Topic | None:
        asked = self._admin.describe_topics(TopicCollection([name]))
        topic = self._result(asked[name], failures.UNKNOWN_TOPIC)
        if topic is None:
            return None
        halves = (
            topic.topic_id.get_most_significant_bits(),
            topic.topic_id.get_least_significant_bits(),
        )
        return Topic("".join(f"{half % 2**64:016x}" for half in halves), len(topic.partitions))

    def _replication(self, name: str) -> Replication:
        topic = self._result(self._admin.describe_topics(TopicCollection([name]))[name])
        brokers = self._result(self._admin.describe_cluster()).nodes
        return Replication(min(len(part.replicas) for part in topic.partitions), len(brokers))

    def _config(self, name: str) -> dict[str, str]:
        (asked,) = self._admin.describe_configs([_api.ConfigResource("topic", name)]).values()
        entries = self._result(asked, failures.TOPIC_NOT_AUTHORIZED, failures.UNKNOWN_TOPIC) or {}
        return {key: entry.value for key, entry in entries.items() if entry.value is not None}

    def _create(self, name: str, partitions: int, config: Mapping[str, str]) -> None:
        asked = self._admin.create_topics([_api.NewTopic(name, partitions, config=dict(config))])
        self._result(asked[name], failures.TOPIC_EXISTS)

    def _grow(self, name: str, partitions: int) -> None:
        asked = self._admin.create_partitions([_api.NewPartitions(name, partitions)])
        self._result(asked[name], failures.INVALID_PARTITIONS)

    def _offsets(self, topic: str, partitions: int, at: int, stable: bool) -> dict[int, int]:
        ends = {EARLIEST: _api.OffsetSpec.earliest(), LATEST: _api.OffsetSpec.latest()}
        spec = ends[at] if at in ends else _api.OffsetSpec.for_timestamp(at)
        asked = self._admin.list_offsets(
            {TopicPartition(topic, partition): spec for partition in range(partitions)},
            isolation_level=IsolationLevel["READ_COMMITTED" if stable else "READ_UNCOMMITTED"],
        )
        return {place.partition: self._result(answer).offset for place, answer in asked.items()}

    def _trim(self, topic: str, partition: int, before: int) -> None:
        (asked,) = self._admin.delete_records([TopicPartition(topic, partition, before)]).values()
        self._result(asked)

    def _group_offsets(self, group: str, topic: str) -> dict[int, int]:
        asked = self._admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(group)])
        places = self._result(asked[group]).topic_partitions
        return {at.partition: at.offset for at in places if at.topic == topic and at.offset >= 0}

    def _group_clients(self, group: str) -> list[str]:
        asked = self._admin.describe_consumer_groups([group])
        described = self._result(asked[group], failures.GROUP_NOT_FOUND)
        return [member.client_id for member in described.members] if described else []

    def _groups_reading(self, topic: str) -> set[str]:
        listed = self._result(self._admin.list_consumer_groups()).valid
        names = [group.group_id for group in listed if group.state != ConsumerGroupState.EMPTY]
        asked = self._admin.describe_consumer_groups(names) if names else {}
        harmless = failures.GROUP_NOT_FOUND, failures.GROUP_NOT_AUTHORIZED
        return {
            group.group_id
            for group in filter(None, (self._result(each, *harmless) for each in asked.values()))
            for member in group.members
            if any(place.topic == topic for place in member.assignment.topic_partitions)
        }

    def _result(self, asked: Future[Any], *harmless: int) -> Any:
        """None after a harmless error. A failed connection is reported without waiting on."""
        deadline = time.monotonic() + self._connection.broker_timeout
        self._error_cb.all_down = False
        while not wait([asked], _LOOK_SECONDS).done:
            self._admin.poll(0)
            self._error_cb.raise_refusal()
            if self._error_cb.all_down:
                raise self._error_cb.unreachable()
            if time.monotonic() > deadline:
                raise TimeoutError
        # Events that nobody takes would pile up, and an old outage would be blamed later.
        self._admin.poll(0)
        try:
            return asked.result()
        except KafkaException as error:
            if error.args[0].code() in harmless:
                return None
            raise
