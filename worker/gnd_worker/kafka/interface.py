"""All that the product needs of Kafka. Each client library, and the simulation, implements it.

Messages travel in columns, so that none costs an object. Every call returns or raises within about
the connection's timeout, also while the broker is down, and raises only the errors defined here.
A `Cluster` may be shared by threads; its readers and producers are used by one thread at a time.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from gnd_worker.model.errors import GndError

Headers = Sequence[tuple[str, bytes | None]]


class BrokerError(GndError):
    """No answer in time, or a refusal that may pass. Trying again with a new client may work."""


class FencedError(BrokerError):
    """A newer producer has this transactional id, or the group has moved on without this member."""


class TimedOutError(BrokerError):
    """The broker gave no answer in time."""


class RecordRefusedError(BrokerError):
    """The topic refused a message for its timestamp, or for having no key."""


class TooLargeError(BrokerError):
    """The broker or the client refused a message for its size."""


class OutOfRangeError(BrokerError):
    """A reader's position is not in its partition. The partition is left paused."""

    def __init__(self, topic: str, partition: int) -> None:
        super().__init__(f"the position to read from is not in {topic}, partition {partition}")
        self.partition = partition


class AccessError(GndError):
    """Credentials, a certificate, an ACL or a setting were refused. Trying again will not help."""


class SettingsRefusedError(AccessError):
    """The broker will not make a topic with these settings."""


class Fetched(NamedTuple):
    """Consecutive committed messages of one partition: at least one. The lists are parallel."""

    partition: int
    offsets: list[int]
    keys: list[bytes | None]
    values: list[bytes | None]
    headers: list[Headers | None]
    """None or empty where a message has none."""
    timestamps: list[int]
    """Milliseconds since 1970; -1 where a message has none."""

    def first(self, count: int) -> "Fetched":
        """A copy of the first messages."""
        columns: list[Any] = [column[:count] for column in self[1:]]
        return Fetched(self.partition, *columns)


class Outgoing(NamedTuple):
    """Messages for one topic, in order. The sequences are parallel."""

    topic: str
    keys: Sequence[bytes | None]
    values: Sequence[bytes | None]
    headers: Sequence[Headers | None] | None = None
    timestamps: Sequence[int | None] | None = None
    """None means now."""
    partition: int | None = None
    """None chooses by murmur2 of the key, as Java does."""


class Topic(NamedTuple):
    """A topic as the broker describes it now."""

    id: str
    """Changes when the topic is recreated. The UUID's 32 hex digits, whichever client asks."""
    partitions: int


class Replication(NamedTuple):
    """The fewest replicas that any of a topic's partitions has, and the brokers that are up."""

    replicas: int
    brokers: int


class Span(NamedTuple):
    """A partition's first offset, and the one after its last."""

    start: int
    end: int


class GroupTerms(NamedTuple):
    """How a member joins its consumer group. Times are in seconds."""

    group: str
    client_id: str
    session_timeout: float
    """Heartbeats go out in the background, six times in this time."""
    max_poll_interval: float


class Reader(Protocol):
    """Reads one topic with `read_committed`. It never commits, resets offsets or makes topics."""

    def resume(self, partition: int, offset: int) -> None:
        """Read a partition from this offset on, forgetting what was fetched and not delivered."""

    def pause(self, partition: int) -> None:
        """Deliver nothing from a partition until `resume`."""

    def poll(self, timeout: float, limit: int) -> list[Fetched]:
        """Up to `limit` messages, as soon as there is one; nothing after `timeout` seconds.

        It may also return nothing early. An outage need not raise: the client reconnects.
        """

    def position(self, partition: int) -> int | None:
        """Without blocking: all committed messages below this offset have been delivered.

        Polling moves it past transaction markers and aborted messages. None if not known.
        """

    def end(self, partition: int) -> int | None:
        """Without blocking: the partition's end as of the last fetch. None if not known."""

    def close(self) -> None:
        """Never raises. A member leaves its group, so that another takes over at once."""


