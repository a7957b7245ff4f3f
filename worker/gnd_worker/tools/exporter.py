"""A network's snapshot, from the committed journal alone. It writes nothing to Kafka."""

from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from gnd_worker.engine import saved
from gnd_worker.engine.snapshot import write_snapshot
from gnd_worker.formats.networks.load import load_with_demands
from gnd_worker.formats.networks.topologies import TOPOHUB
from gnd_worker.kafka.interface import Cluster, OutOfRangeError
from gnd_worker.model.errors import GndError, InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.snapshot import TopicPlace
from gnd_worker.state.checkpoint import Checkpoint
from gnd_worker.state.partition_state import OWN_STORE, PartitionState
from gnd_worker.state.steps import from_records
from gnd_worker.stream.partitions.recovery import JournalReplay
from gnd_worker.stream.partitions.versions import NetworkVersions
from gnd_worker.stream.settings import ExportSettings
from gnd_worker.stream.topics.journal import journal_partition, read_directory, read_through

_ATTEMPTS = 20
_NAMES_SHOWN = 10


class NoStateError(GndError):
    """No worker has finished starting on the network."""


def export_network(
    cluster: Cluster, settings: ExportSettings, path: Path
) -> tuple[saved.SavedTotals, TopicPlace]:
    """The file appears whole or not at all. Raises `GndError`."""
    journal = settings.journal
    homes = read_directory(cluster, journal).homes if cluster.topic(journal) else {}
    if not homes:
        raise InputError(
            f"the group {quoted(settings.group)} has no state at {settings.bootstrap_servers}, as "
            f"its journal {journal} is missing or empty; give the workers' --group and brokers"
        )
    name = _chosen(settings, sorted(homes))
    with (
        TemporaryDirectory(prefix="gnd-export-") as folder,
        closing(Checkpoint(Path(folder) / "state.sqlite")) as checkpoint,
    ):
        state = _committed(cluster, journal, homes[name], checkpoint)
        versions = NetworkVersions(state.store(OWN_STORE))
        totals = saved.read_progress(state.store(name).read_values())
        if state.head is None or totals is None or versions[name].seeding:
            raise NoStateError(
                f"{journal} has no state for {quoted(name)} yet; export once a worker is ready"
            )
        progress = state.head.progress
        if "requests_topic" in settings.model_fields_set and (
            progress.topic != settings.requests_topic
        ):
            raise InputError(
                f"the group {quoted(settings.group)} answers {progress.topic}, not "
                f"{settings.requests_topic}; give the --group of that topic's workers"
            )
        place = versions.place(name, homes[name], progress)
        write_snapshot(state.store(name), path, place)
    return totals, place


def _chosen(settings: ExportSettings, known: list[str]) -> str:
    listed = ", ".join(map(quoted, known[:_NAMES_SHOWN])) + ", ..." * (len(known) > _NAMES_SHOWN)
    mend = f"give --network with one of {listed}, or with its file"
    given = settings.network or known
    if len(given) > 1:
        raise InputError(f"a snapshot holds one network, and there are {len(given)}; {mend}")
    name = given[0]
    if name not in known and (name.startswith(TOPOHUB) or Path(name).exists()):
        name = load_with_demands(name, columns=settings.column, unit=settings.unit)[0].name
    if name not in known:
        raise InputError(f"{settings.journal} has no network {quoted(name)}; {mend}")
    return name


def _committed(
    cluster: Cluster, journal: str, partition: int, checkpoint: Checkpoint
) -> PartitionState:
    """As of the last committed step. A worker may trim what is being read: then begin again."""
    number = journal_partition(partition)
    for _ in range(_ATTEMPTS):
        span = cluster.spans(journal, stable=True)[number]
        with suppress(OutOfRangeError):
            records = read_through(cluster, journal, number, span.start, span.end - 1)
            state = JournalReplay(journal, "").rebuild(checkpoint, from_records(records))
            if state.whole or (state.head is None and span.start == 0):
                return state
            if cluster.spans(journal)[number].start == span.start:
                raise GndError(
                    f"{journal}, partition {number}, holds only a part of the state: records were "
                    "deleted, or a worker is still copying its checkpoint there. Start a worker "
                    "that has the checkpoint, and export again"
                )
    raise GndError(
        f"the worker trims {journal} faster than it can be read; raise its --journal-slack-bytes"
    )
