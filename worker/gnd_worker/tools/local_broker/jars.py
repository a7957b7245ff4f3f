"""Apache Kafka's jars, which Maven resolves once into the user's cache, and Java to run them."""

import logging
import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from gnd_worker.model.errors import GndError
from gnd_worker.tools.local_broker.properties import KAFKA_VERSION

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
