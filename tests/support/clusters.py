"""A cluster to try things on, real or simulated, which closes whatever a test opened."""

import time
import uuid
from contextlib import ExitStack

from gnd_worker.kafka.connect import connect
from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.kafka.interface import GroupTerms, Outgoing

CLIENTS = ["kafka-python", "confluent"]
PATIENCE = 30


def unique(prefix):
    return f"{prefix}-{uuid.uuid4().hex[:8]}"


def real_cluster(bootstrap_servers, client="kafka-python", **settings):
    return Bench(
        connect(ConnectionSettings(bootstrap_servers=bootstrap_servers, client=client, **settings))
    )


class Bench(ExitStack):
    def __init__(self, cluster, clock=time.monotonic):
        super().__init__()
        self.clock = clock
        self.cluster = self.closing(cluster)

    def closing(self, thing):
        self.callback(thing.close)
        return thing

    def topic(self, partitions=1, config=None):
        name = unique("topic")
        self.cluster.create_topic(name, partitions, config or {})
        return name

    def producer(self):
        return self.closing(self.cluster.producer())

    def transactional(self, name=None, batch_bytes=100_000, timeout=60):
        return self.closing(
            self.cluster.transactional_producer(
                name or unique("id"), transaction_timeout=timeout, batch_bytes=batch_bytes
            )
        )

    def reader(self, topic, offset=0, partitions=(0,)):
        reader = self.closing(self.cluster.reader(topic))
        for partition in partitions:
            reader.resume(partition, offset)
        return reader

    def member(self, topic, group, client_id="member", max_poll_interval=60):
        terms = GroupTerms(group, client_id, 2, max_poll_interval)
        return self.closing(self.cluster.member(topic, terms))

    def write(self, topic, values, partition=0):
        return self.producer().append(topic, partition, values)

    def until(self, condition, patience=PATIENCE):
        deadline = self.clock() + patience
        while not (result := condition()):
            assert self.clock() < deadline, "waited in vain"
        return result

    def read(self, reader, count, patience=PATIENCE):
        """Rows of (partition, offset, key, value, headers, timestamp)."""
        rows = []

        def enough():
            rows.extend(rows_of(reader.poll(0.05, count - len(rows))))
            return len(rows) >= count

        self.until(enough, patience)
        return rows

    def read_all(self, topic):
        """Every committed row of a topic, by partition and offset."""
        spans = self.cluster.spans(topic, stable=True)
        reader = self.cluster.reader(topic)
        rows = []

        def at_end():
            rows.extend(rows_of(reader.poll(0.05, 10_000)))
            return all(reader.position(p) >= span.end for p, span in spans.items())

        try:
            for partition, span in spans.items():
                reader.resume(partition, span.start)
            self.until(at_end)
        finally:
            reader.close()
        return sorted(rows, key=lambda row: row[:2])

    def values(self, topic):
        return [row[3] for row in self.read_all(topic)]

    def settle(self, members, partitions):
        """Polls until the members hold all the partitions between them; returns their shares."""
        held = [None] * len(members)

        def shared_out():
            for index, member in enumerate(members):
                assert not member.poll(0.02, 10)
                if (now := member.rebalanced()) is not None:
                    held[index] = now
            if None in held:
                return False
            return sorted(p for share in held for p in share) == list(range(partitions))

        self.until(shared_out)
        return held


def rows_of(fetched):
    return [
        (part.partition, offset, key, value, list(headers or ()), timestamp)
        for part in fetched
        for offset, key, value, headers, timestamp in zip(*part[1:], strict=True)
    ]


def plain(topic, values, partition=0):
    return Outgoing(topic, [None] * len(values), values, partition=partition)
