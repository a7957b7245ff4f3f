"""The snapshots of `gnd run --from`. A seed becomes the state of a network that has none."""

from contextlib import closing
from pathlib import Path

from gnd_worker.engine import saved
from gnd_worker.engine.snapshot import open_snapshot
from gnd_worker.model.errors import InputError
from gnd_worker.model.snapshot import Head
from gnd_worker.state.scratch import ScratchStore
from gnd_worker.state.store import MemoryStore, Store

_MEMORY_BYTES = 8 << 20


class Seed:
    """The whole file is read and checked at once. Raises `InputError`."""

    def __init__(self, path: Path) -> None:
        if str(path) == "-" or path.is_fifo():
            raise InputError(f"--from {path}: a worker may read it twice, so save it to a file")
        self.path = path
        self.head, store = self._read()
        self._store: ScratchStore | None = store

    def outline(self) -> Store:
        """The values that a network file must fit, without the requests."""
        assert self._store
        outline, names = MemoryStore(), (saved.PROGRESS, saved.SHAPE, saved.LOAD_PREFIX)
        values = self._store.read_values()
        outline.write_values({n: value for n, value in values.items() if n.startswith(names)})
        return outline

    def take(self) -> closing[ScratchStore]:
        """The state, for the caller to change. A later call reads the file again."""
        store, self._store = self._store, None
        if store is None:
            head, store = self._read()
            if head != self.head:
                store.close()
                raise InputError(f"{self.path} has changed since the start; restart the worker")
        return closing(store)

    def release(self) -> None:
        """Give its temporary file back."""
        store, self._store = self._store, None
        if store:
            store.close()

    def _read(self) -> tuple[Head, ScratchStore]:
        store = ScratchStore(_MEMORY_BYTES)
        try:
            with open_snapshot(self.path) as snapshot:
                snapshot.load_into(store)
        except BaseException:
            store.close()
            raise
        return snapshot.head, store
