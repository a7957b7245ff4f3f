"""kafka/interface.py over the simulated broker. A fault can strike before and after every call."""

import time
from functools import wraps
from itertools import islice

from kafka.partitioner.default import murmur2

from gnd_worker.kafka.interface import (
    BrokerError,
    FencedError,
    Fetched,
    Outgoing,
    OutOfRangeError,
    RecordRefusedError,
    Replication,
    SettingsRefusedError,
    TimedOutError,
    TooLargeError,
    Topic,
)
from tests.support.simulation_broker import Group, Record, SimulatedBroker, Transaction

_FRAMING_BYTES = 70
_TIMEOUT = 10


def request(method):
    """A call that goes to the broker. A fault after it leaves the caller unsure of its outcome."""

    @wraps(method)
    def call(self, *arguments, **named):
        cluster = getattr(self, "cluster", self)
        cluster.interfere(method.__name__, "before")
        if cluster.broker.now < cluster.broker.down_until:
            raise BrokerError("no broker answers")
        result = method(self, *arguments, **named)
        cluster.interfere(method.__name__, "after")
        return result

    return call


class SimulatedCluster:
    """One process's view of the broker."""

    def __init__(self, broker=None, interfere=lambda call, moment: None):
        self.broker = broker or SimulatedBroker()
        self.interfere = interfere
        self.silent_since = None
        """When the process was killed or frozen, and so its heartbeats stopped."""

    def logs(self, topic):
        if topic not in self.broker.topics:
            raise BrokerError(f"there is no topic {topic}")
        return self.broker.topics[topic].logs

    @request
    def topic(self, name):
        found = self.broker.topics.get(name)
        return found and Topic(found.id, len(found.logs))

    @request
    def topic_config(self, name):
        self.logs(name)
        return {} if self.broker.hides_settings else dict(self.broker.topics[name].config)

    @request
    def replication(self, name):
        self.logs(name)
        return Replication(1, self.broker.brokers)

    @request
    def create_topic(self, name, partitions, config):
        if refused := self.broker.refused_settings & config.keys():
            raise SettingsRefusedError(f"cannot create topic {name!r}: {min(refused)} is fixed")
        self.broker.create_topic(name, partitions, config)

    @request
    def grow_topic(self, name, partitions):
        self.broker.grow_topic(name, partitions)

    @request
    def spans(self, topic, *, stable=False):
        return {partition: log.span(stable) for partition, log in enumerate(self.logs(topic))}

    @request
    def offsets_at(self, topic, timestamp_ms):
        return {
            partition: next((at for at, r in log.committed() if r.timestamp >= timestamp_ms), None)
            for partition, log in enumerate(self.logs(topic))
        }

    @request
    def trim(self, topic, partition, before):
        log = self.logs(topic)[partition]
        assert before <= len(log.records)
        log.start = max(log.start, before)

    @request
    def group_offsets(self, group, topic):
        return {key[2]: at for key, at in self.broker.offsets.items() if key[:2] == (group, topic)}

    @request
    def group_clients(self, group):
        return [member.terms.client_id for member in self.broker.groups.get(group, Group()).members]

    @request
    def reader(self, topic):
        return Reader(self, topic)

    @request
    def member(self, topic, terms):
        return Member(self, topic, terms)

    @request
    def producer(self):
        return Producer(self)

    @request
    def transactional_producer(self, transactional_id, *, transaction_timeout, batch_bytes):
        if not self.broker.has_transactions:
            raise TimedOutError(f"cannot take the transactional id {transactional_id!r}")
        return TransactionalProducer(self, transactional_id, transaction_timeout)

    def close(self):
        pass


class Reader:
    def __init__(self, cluster, topic):
        self.cluster, self.broker, self.topic = cluster, cluster.broker, topic
        self._positions, self._ends, self._paused = {}, {}, set()

    def resume(self, partition, offset):
        self._positions[partition] = offset
        self._paused.discard(partition)

    def pause(self, partition):
        self._paused.add(partition)

    def poll(self, timeout, limit):
        self.cluster.interfere("poll", "before")
        reachable = self.broker.now >= self.broker.down_until and self.topic in self.broker.topics
        fetched = self._fetch(limit) if reachable else []
        self.broker.wait(0.001 if fetched else max(timeout, 0.001))
        self.cluster.interfere("poll", "after")
        return fetched

    def position(self, partition):
        return self._positions.get(partition)

    def end(self, partition):
        return self._ends.get(partition)

    def close(self):
        pass

    def _fetch(self, limit):
        logs, fetched = self.cluster.logs(self.topic), []
        wanted = sorted(p for p in self._positions.keys() - self._paused if p < len(logs))
        for partition in wanted:
            if (
                not logs[partition].start
                <= self._positions[partition]
                <= logs[partition].span().end
            ):
                self.pause(partition)
                raise OutOfRangeError(self.topic, partition)
        for partition in wanted:
            log, position = logs[partition], self._positions[partition]
            rows = [(at, *record[:4]) for at, record in islice(log.committed(position), limit)]
            if len(rows) < limit:
                self._positions[partition] = max(position, log.span(stable=True).end)
            elif rows:
                self._positions[partition] = rows[-1][0] + 1
            self._ends[partition] = log.span().end
            if rows:
                fetched.append(Fetched(partition, *map(list, zip(*rows, strict=True))))
                limit -= len(rows)
        return fetched


