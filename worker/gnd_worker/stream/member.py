"""A worker as a member of its group: joining, and the fetched requests that wait their turn.

The group lists its members' client ids, so these carry what members must know of each other.
`gnd-<digest>` is the first member, and `gnd-n000001-<digest>` the next. The digest shows whether
the others decide alike. The number orders members by age: the assignor deals partitions out in the
order of the ids, so a newcomer takes none while every partition has a worker to itself.
"""

import logging
import re

from gnd_worker.kafka.failures import NotReadyError
from gnd_worker.kafka.interface import Fetched, GroupTerms, Member, TimedOutError
from gnd_worker.model.errors import GndError
from gnd_worker.stream.context import Context
from gnd_worker.stream.topics.deployment import without_coordinator

_log = logging.getLogger(__name__)

# A user's own client.id stands before it.
_CLIENT_ID = re.compile(r"gnd-(?:n(?P<rank>\d{6})-)?(?P<digest>[0-9a-f]{12})$")
_LAST_RANK = 999_999

# A partition is paused above the one amount waiting, and resumed below the other.
_PAUSE_BATCHES, _RESUME_BATCHES = 4, 2
_WAITING_BYTES = 64 << 20


def join(context: Context) -> Member:
    """The group's youngest member. Raises `BrokerError`."""
    settings = context.settings
    try:
        ranks = [int(worker["rank"] or 0) for worker in _workers(context)]
    except (NotReadyError, TimedOutError) as error:
        raise without_coordinator(context.cluster, settings.journal, error) from None
    except GndError as error:
        _log.debug("cannot list the group's members: %s", error)
        ranks = []
    rank = f"n{min(max(ranks) + 1, _LAST_RANK):06}-" if ranks else ""
    client_id = f"gnd-{rank}{context.served.digest()}"
    terms = GroupTerms(
        settings.group, client_id, settings.session_timeout, settings.max_poll_interval
    )
    return context.cluster.member(settings.requests_topic, terms)


def group_is_mixed(context: Context) -> bool:
    """Whether any other member would decide differently. That is logged."""
    try:
        digests = [worker["digest"] for worker in _workers(context)]
    except GndError as error:
        _log.debug("cannot list the group's members: %s", error)
        return False
    if others := len(digests) - digests.count(context.served.digest()):
        _log.warning(
            "%d other worker(s) of this group have different network files, plans, policy or "
            "rules, so replies depend on who holds a partition; give all workers the same",
            others,
        )
    return bool(others)


def _workers(context: Context) -> list[re.Match[str]]:
    clients = context.cluster.group_clients(context.settings.group)
    return [match for client in clients if (match := _CLIENT_ID.search(client))]


class Feed:
    """Keeps the member polled whether or not there is room for more."""

    def __init__(self, member: Member, batch_size: int) -> None:
        self.member = member
        self._batch_size = batch_size
        self._waiting: dict[int, Fetched] = {}
        self._next: dict[int, int] = {}
        self._paused: set[int] = set()

    def open(self, partition: int, position: int) -> None:
        self._waiting[partition] = Fetched(partition, [], [], [], [], [])
        self._next[partition] = position
        self._paused.add(partition)

    def close(self, partition: int) -> None:
        if self._waiting.pop(partition, None) is not None:
            self.member.pause(partition)
            self._paused.discard(partition)

    def rebalanced(self) -> frozenset[int] | None:
        held = self.member.rebalanced()
        if held is not None:
            self._paused.update(self._waiting)
        return held

    def fill(self, timeout: float) -> bool:
        """Whether anything came."""
        for partition, waiting in self._waiting.items():
            if partition in self._paused:
                if not self._is_full(waiting, _RESUME_BATCHES):
                    self.member.resume(partition, self._next[partition])
                    self._paused.remove(partition)
            elif self._is_full(waiting, _PAUSE_BATCHES):
                self.member.pause(partition)
                self._paused.add(partition)
        polled = self.member.poll(timeout, self._batch_size)
        for fetched in polled:
            waiting = self._waiting[fetched.partition]
            waiting.offsets.extend(fetched.offsets)
            waiting.keys.extend(fetched.keys)
            waiting.values.extend(fetched.values)
            waiting.headers.extend(fetched.headers)
            waiting.timestamps.extend(fetched.timestamps)
            self._next[fetched.partition] = fetched.offsets[-1] + 1
        return bool(polled)

    def has_full_batches(self) -> bool:
        """Whether every partition has its next batch, so that fetching more can wait."""
        counts = [len(waiting.offsets) for waiting in self._waiting.values()]
        return min(counts, default=0) >= self._batch_size

    def keep_alive(self) -> None:
        """Poll and take nothing, so that the group knows that this member is alive."""
        for partition in self._waiting.keys() - self._paused:
            self.member.pause(partition)
            self._paused.add(partition)
        self.member.poll(0, 1)

    def has_waiting(self, partition: int) -> bool:
        return bool(self._waiting[partition].offsets)

    def is_open(self, partition: int) -> bool:
        return partition in self._waiting

    def peek(self, partition: int, count: int) -> Fetched:
        """The next messages, if any. They stay until `take`."""
        return self._waiting[partition].first(count)

    def take(self, partition: int, count: int) -> None:
        _, offsets, keys, values, headers, timestamps = self._waiting[partition]
        del offsets[:count], keys[:count], values[:count], headers[:count], timestamps[:count]

    def read_up_to(self, partition: int) -> int:
        """Every committed request below this offset was fetched. It is past trailing markers."""
        if partition not in self._paused:
            self._next[partition] = max(self._next[partition], self.member.position(partition) or 0)
        return self._next[partition]

    def taken_up_to(self, partition: int) -> int:
        """Every committed request below this offset has had its outcome."""
        offsets = self._waiting[partition].offsets
        return offsets[0] if offsets else self.read_up_to(partition)

    def lag(self, partition: int) -> int | None:
        """None until the partition is open, and the broker has said where it ends."""
        end = self.member.end(partition) if self.is_open(partition) else None
        if end is None:
            return None
        return len(self._waiting[partition].offsets) + max(0, end - self.read_up_to(partition))

    def _is_full(self, waiting: Fetched, batches: int) -> bool:
        if len(waiting.values) > batches * self._batch_size:
            return True
        return sum(map(len, filter(None, waiting.values))) > _WAITING_BYTES
