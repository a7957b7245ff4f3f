"""Copying topics to a file and back, offset for offset, with no help from the code under test."""

import json
import time
from base64 import b64decode, b64encode
from contextlib import closing

from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from tests.support.clusters import real_cluster

PATIENCE = 60


def committed(address, topic, partition=0):
    """A partition's committed records, in a form that JSON can hold."""
    place, records = TopicPartition(topic, partition), []
    with closing(KafkaConsumer(bootstrap_servers=address, isolation_level="read_committed")) as log:
        log.assign([place])
        log.seek_to_beginning(place)
        end, deadline = log.end_offsets([place])[place], time.monotonic() + PATIENCE
        while log.position(place) < end:
            assert time.monotonic() < deadline, f"cannot read {place} to its end"
            records += log.poll(timeout_ms=100).get(place, [])
    return [
        {
            "offset": record.offset,
            "key": _text(record.key),
            "value": _text(record.value),
            "headers": [[name, _text(value)] for name, value in record.headers],
        }
        for record in records
    ]


def values(address, topic):
    found = (record["value"] for record in committed(address, topic))
    return [_bytes(value).decode() for value in found if value is not None]


def describe(address, topic):
    with real_cluster(address) as bench:
        found = bench.cluster.topic(topic)
    partitions = [committed(address, topic, number) for number in range(found.partitions)]
    return {"id": found.id, "partitions": partitions}


def grow(address, topic, partitions):
    with real_cluster(address) as bench:
        bench.cluster.grow_topic(topic, partitions)


def restore(address, topics):
    """Where a transaction's marker stood, a record with no value keeps the offsets as they were."""
    with real_cluster(address) as bench:
        for name, topic in topics.items():
            bench.cluster.create_topic(name, len(topic["partitions"]), {"retention.ms": "-1"})
            bench.until(lambda name=name: bench.cluster.topic(name))
    with closing(KafkaProducer(bootstrap_servers=address)) as producer:
        sent = []
        for name, topic in topics.items():
            for number, records in enumerate(topic["partitions"]):
                at = {record["offset"]: record for record in records}
                for offset in range(max(at, default=-2) + 2):
                    record = at.get(offset, {"key": _text(b"marker"), "value": None, "headers": []})
                    headers = [(header, _bytes(value)) for header, value in record["headers"]]
                    value, key = _bytes(record["value"]), _bytes(record["key"])
                    sent.append((offset, producer.send(name, value, key, headers, number)))
        producer.flush()
        assert all(offset == future.get().offset for offset, future in sent)


def by_network(replies):
    """Only a network's own replies have an order."""
    return sorted(replies, key=lambda reply: json.loads(reply)["network"])


def _text(data):
    return None if data is None else b64encode(data).decode()


def _bytes(text):
    return None if text is None else b64decode(text)
