"""The requests that were fetched and wait for their turn, by partition."""

from gnd_worker.kafka.interface import Fetched, Member

# A partition is paused above the one amount waiting, and resumed below the other.
_PAUSE_BATCHES, _RESUME_BATCHES = 4, 2
_WAITING_BYTES = 64 << 20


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

    def is_stocked(self) -> bool:
        """Whether every partition has its next batch, so that fetching more can wait."""
        counts = [len(waiting.offsets) for waiting in self._waiting.values()]
        return min(counts, default=0) >= self._batch_size

    def keep_place(self) -> None:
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
