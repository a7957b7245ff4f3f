"""One KRaft broker as a child process, which can be killed and restarted on the same data."""

import base64
import socket
import subprocess
import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from gnd_worker.model.errors import GndError
from gnd_worker.stream.local_broker.jars import java_command, run_tool
from gnd_worker.stream.local_broker.properties import LOOPBACK, free_port, single_node

_START_SECONDS = 180
_STOP_SECONDS = 20
_STARTED = b"Kafka Server started"
_LOG_FLAGS = (
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=HH:mm:ss.SSS",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
)
# The shell becomes the JVM and leaves a watcher on our pipe. If the pipe closes unannounced we
# have died, by SIGKILL too, and the watcher takes the JVM with us.
_TETHER = (
    'exec 3<&0; (trap "" INT TERM HUP; read -r _ <&3 || kill -9 $$) & exec "$@" 3<&- </dev/null'
)


class JvmBroker:
    """A context manager. `properties` add to or replace the broker's.

    `listeners` maps a security protocol, such as SASL_SSL, to a further port. `format_arguments`
    go to the storage tool on the first start, such as `--add-scram`. A broker with `own_session`
    does not get the terminal's Ctrl-C, so its clients can be stopped first.
    """

    def __init__(
        self,
        data: Path,
        port: int | None = None,
        *,
        properties: Mapping[str, str] | None = None,
        listeners: Mapping[str, int] | None = None,
        format_arguments: Sequence[str] = (),
        own_session: bool = True,
    ) -> None:
        self.data = data.resolve()
        self.port = port or free_port()
        self.bootstrap_servers = f"{LOOPBACK}:{self.port}"
        self.log_file = self.data / "broker.log"
        self.properties = dict(properties or {})
        self._listeners = dict(listeners or {})
        self._format_arguments = format_arguments
        self._own_session = own_session
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def pid(self) -> int | None:
        """The JVM's process id, while it runs."""
        return self._process.pid if self._process and self._process.poll() is None else None

    def start(self) -> None:
        """Returns once the broker serves clients."""
        command = java_command("kafka.Kafka", *_LOG_FLAGS)
        self._check_port()
        configuration = self._configure()
        if not (self.data / "logs" / "meta.properties").exists():
            self._format(configuration)
        with self.log_file.open("ab") as output:
            log_start = output.tell()
            self._process = subprocess.Popen(
                ["sh", "-c", _TETHER, "kafka", *command, str(configuration)],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                start_new_session=self._own_session,
            )
        try:
            self._await_start(log_start)
        except BaseException:
            self.kill()
            raise

    def kill(self) -> None:
        """SIGKILL, as in a crash."""
        if self._process is None:
            return
        self._process.kill()
        self._process.communicate(b"\n")
        self._process = None

    def stop(self) -> None:
        """A clean shutdown, after which a start has no logs to recover."""
        if self._process is not None:
            self._process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_STOP_SECONDS)
        self.kill()

    def restart(self) -> None:
        self.kill()
        self.start()

    def _check_port(self) -> None:
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind((LOOPBACK, self.port))
            except OSError as error:
                raise GndError(
                    f"cannot listen on {self.bootstrap_servers}: {error.strerror}; use another port"
                ) from None

    def _configure(self) -> Path:
        # Chosen anew at each start and never near the broker's, so adjacent ports do not clash.
        controller_port = free_port()
        values = single_node(self.port, controller_port)
        values["log.dirs"] = str(self.data / "logs")
        for protocol, port in self._listeners.items():
            values["listeners"] += f",{protocol}://{LOOPBACK}:{port}"
            values["advertised.listeners"] += f",{protocol}://{LOOPBACK}:{port}"
            values["listener.security.protocol.map"] += f",{protocol}:{protocol}"
        lines = (f"{name}={value}\n" for name, value in (values | self.properties).items())
        path = self.data / "server.properties"
        try:
            self.data.mkdir(parents=True, exist_ok=True)
            path.write_text("".join(map(_escaped, lines)), encoding="ascii")
        except OSError as error:
            raise GndError(f"cannot write to {self.data}: {error.strerror}") from None
        return path

    def _format(self, configuration: Path) -> None:
        cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        arguments = ["format", f"--cluster-id={cluster_id}", "--config", str(configuration)]
        run_tool("kafka.tools.StorageTool", [*arguments, *self._format_arguments])

    def _await_start(self, log_start: int) -> None:
        deadline = time.monotonic() + _START_SECONDS
        with self.log_file.open("rb") as log:
            log.seek(log_start)
            output = b""
            while _STARTED not in output:
                if self.pid is None or time.monotonic() > deadline:
                    tail = (output + log.read()).decode(errors="replace")[-2000:]
                    raise GndError(f"the broker did not start; {self.log_file} ends:\n{tail}")
                time.sleep(0.05)
                output += log.read()


def _escaped(line: str) -> str:
    """Java reads a properties file as Latin-1, with backslash escapes in UTF-16."""
    return "".join(
        letter
        if letter.isascii() and letter != "\\"
        else "\\u" + letter.encode("utf-16-be").hex(" ", 2).replace(" ", "\\u")
        for letter in line
    )
