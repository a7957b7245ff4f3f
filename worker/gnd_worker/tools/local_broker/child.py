"""Child processes that cannot outlive this one, such as a `gnd run` beside a local broker."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Self

from gnd_worker.model.errors import GndError
from gnd_worker.tools.local_broker.properties import LOOPBACK, free_port

# The shell becomes the program and leaves a watcher on our pipe. If the pipe closes unannounced we
# have died, by SIGKILL too, and the watcher takes the program with us.
_DIE_WITH_PARENT = (
    'exec 3<&0; (trap "" INT TERM HUP; read -r _ <&3 || kill -9 $$) & exec "$@" 3<&- </dev/null'
)
_STOP_SECONDS = 20

# A first start compiles the oracles.
_START_SECONDS = 600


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
                ["sh", "-c", _DIE_WITH_PARENT, "sh", *command],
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


class LocalWorker(Child):
    """Its state and log are in `folder`. Of the `GND_*` variables it gets only `variables`."""

    def __init__(
        self, arguments: Sequence[str], folder: Path, variables: Mapping[str, str] | None = None
    ) -> None:
        self.address = f"{LOOPBACK}:{free_port()}"
        own = ["--listen", self.address, "--state-dir", str(folder / "state")]
        others = {k: v for k, v in os.environ.items() if not k.upper().startswith("GND_")}
        folder.mkdir(parents=True, exist_ok=True)
        super().__init__(
            [sys.executable, "-m", "gnd_worker", "run", *arguments, *own],
            folder / "worker.log",
            environment=others | dict(variables or {}),
        )

    def await_ready(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while self.page("/readyz") is None:
            self.check_alive()
            if time.monotonic() > deadline:
                raise GndError(f"the worker did not get ready; it said:\n{self.output()[-2000:]}")
            time.sleep(0.1)

    def check_alive(self) -> None:
        if self.status is not None:
            raise GndError(f"the worker has stopped; it said:\n{self.output()[-2000:]}")

    def page(self, path: str) -> str | None:
        """None unless the answer is 200."""
        try:
            with closing(HTTPConnection(self.address, timeout=5)) as connection:
                connection.request("GET", path)
                response = connection.getresponse()
                return response.read().decode() if response.status == HTTPStatus.OK else None
        except (OSError, HTTPException):
            return None
