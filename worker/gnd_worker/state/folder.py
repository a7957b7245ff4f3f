"""The state folder: one checkpoint a partition, and one worker at a time."""

import fcntl
import os
import re
from pathlib import Path

from gnd_worker.model.errors import InputError
from gnd_worker.state.checkpoint import Checkpoint


class StateFolder:
    """Anyone may read it. A worker holds `lock` while it writes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock: int | None = None

    def lock(self) -> None:
        """The system lets go of the lock however the process ends."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.path / "lock", os.O_RDWR | os.O_CREAT, 0o644)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.unlock()
            raise InputError(
                f"the state folder {self.path} is in use by another worker; "
                "give each worker a --state-dir of its own"
            ) from None
        except OSError as error:
            self.unlock()
            raise InputError(
                f"cannot write in the state folder {self.path}: {error.strerror}; "
                "choose another with --state-dir"
            ) from None

    def unlock(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def partitions(self) -> list[int]:
        """Those that have a checkpoint here."""
        names = (file.name for file in self.path.glob("partition-*.sqlite"))
        matches = (re.fullmatch(r"partition-(\d+)\.sqlite", name) for name in names)
        return sorted(int(match[1]) for match in matches if match)

    def checkpoint(self, partition: int) -> Checkpoint:
        """Not opened yet."""
        return Checkpoint(self.path / f"partition-{partition}.sqlite")
