"""Which forwarded copies a partition answers, so that each original counts once in each group.

A copy names the group that made it, and only that group answers it. The first release wrote no
name, so such a copy may be ours or another group's. It counts if it lies on its network's
partition and is the first copy of its original to come; a later one, even our own, is skipped.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

from gnd_worker.engine.reading.parsing import addressee
from gnd_worker.kafka.interface import Fetched
from gnd_worker.state.store import Store
from gnd_worker.stream.topics.forwarding import (
    forwarded_by,
    is_copy_of_a_copy,
    is_tick_of_another,
    original_of,
)

_PAGE_OFFSETS = 1024
_SLOTS_A_PARTITION = 1 << 40
_MOST_PARTITIONS = 1 << 20


class _Copy(NamedTuple):
    origin: int
    """Its index in the batch. The next two place its original."""
    partition: int
    offset: int
    ours: bool


class HeldRequests:
    """Those that a seed holds already, though the group has yet to read them."""

    def __init__(self, below: Mapping[str, Mapping[int, int]], served: Collection[str]) -> None:
        self._below, self._served = below, served
        self._most: dict[int, int] = {}
        for partition, offset in (item for each in below.values() for item in each.items()):
            self._most[partition] = max(self._most.get(partition, 0), offset)

    def skip(self, messages: Fetched, bodies: list[bytes | None]) -> list[bytes | None]:
        """The bodies, with None for each that is held, itself or as a copy's original."""
        here, offsets, _, _, headers, _ = messages
        if not bodies or (offsets[0] >= self._most.get(here, 0) and not any(headers)):
            return bodies
        return [
            None
            if body and (self._holds(body, (here, offset)) or self._holds(body, original_of(marks)))
            else body
            for body, offset, marks in zip(bodies, offsets, headers, strict=True)
        ]

    def _holds(self, body: bytes, place: tuple[int, int] | None) -> bool:
        if place is None or place[1] >= self._most.get(place[0], 0):
            return False
        below = self._below.get(addressee(body, self._served) or "", {})
        return place[1] < below.get(place[0], 0)


class AnsweredCopies:
    """It keeps numbers in a store's entries, under the id of the topic that they are about.

    Each partition that copies come from has a run of slots. The first holds the offset up to which
    our own copies have come. The others hold a bit for each later original of a nameless copy.
    """

    def __init__(
        self,
        store: Store,
        group: str,
        topic_id: str,
        lives_here: Callable[[bytes], bool],
        held: HeldRequests | None = None,
    ) -> None:
        self._store, self._group, self._topic_id = store, group, topic_id
        self._lives_here, self._held = lives_here, held
        self._pending: list[_Copy] = []
        self._numbers: dict[int, int] = {}
        after = -1
        while entries := store.scan(after, 1000):
            self._numbers |= {
                slot: int.from_bytes(number) for slot, (of, number, _) in entries if of == topic_id
            }
            after = entries[-1][0]

    @property
    def is_new(self) -> bool:
        """Whether no record was kept so far, as under the first release."""
        return not self._numbers

    def begin(self, partition: int, answered: Iterable[Fetched]) -> None:
        """Start the record, from messages of this partition that have had their answer."""
        for messages in answered:
            self.skip_repeats(messages, messages.values)
            self.record(len(messages.values))
        self._write({partition * _SLOTS_A_PARTITION: 1})

    def skip_repeats(self, messages: Fetched, bodies: list[bytes | None]) -> list[bytes | None]:
        """The bodies, with None for each copy that is to be skipped. Nothing changes yet."""
        self._pending = []
        if self._held:
            bodies = self._held.skip(messages, bodies)
        if not any(messages.headers):
            return bodies
        bodies, counted, ours_below = list(bodies), set(), dict[int, int]()
        for origin, headers in enumerate(messages.headers):
            if headers and is_tick_of_another(self._group, headers):
                bodies[origin] = None
            if not headers or (original := original_of(headers)) is None:
                continue
            partition, offset = original
            group, body = forwarded_by(headers), bodies[origin]
            if group not in (None, self._group) or is_copy_of_a_copy(headers):
                bodies[origin] = None
                continue
            if partition >= _MOST_PARTITIONS or offset // _PAGE_OFFSETS + 1 >= _SLOTS_A_PARTITION:
                continue  # No worker wrote this mark.
            first = original not in counted and not self._has_counted(partition, offset)
            if group:
                ours_below[partition] = offset + 1
                self._pending.append(_Copy(origin, partition, offset, ours=True))
            else:
                passed = ours_below.get(partition) or self._ours_below(partition)
                first = first and offset >= passed and body is not None and self._lives_here(body)
                if first:
                    counted.add(original)
                    self._pending.append(_Copy(origin, partition, offset, ours=False))
            if not first:
                bodies[origin] = None
        return bodies

    def record(self, consumed: int) -> None:
        """Store the copies among the first of the messages that `skip_repeats` last saw."""
        numbers: dict[int, int] = {}
        for origin, partition, offset, ours in self._pending:
            if origin >= consumed:
                break
            if ours:
                numbers[partition * _SLOTS_A_PARTITION] = offset + 1
            else:
                slot, bit = _place(partition, offset)
                numbers[slot] = (numbers.get(slot) or self._numbers.get(slot, 0)) | 1 << bit
        if numbers:
            self._write(numbers)
            self._forget_passed()

    def _ours_below(self, partition: int) -> int:
        return self._numbers.get(partition * _SLOTS_A_PARTITION, 0)

    def _has_counted(self, partition: int, offset: int) -> bool:
        slot, bit = _place(partition, offset)
        return bool(self._numbers.get(slot, 0) >> bit & 1)

    def _write(self, numbers: dict[int, int]) -> None:
        self._numbers |= numbers
        for slot, number in numbers.items():
            packed = number.to_bytes((number.bit_length() + 7) // 8)
            self._store.put(slot, [(self._topic_id, packed, b"")])

    def _forget_passed(self) -> None:
        for slot in list(self._numbers):
            partition, page = divmod(slot, _SLOTS_A_PARTITION)
            if page and page * _PAGE_OFFSETS <= self._ours_below(partition):
                del self._numbers[slot]
                self._store.delete(slot)


def _place(partition: int, offset: int) -> tuple[int, int]:
    page, bit = divmod(offset, _PAGE_OFFSETS)
    return partition * _SLOTS_A_PARTITION + 1 + page, bit
