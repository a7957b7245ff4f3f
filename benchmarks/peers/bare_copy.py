"""A transactional copy from topic to topic on kafka-python's own interface, and nothing else.

It is tuned as one would for production: large batches, no client metrics, and a short back-off,
without which each transaction would wait 100 ms for the last one's markers.
"""

import sys

from kafka import KafkaConsumer, KafkaProducer
from kafka.structs import OffsetAndMetadata


def copy(servers: str, group: str, source: str, target: str) -> None:
    consumer = KafkaConsumer(
        source,
        bootstrap_servers=servers,
        group_id=group,
        isolation_level="read_committed",
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        max_poll_records=10_000,
        retry_backoff_ms=5,
        metrics_enabled=False,
    )
    producer = KafkaProducer(
        bootstrap_servers=servers,
        transactional_id=group,
        batch_size=512 << 10,
        linger_ms=100,
        retry_backoff_ms=2,
        metrics_enabled=False,
    )
    producer.init_transactions()
    while True:
        fetched = consumer.poll(timeout_ms=1000)
        if not fetched:
            continue
        producer.begin_transaction()
        for records in fetched.values():
            for record in records:
                producer.send(target, record.value, record.key)
        producer.flush()
        offsets = {at: OffsetAndMetadata(rs[-1].offset + 1, "", -1) for at, rs in fetched.items()}
        producer.send_offsets_to_transaction(offsets, consumer.group_metadata())
        producer.commit_transaction()


if __name__ == "__main__":
    copy(*sys.argv[1:])
