"""The requests topic as a sender sees it: where each network lives, and what fits."""

from collections.abc import Mapping, Sequence
from contextlib import closing, suppress

from kafka.partitioner.default import murmur2

from gnd_worker.kafka.connect import connect
from gnd_worker.kafka.interface import Cluster, Headers, Outgoing, Producer, Topic
from gnd_worker.kafka.topic_settings import TopicSettings, journal_of
from gnd_worker.model.errors import GndError
from gnd_worker.model.fields import id_text
from gnd_worker.stream.topics.directory import read_directory
from gnd_worker.stream.topics.limits import TopicLimits

# What Kafka adds to a message in a batch of its own, and to each header, at most.
_FRAMING_BYTES = 80

KeyValueHeaders = tuple[bytes | None, bytes | None, Headers]


class RequestTopic:
    """A network keeps its partition for this object's life, which keeps its messages in order."""

    def __init__(self, cluster: Cluster, settings: TopicSettings, topic: Topic) -> None:
        self._settings = settings
        self.name, self.partitions = settings.requests_topic, topic.partitions
        self.room = TopicLimits.of(cluster.topic_config(self.name)).message_bytes - _FRAMING_BYTES
        """The largest `message_size`. The broker holds a whole batch to it too."""
        homes = _homes(cluster, settings, topic) if topic.partitions > 1 else {}
        self._chosen: dict[str | None, int] = dict(homes.items())
        if len(homes) == 1:
            self._chosen[None] = next(iter(homes.values()))

    def partition_of(self, network: str | None) -> int:
        """Its home, if that is known. From any other partition a worker forwards the request."""
        chosen = self._chosen
        if network not in chosen:
            # Requests that name no network are for the only one, and must not overtake its others.
            if len(chosen) == 1 and None in (network, *chosen):
                chosen[network] = next(iter(chosen.values()))
            else:
                key = network_key(network)
                chosen[network] = (murmur2(key) & 0x7FFFFFFF) % self.partitions if key else 0
        return chosen[network]

    def producer(self) -> Producer:
        with closing(connect(self._settings.with_batches_of(self.room))) as cluster:
            return cluster.producer()

    def write(self, producer: Producer, rows: Mapping[int, Sequence[KeyValueHeaders]]) -> None:
        """Messages by partition. Returns once the broker has them."""
        for partition, own in rows.items():
            keys, values, headers = zip(*own, strict=True)
            given = headers if any(headers) else None
            producer.send(Outgoing(self.name, keys, values, given, partition=partition))
        producer.flush()


def network_in(request: Mapping[str, object]) -> str | None:
    name = id_text(request.get("network"))
    return name if isinstance(name, str) else None


def network_key(network: str | None) -> bytes | None:
    return network.encode(errors="replace") if network else None


def _homes(cluster: Cluster, settings: TopicSettings, topic: Topic) -> dict[str, int]:
    """From the journal of the workers' group. They only save forwarding, so an error means none."""

    def in_journal_of(group: str) -> dict[str, int]:
        with suppress(GndError):
            if cluster.topic(journal_of(group)):
                directory = read_directory(cluster, journal_of(group))
                if directory.topic_id == topic.id:
                    return directory.homes
        return {}

    if (homes := in_journal_of(settings.group)) or settings.named_group:
        return homes
    with suppress(GndError):
        groups = cluster.groups_reading(settings.requests_topic)
        return next(filter(None, map(in_journal_of, groups)), {})
    return {}
