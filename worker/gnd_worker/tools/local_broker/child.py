"""A child process that cannot outlive this one."""

import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

# The shell becomes the program and leaves a watcher on our pipe. If the pipe closes unannounced we
# have died, by SIGKILL too, and the watcher takes the program with us.
_TETHER = (
    'exec 3<&0; (trap "" INT TERM HUP; read -r _ <&3 || kill -9 $$) & exec "$@" 3<&- </dev/null'
)
_STOP_SECONDS = 20


class Child:
    """As a context manager it is killed at the end. Its output is appended to `log_file`.

    With `own_session` it does not get the terminal's Ctrl-C, so children can be stopped in order.
    """

    def __init__(
        self,
        command: Sequence[str],
        log_file: Path,
        *,
        own_session: bool = True,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self._log_file = log_file
        with log_file.open("ab") as output:
            self._log_start = output.tell()
            self._process = subprocess.Popen(
                ["sh", "-c", _TETHER, "sh", *command],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                start_new_session=own_session,
                env=environment,
            )
        self.pid = self._process.pid

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def status(self) -> int | None:
        """The exit status, or None while it runs."""
        return self._process.poll()

    def output(self) -> str:
        with self._log_file.open("rb") as log:
            log.seek(self._log_start)
            return log.read().decode(errors="replace")

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        if self._process.stdin and not self._process.stdin.closed:
            self._process.communicate(b"\n")

    def stop(self) -> None:
        """SIGTERM, and SIGKILL if that takes too long."""
        self._process.terminate()
        try:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_STOP_SECONDS)
        finally:
            self.kill()
