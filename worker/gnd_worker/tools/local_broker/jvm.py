"""One KRaft broker as a child process, from jars that Maven fetches once into the user's cache."""

import base64
import logging
import os
import shutil
import socket
import subprocess
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

from gnd_worker.model.errors import GndError
from gnd_worker.tools.local_broker.child import Child
from gnd_worker.tools.local_broker.properties import KAFKA_VERSION, LOOPBACK, free_port, single_node

log = logging.getLogger(__name__)

_ARTIFACTS = (
    ("org.apache.kafka", "kafka_2.13", KAFKA_VERSION),
    ("org.apache.kafka", "kafka-tools", KAFKA_VERSION),
    ("org.slf4j", "slf4j-simple", "1.7.36"),
)
_COPY_GOAL = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
_RESOLVE_SECONDS = 900
# A quick start and a small footprint matter more here than the last tenth of speed.
_JVM_FLAGS = (
    "-Xmx512m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-XX:-UsePerfData",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
)

_START_SECONDS = 180
_STARTED = "Kafka Server started"
_LOG_FLAGS = (
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=HH:mm:ss.SSS",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
)


class BrokerUnavailable(GndError):
    """This machine lacks what it takes to run a broker."""


def java_command(main_class: str, *flags: str) -> list[str]:
    """The command that runs one of Kafka's classes. The first call may fetch the jars."""
    java = shutil.which("java") or shutil.which("java", path=_java_home_bin())
    if java is None:
        raise BrokerUnavailable("Java is not installed; a broker needs Java 17 or later and Maven")
    return [java, *_JVM_FLAGS, *flags, "-cp", str(_jars() / "*"), main_class]


def run_tool(
    main_class: str, arguments: Sequence[str], *, stdin: bytes = b"", timeout: float = 120
) -> bytes:
    """The output of a Java tool, such as `org.apache.kafka.tools.ConsoleProducer`."""
    command = [*java_command(main_class), *arguments]
    try:
        done = subprocess.run(command, input=stdin, capture_output=True, timeout=timeout)
    except subprocess.TimeoutExpired:
        raise GndError(f"{main_class} did not finish within {timeout:g} s") from None
    if done.returncode == 0:
        return done.stdout
    output = (done.stdout + done.stderr).decode(errors="replace").strip()
    if "UnsupportedClassVersionError" in output:
        raise BrokerUnavailable("this Java is too old for Kafka 4; install Java 17 or later")
    raise GndError(f"{main_class} failed: {output[-2000:]}")


def _java_home_bin() -> str:
    home = os.environ.get("JAVA_HOME")
    return str(Path(home, "bin")) if home else ""


def _jars() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gnd-worker"
    jars = cache / f"kafka-{KAFKA_VERSION}"
    if jars.is_dir():
        return jars
    maven = shutil.which("mvn")
    if maven is None:
        raise BrokerUnavailable("Maven is not installed; it is needed once, to fetch Kafka's jars")
    try:
        cache.mkdir(parents=True, exist_ok=True)
        _resolve(maven, jars)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise BrokerUnavailable(f"cannot fetch Kafka's jars into {cache}: {error}") from error
    return jars


def _resolve(maven: str, jars: Path) -> None:
    """The folder appears whole or not at all, and two callers take turns at Maven's repository."""
    import fcntl  # Here, as the demo can run without a broker where this module is missing.

    with (jars.parent / "resolve.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if jars.is_dir():
            return
        log.info("fetching Apache Kafka %s with Maven, once, into %s", KAFKA_VERSION, jars)
        with TemporaryDirectory(dir=jars.parent) as work:
            Path(work, "pom.xml").write_text(_pom())
            command = [maven, "-q", "-B", _COPY_GOAL, "-DoutputDirectory=jars"]
            done = subprocess.run(
                command, cwd=work, capture_output=True, text=True, timeout=_RESOLVE_SECONDS
            )
            if done.returncode != 0:
                cause = (done.stdout + done.stderr).strip().partition("\n")[0]
                raise BrokerUnavailable(f"Maven could not fetch Kafka's jars: {cause[:600]}")
            Path(work, "jars").rename(jars)


def _pom() -> str:
    dependencies = "".join(
        f"<dependency><groupId>{group}</groupId><artifactId>{artifact}</artifactId>"
        f"<version>{version}</version></dependency>"
        for group, artifact, version in _ARTIFACTS
    )
    return (
        "<project><modelVersion>4.0.0</modelVersion><groupId>gnd</groupId>"
        "<artifactId>local-broker</artifactId><version>1</version><packaging>pom</packaging>"
        f"<dependencies>{dependencies}</dependencies></project>"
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
