"""One partition's state: its networks' stores, and where they stand in the journal."""

from msgspec.structs import replace

from gnd_worker.state.checkpoint import Checkpoint, Head
from gnd_worker.state.layered_store import LayeredStore
from gnd_worker.state.snapshot import Snapshot
from gnd_worker.state.steps import Logged, PartitionProgress, Step

OWN_STORE = ""
"""What the worker itself remembers of a partition, under a name that no network can have."""
MAX_UNSAVED_BYTES = 256 << 20
"""With this much in memory for want of a disk, a partition takes no more requests."""
# What a step costs the broker, and an entry costs Python, beyond its own bytes.
_STEP_OVERHEAD = 200
_ENTRY_OVERHEAD = 250
_SNAPSHOT_OVERHEAD = 4096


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
        self._snapshot: Snapshot | None = None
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
        self._snapshot = Snapshot(self._stores, self.head.offset + 1, self.head.behind)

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
