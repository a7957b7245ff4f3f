"""One KRaft broker as a child process, which can be killed and restarted on the same data."""

import base64
import socket
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from gnd_worker.model.errors import GndError
from gnd_worker.tools.local_broker.child import Child
from gnd_worker.tools.local_broker.jars import java_command, run_tool
from gnd_worker.tools.local_broker.properties import LOOPBACK, free_port, single_node

_START_SECONDS = 180
_STARTED = "Kafka Server started"
_LOG_FLAGS = (
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=HH:mm:ss.SSS",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
)


class JvmBroker:
    """A context manager. `properties` add to or replace the broker's.

    `listeners` maps a security protocol, such as SASL_SSL, to a further port. `format_arguments`
    go to the storage tool on the first start, such as `--add-scram`.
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
        self.cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        self._listeners = dict(listeners or {})
        self._format_arguments = format_arguments
        self._own_session = own_session
        self._process: Child | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def pid(self) -> int | None:
        """The JVM's process id, while it runs."""
        return self._process.pid if self._process and self._process.status is None else None

    def start(self) -> None:
        """Returns once the broker serves clients."""
        command = java_command("kafka.Kafka", *_LOG_FLAGS)
        self._check_port()
        configuration = self._configure()
        if not (self.data / "logs" / "meta.properties").exists():
            self._format(configuration)
        self._process = Child(
            [*command, str(configuration)], self.log_file, own_session=self._own_session
        )
        try:
            self._await_start(self._process)
        except BaseException:
            self.kill()
            raise

    def kill(self) -> None:
        """SIGKILL, as in a crash."""
        if self._process:
            self._process.kill()

    def stop(self) -> None:
        """A clean shutdown, after which a start has no logs to recover."""
        if self._process:
            self._process.stop()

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
        arguments = ["format", f"--cluster-id={self.cluster_id}", "--config", str(configuration)]
        run_tool("kafka.tools.StorageTool", [*arguments, *self._format_arguments])

    def _await_start(self, process: Child) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while _STARTED not in process.output():
            if process.status is not None or time.monotonic() > deadline:
                tail = process.output()[-2000:]
                raise GndError(f"the broker did not start; {self.log_file} ends:\n{tail}")
            time.sleep(0.05)


def _escaped(line: str) -> str:
    """Java reads a properties file as Latin-1, with backslash escapes in UTF-16."""
    return "".join(
        letter
        if letter.isascii() and letter != "\\"
        else "\\u" + letter.encode("utf-16-be").hex(" ", 2).replace(" ", "\\u")
        for letter in line
    )
