"""One partition's state: its networks' stores, and where they stand in the journal.

A snapshot here is the journal's own copy of the state, not the file that an export gives.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from gnd_worker.state.checkpoint import Checkpoint, Head
from gnd_worker.state.steps import Changes, Logged, PartitionProgress, Step
from gnd_worker.state.store import Entry, Store

# A snapshot reads so many entries at a time, until a slice has so many bytes.
_PAGE = 256
_SLICE_BYTES = 1 << 20

OWN_STORE = ""
"""What the worker itself remembers of a partition, under a name that no network can have."""
MAX_UNSAVED_BYTES = 256 << 20
"""With this much in memory for want of a disk, a partition takes no more requests."""
# What a step costs the broker, and an entry costs Python, beyond its own bytes.
_STEP_OVERHEAD = 200
_ENTRY_OVERHEAD = 250
_SNAPSHOT_OVERHEAD = 4096


class LayeredStore(Store):
    """The store that a worker gives the engine: recent writes in memory, over the checkpoint.

    A write is `fresh` until it is committed, then `unsaved` until it is in the checkpoint.
    """

    def __init__(self, network: str, checkpoint: Checkpoint, written_to: set[str]) -> None:
        self._network = network
        self._checkpoint = checkpoint
        self._written_to = written_to
        self._fresh = Changes()
        self._unsaved = Changes()
        self._sorted_slots: list[int] | None = None

    def get_each(self, slots: Sequence[int]) -> list[Entry | None]:
        fresh, unsaved = self._fresh.entries, self._unsaved.entries
        older = [slot for slot in slots if slot not in fresh and slot not in unsaved]
        saved = self._checkpoint.get_each(self._network, older) if older else {}
        return [
            fresh[slot] if slot in fresh else unsaved[slot] if slot in unsaved else saved.get(slot)
            for slot in slots
        ]

    def put_each(self, slots: Sequence[int], entries: Sequence[Entry]) -> None:
        self._fresh.entries.update(zip(slots, entries, strict=True))
        self._note_write()

    def delete_each(self, slots: Sequence[int]) -> None:
        self._fresh.entries.update(dict.fromkeys(slots))
        self._note_write()

    def scan(self, after: int, limit: int) -> list[tuple[int, Entry]]:
        if self._sorted_slots is None:
            self._sorted_slots = sorted(self._unsaved.entries | self._fresh.entries)
        while True:
            saved = self._checkpoint.scan(self._network, after, limit)
            start = bisect_right(self._sorted_slots, after)
            recent = self._sorted_slots[start : start + limit]
            # Each list is complete only as far as its last slot.
            if saved:
                del recent[bisect_right(recent, saved[-1][0]) :]
            if not recent:
                return saved
            last = recent[-1] if len(recent) == limit or not saved else saved[-1][0]
            merged = dict(saved) | dict(zip(recent, self.get_each(recent), strict=True))
            found = [(slot, entry) for slot, entry in merged.items() if entry and slot <= last]
            if found:
                return sorted(found)[:limit]
            after = last

    def read_values(self) -> dict[str, bytes]:
        merged = self._checkpoint.values(self._network) | self._unsaved.values | self._fresh.values
        return {name: value for name, value in merged.items() if value is not None}

    def write_values(self, values: Mapping[str, bytes | None]) -> None:
        self._fresh.values.update(values)
        self._written_to.add(self._network)

    def take_fresh(self) -> Changes:
        """The writes since the last call. They come back through `apply` once committed."""
        fresh, self._fresh = self._fresh, Changes()
        self._sorted_slots = None
        return fresh

    def apply(self, committed: Changes) -> None:
        self._unsaved.entries.update(committed.entries)
        self._unsaved.values.update(committed.values)
        self._sorted_slots = None

    @property
    def unsaved(self) -> Changes:
        return self._unsaved

    def mark_saved(self) -> None:
        self._unsaved = Changes()
        self._sorted_slots = None

    def frozen(self) -> tuple[Store, Checkpoint]:
        """A copy of what is committed, for another thread, and the checkpoint for it to close."""
        checkpoint = self._checkpoint.frozen()
        copy = LayeredStore(self._network, checkpoint, set())
        copy._unsaved = Changes(self._unsaved.entries.copy(), self._unsaved.values.copy())
        return copy, checkpoint

    def _note_write(self) -> None:
        self._written_to.add(self._network)
        self._sorted_slots = None


class JournalCopy:
    """Walks once over the stores, a slice between batches, so that it never holds up replies.

    The stores change meanwhile. That is harmless: each change is in the journal too, after the
    snapshot's start, and the later write to a slot wins.
    """

    def __init__(self, stores: Mapping[str, Store], base: int, behind: int) -> None:
        self.base = base
        self.behind_at_start = behind
        self._left = deque(stores.items())
        self._after: int | None = None

    @property
    def done(self) -> bool:
        return not self._left

    def next_slice(self, new_entries: int, share: float = 1.0) -> dict[str, Changes]:
        """It covers more entries than the batch wrote, so that it ends however fast they come."""
        copies: dict[str, Changes] = {}
        entries = size = 0
        while self._left and (size < share * _SLICE_BYTES or entries < 2 * new_entries):
            network, store = self._left[0]
            copy = copies.setdefault(network, Changes())
            if self._after is None:
                values = store.read_values()
                copy.values.update(values)
                size += sum(map(len, values.values()))
                self._after = -1
            if page := store.scan(self._after, _PAGE):
                copy.entries.update(page)
                entries += len(page)
                size += sum(len(content) + len(reply) for _, (_, content, reply) in page)
                self._after = page[-1][0]
            else:
                self._left.popleft()
                self._after = None
        return copies


class PartitionState:
    """Writes leave as a step through `draft`, and count only when it comes back through `apply`."""

    def __init__(self, checkpoint: Checkpoint, journal: str, journal_id: str) -> None:
        self.checkpoint = checkpoint
        self.head: Head | None = checkpoint.head
        self.unsaved_bytes = 0
        """About how much memory the steps since the checkpoint take."""
        self.has_deletions = False
        """Whether any of those steps emptied a slot."""
        self._journal = journal, journal_id
        self._stores: dict[str, LayeredStore] = {}
        self._written_to: set[str] = set()
        self._unsaved: set[str] = set()
        self._snapshot: JournalCopy | None = None
        for network in checkpoint.networks():
            self.store(network)

    def store(self, network: str) -> LayeredStore:
        if network not in self._stores:
            self._stores[network] = LayeredStore(network, self.checkpoint, self._written_to)
        return self._stores[network]

    @property
    def whole(self) -> bool:
        """Whether this is all of the state, not just the changes since some step."""
        return self.head is not None and self.head.whole

    @property
    def snapshot_under_way(self) -> bool:
        return self._snapshot is not None

    def start_journal(self, progress: PartitionProgress) -> None:
        """Declare this state whole, and the first of a new run of steps."""
        self.head = Head(*self._journal, -1, progress, None, 0, since=-1, whole=True)
        self.start_snapshot()

    def start_snapshot(self) -> None:
        assert self.head is not None
        self._snapshot = JournalCopy(self._stores, self.head.offset + 1, self.head.behind)

    def snapshot_due(self, slack_bytes: int) -> bool:
        """Whether the journal has outgrown the state, so that a snapshot pays for itself."""
        if self.head is None or self._snapshot is not None:
            return False
        size = self.checkpoint.plain_bytes + self.unsaved_bytes + _SNAPSHOT_OVERHEAD
        return self.head.behind > 2 * size + slack_bytes

    def draft(self, progress: PartitionProgress, share: float = 1.0) -> Step:
        """The next step: every write since the last one, and this share of a snapshot's slice."""
        assert self.head is not None
        base, behind, copies = self.head.base, self.head.behind, {}
        written = sorted(self._written_to)
        self._written_to.clear()
        changes = {network: self._stores[network].take_fresh() for network in written}
        if snapshot := self._snapshot:
            # These are as of the last step; this step's changes are applied over them.
            new_entries = sum(len(change.entries) for change in changes.values())
            copies = snapshot.next_slice(new_entries, share)
            if snapshot.done:
                base, behind = snapshot.base, behind - snapshot.behind_at_start
                self._snapshot = None
        return Step(self.head.offset, progress, changes, copies, base, behind)

    def apply(self, logged: Logged) -> None:
        """Take in a committed step, be it just drafted or read from the journal."""
        step, offset, size = logged
        head = self.head or Head(*self._journal, -1, step.progress, None, 0, step.previous, False)
        for changes in (step.changes,) if head.whole else (step.copies, step.changes):
            for network, changed in changes.items():
                self.store(network).apply(changed)
                self._unsaved.add(network)
                self.unsaved_bytes += _ENTRY_OVERHEAD * len(changed.entries)
                self.has_deletions = self.has_deletions or not all(changed.entries.values())
        self.unsaved_bytes += size
        self.head = replace(
            head,
            offset=offset,
            progress=step.progress,
            base=step.base,
            behind=step.behind + size + _STEP_OVERHEAD,
            whole=head.whole or (step.base is not None and head.since < step.base),
        )

    def save(self) -> None:
        """Bring the checkpoint up to the last committed step. On `DiskError` nothing changes."""
        assert self.head is not None
        stores = {network: self._stores[network] for network in sorted(self._unsaved)}
        self.checkpoint.write({name: store.unsaved for name, store in stores.items()}, self.head)
        for store in stores.values():
            store.mark_saved()
        self._unsaved.clear()
        self.unsaved_bytes, self.has_deletions = 0, False
