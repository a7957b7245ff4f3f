"""A Kafka broker in memory, on a clock that moves only when someone waits.

It has what exactly-once rests on: transactions with markers and epochs, the last stable offset,
retention, and consumer groups with generations and sessions. It refuses what real brokers do:
records that are too large, too old or keyless, settings, and bytes past a quota.
"""

import math
import random
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from gnd_worker.kafka.interface import Span

DEFAULT_CONFIG = {
    "cleanup.policy": "delete",
    "max.message.bytes": "1048588",
    "message.timestamp.before.max.ms": str(2**63 - 1),
    "retention.bytes": "-1",
    "retention.ms": "604800000",
}


@dataclass
class Transaction:
    deadline: float
    outcome: str = "open"
    logs: list = field(default_factory=list)
    offsets: dict = field(default_factory=dict)


class Record(NamedTuple):
    key: bytes | None
    value: bytes | None
    headers: list
    timestamp: int
    transaction: Transaction | None

    @property
    def is_committed(self):
        return self.transaction is None or self.transaction.outcome == "committed"


class Log:
    """A record's offset is its index. A transaction's marker is None."""

    def __init__(self):
        self.start = 0
        self.records = []
        self.open_since = {}

    def append(self, record):
        if record.transaction and id(record.transaction) not in self.open_since:
            self.open_since[id(record.transaction)] = len(self.records)
            record.transaction.logs.append(self)
        self.records.append(record)
        return len(self.records) - 1

    def span(self, stable=False):
        ends = self.open_since.values() if stable else ()
        return Span(self.start, max(self.start, min(ends, default=len(self.records))))

    def committed(self, first=0):
        """Offsets and records, as a read_committed reader sees them."""
        for offset in range(max(first, self.start), self.span(stable=True).end):
            record = self.records[offset]
            if record and record.is_committed:
                yield offset, record


class Topic(NamedTuple):
    id: str
    logs: list
    config: dict


class Group:
    """A rebalance ends once every member has polled, or has been thrown out."""

    def __init__(self):
        self.members = []
        self.generation = 0
        self.partitions = 0
        self.rejoined = None
        """Who has polled since the rebalance began; None outside one."""

    def begin_rebalance(self):
        if self.rejoined is None:
            self.rejoined = []

    def leave(self, member):
        if member in self.members:
            self.members.remove(member)
            self.begin_rebalance()

    def visit(self, member, partitions, now):
        for other in [other for other in self.members if other.has_expired(now)]:
            self.leave(other)
        if member not in self.members:
            self.members.append(member)
            self.begin_rebalance()
        if partitions != self.partitions:
            self.begin_rebalance()
        if self.rejoined is None:
            return
        member.revoke()
        self.rejoined.append(member)
        if all(other in self.rejoined for other in self.members):
            self.generation, self.partitions, self.rejoined = self.generation + 1, partitions, None
            for rank, other in enumerate(sorted(self.members, key=lambda m: m.id)):
                other.grant(self.generation, range(rank, partitions, len(self.members)))


class SimulatedBroker:
    def __init__(self, topic_ids=None):
        self.now = 0.0
        self.down_until = 0.0
        self.draw = random.Random(0)
        self.brokers, self.has_transactions = 1, True
        self.byte_rate = math.inf
        self.refused_settings, self.hides_settings = set(), False
        self.topics = {}
        self.groups = {}
        self.offsets = {}
        """By group, topic and partition."""
        self.epochs = {}
        self.transactions = {}
        """The open ones, by transactional id."""
        self.topic_ids = topic_ids or count(1)

    def wait(self, seconds):
        self.now += seconds
        for name, transaction in list(self.transactions.items()):
            if transaction.deadline < self.now:
                self.fence(name)

    def create_topic(self, name, partitions, config=()):
        topic_id, logs = f"{next(self.topic_ids):032x}", [Log() for _ in range(partitions)]
        self.topics.setdefault(name, Topic(topic_id, logs, DEFAULT_CONFIG | dict(config)))

    def grow_topic(self, name, partitions):
        logs = self.topics[name].logs
        logs += [Log() for _ in range(partitions - len(logs))]

    def delete_topic(self, name):
        del self.topics[name]
        self.offsets = {key: offset for key, offset in self.offsets.items() if key[1] != name}

    def write(self, topic, value, partition=0, key=None, headers=()):
        return self.topics[topic].logs[partition].append(Record(key, value, list(headers), 0, None))

    def leave_open(self, topic, partition, seconds):
        """A sender writes in a transaction and dies, so that it is aborted after this time."""
        transaction = self.transactions.setdefault("sender", Transaction(self.now + seconds))
        self.topics[topic].logs[partition].append(Record(None, b"aborted", [], 0, transaction))

    def committed(self, topic):
        return [record for log in self.topics[topic].logs for _, record in log.committed()]

    def fence(self, transactional_id):
        self.end_transaction(transactional_id, "aborted")
        self.epochs[transactional_id] = self.epochs.get(transactional_id, 0) + 1
        return self.epochs[transactional_id]

    def end_transaction(self, transactional_id, outcome):
        if transaction := self.transactions.pop(transactional_id, None):
            transaction.outcome = outcome
            for log in transaction.logs:
                log.records.append(None)
                del log.open_since[id(transaction)]
            if outcome == "committed":
                self.offsets |= transaction.offsets