class Member(Reader):
    def __init__(self, cluster, topic, terms):
        super().__init__(cluster, topic)
        self.terms, self.group = terms, self.broker.groups.setdefault(terms.group, Group())
        self.id = f"{terms.client_id}-{self.broker.draw.getrandbits(32):08x}"
        self.generation = None
        self._held, self._granted, self._unreported = frozenset(), None, None
        self._polled_at = self.broker.now

    def has_expired(self, now):
        silent_since = self.cluster.silent_since
        if silent_since is not None and now - silent_since > self.terms.session_timeout:
            return True
        return now - self._polled_at > self.terms.max_poll_interval

    def revoke(self):
        self._held, self._granted, self._unreported = frozenset(), None, None
        self._positions.clear()

    def grant(self, generation, partitions):
        self._granted = generation, frozenset(partitions)

    def rebalanced(self):
        held, self._unreported = self._unreported, None
        self._held = self._held if held is None else held
        return held

    def resume(self, partition, offset):
        if partition in self._held:
            super().resume(partition, offset)

    def close(self):
        if self.cluster.silent_since is None:
            self.group.leave(self)

    def _fetch(self, limit):
        self._polled_at = self.broker.now
        self.group.visit(self, len(self.cluster.logs(self.topic)), self.broker.now)
        if self._granted:
            (self.generation, self._unreported), self._granted = self._granted, None
        return super()._fetch(limit)


class Producer:
    def __init__(self, cluster):
        self.cluster, self.broker = cluster, cluster.broker
        self._queued, self._failure, self._throttled = [], None, 0.0

    def send(self, messages):
        self._queued.append(messages)

    def flush(self):
        self._once_failed_always(self._deliver)

    def append(self, topic, partition, values):
        self.send(Outgoing(topic, [None] * len(values), values, partition=partition))
        return self._once_failed_always(self._deliver)[0]

    def close(self):
        self._failure = BrokerError("closed")

    def _once_failed_always(self, call):
        if self._failure:
            raise self._failure
        try:
            return call()
        except BrokerError as error:
            self._failure = error
            raise

    def _deliver(self):
        """The offsets of the last messages queued."""
        queued, self._queued = self._queued, []
        return [self.produce(messages) for messages in queued][-1] if queued else []

    def throttled(self):
        return self._throttled

    def _transaction(self):
        return None

    def _obey_quota(self, messages):
        """Harsher than Kafka's, which lets a first burst through."""
        seconds = sum(len(value or b"") for value in messages.values) / self.broker.byte_rate
        self._throttled += seconds
        self.broker.wait(min(seconds, _TIMEOUT))
        if seconds > _TIMEOUT:
            raise TimedOutError("no answer in time")

    @request
    def produce(self, messages):
        self._obey_quota(messages)
        logs, transaction, offsets = self.cluster.logs(messages.topic), self._transaction(), []
        config = self.broker.topics[messages.topic].config
        limit = int(config["max.message.bytes"])
        for at, (key, value) in enumerate(zip(messages.keys, messages.values, strict=True)):
            headers = list((messages.headers and messages.headers[at]) or ())
            parts = [key, value, *(part for header in headers for part in header)]
            if sum(len(part or "") for part in parts) + _FRAMING_BYTES > limit:
                raise TooLargeError(f"a message is too large for {messages.topic}")
            partition = messages.partition
            if partition is None:
                partition = (murmur2(key or b"") & 0x7FFFFFFF) % len(logs)
            now = int(time.time() * 1000)
            timestamp = messages.timestamps[at] if messages.timestamps else None
            timestamp = now if timestamp is None else timestamp
            if now - timestamp > int(config["message.timestamp.before.max.ms"]):
                raise RecordRefusedError(f"a message is too old for {messages.topic}")
            if key is None and "compact" in config["cleanup.policy"]:
                raise RecordRefusedError(f"a message for {messages.topic} has no key")
            offsets.append(
                logs[partition].append(Record(key, value, headers, timestamp, transaction))
            )
        return offsets


class TransactionalProducer(Producer):
    def __init__(self, cluster, transactional_id, timeout):
        super().__init__(cluster)
        self._id, self._timeout, self._begun = transactional_id, timeout, False
        self._epoch = self.broker.fence(transactional_id)

    def begin(self):
        assert not self._begun
        self._begun = True

    def send_offset(self, member, partition, offset):
        self._once_failed_always(lambda: self.add_offset(member, partition, offset))

    def commit(self):
        self.flush()
        self._once_failed_always(self.end_transaction)
        self._begun = False

    @request
    def add_offset(self, member, partition, offset):
        transaction = self._transaction()
        if member not in member.group.members or member.generation != member.group.generation:
            raise FencedError("the group has moved on")
        transaction.offsets[member.terms.group, member.topic, partition] = offset

    @request
    def end_transaction(self):
        self._transaction()
        self.broker.end_transaction(self._id, "committed")

    def _transaction(self):
        assert self._begun
        if self.broker.epochs[self._id] != self._epoch:
            raise FencedError(f"a newer producer has the id {self._id}")
        fresh = Transaction(self.broker.now + self._timeout)
        return self.broker.transactions.setdefault(self._id, fresh)