class Member(Reader, Protocol):
    """A reader whose partitions come from a consumer group, by the eager round-robin assignor.

    It notices added partitions within some seconds. `resume` and `pause` do nothing for a partition
    that it does not hold.
    """

    def rebalanced(self) -> frozenset[int] | None:
        """The partitions held, once after each completed rebalance; else None. Never blocks.

        A rebalance leaves every partition paused, also those held before, and `resume` does
        nothing until this call has reported it. Being thrown out of the group may be reported as
        an empty set; the member then joins again by itself. Only `poll` is sure to drive all this.
        """


class Producer(Protocol):
    """Idempotent, with acks=all. After any error it is good only for `close`."""

    def send(self, messages: Outgoing) -> None:
        """Queue messages, waiting for room if need be."""

    def flush(self) -> None:
        """Wait until every message sent is acknowledged, and raise if any was not."""

    def append(self, topic: str, partition: int, values: Sequence[bytes]) -> int:
        """Send one or more values without keys, `flush`, and return the first one's offset."""

    def close(self) -> None:
        """Never raises, flushes or commits, and returns quickly."""


class TransactionalProducer(Producer, Protocol):
    """It never takes a new epoch to get past being fenced."""

    def throttled(self) -> float:
        """The seconds for which a quota has held it back so far. They do not count as a timeout."""

    def begin(self) -> None:
        """Open a transaction."""

    def send_offset(self, member: Member, partition: int, offset: int) -> None:
        """Add the group's next offset to the transaction, under the member's present generation."""

    def commit(self) -> None:
        """Commit, but only if every message was acknowledged. On error the outcome is unknown."""


class Cluster(Protocol):
    """One Kafka cluster. Making this object does no I/O, and it outlives errors and outages."""

    def topic(self, name: str) -> Topic | None:
        """Asked afresh, and cheap enough to ask every second. None if there is no such topic."""

    def topic_config(self, name: str) -> dict[str, str]:
        """Settings in force, such as max.message.bytes. Empty if an ACL hides them."""

    def replication(self, name: str) -> Replication:
        """Of a topic that exists."""

    def create_topic(self, name: str, partitions: int, config: Mapping[str, str]) -> None:
        """With the broker's default replication. A topic that exists is left as it is."""

    def grow_topic(self, name: str, partitions: int) -> None:
        """Raise the number of partitions to at least this."""

    def spans(self, topic: str, *, stable: bool = False) -> dict[int, Span]:
        """By partition. With `stable`, each ends where its first open transaction begins."""

    def offsets_at(self, topic: str, timestamp_ms: int) -> dict[int, int | None]:
        """By partition, the first offset with this time or a later one; None if there is none."""

    def trim(self, topic: str, partition: int, before: int) -> None:
        """Delete the messages below an offset."""

    def group_offsets(self, group: str, topic: str) -> dict[int, int]:
        """A group's committed offsets, for the partitions that have one."""

    def group_clients(self, group: str) -> list[str]:
        """The client id of each member of a group."""

    def groups_reading(self, topic: str) -> list[str]:
        """The groups in which a member holds a partition of a topic, as far as ACLs show them."""

    def reader(self, topic: str) -> Reader:
        """A reader in no group, with every partition paused."""

    def member(self, topic: str, terms: GroupTerms) -> Member:
        """A new member of a group, which joins as it is polled."""

    def producer(self) -> Producer:
        """A producer without transactions."""

    def transactional_producer(
        self, transactional_id: str, *, transaction_timeout: float, batch_bytes: int
    ) -> TransactionalProducer:
        """Returns once every earlier producer with this id is fenced and its transaction settled.

        It packs several messages into a batch only up to `batch_bytes`, so that the broker refuses
        nothing but a single message over its limit. It sends single messages of up to 32 MiB.
        """

    def close(self) -> None:
        """Never raises. Readers and producers are closed by whoever asked for them."""
