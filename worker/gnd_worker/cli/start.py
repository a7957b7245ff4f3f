"""`--from` and `--export`: the state that a command starts from, and the recording after it."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import msgspec

from gnd_worker.cli.options import Reading
from gnd_worker.engine import saved
from gnd_worker.engine.clock import Clock
from gnd_worker.engine.reading.parsing import UnreadableError, network_named, parse_message
from gnd_worker.engine.responder import Responder
from gnd_worker.engine.snapshot import load_snapshot, write_snapshot
from gnd_worker.formats.files.hints import EarlierTables
from gnd_worker.formats.recordings.batches import MessageBatch
from gnd_worker.formats.recordings.places import PlaceFollower
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.network import Network
from gnd_worker.state.scratch import ScratchStore

log = logging.getLogger(__name__)

_TABLES = "tables"


class Start:
    """From `open_start`. `store` holds the snapshot's state, or is empty if there is none."""

    def __init__(
        self, store: ScratchStore, network: Network, snapshot: Path | None, recording: str | None
    ) -> None:
        self.store, self._network, self._recording = store, network, recording
        self.name = recording or str(snapshot)
        self.head = load_snapshot(str(snapshot), network.name, store) if snapshot else None
        self.place = self.head.place if self.head else None
        values = store.read_values()
        totals = saved.read_progress(values)
        self.clock = (totals and totals.clock) or Clock()
        self._tables = msgspec.json.decode(values.get(_TABLES, b"{}"), type=EarlierTables)
        self._places = PlaceFollower(self.place, self._is_own)

    def batches(self, reading: Reading, accept_loss: bool) -> Iterator[MessageBatch]:
        """Refuses a topic that has lost messages, as requests from then may still be active."""
        if self._recording is None:
            return
        if reading.series and not self._tables.steps:
            self._refuse_series_ids()
        batches = reading.recording(
            self._recording,
            self._network,
            place=self.place,
            earlier=self._tables,
            clock=self.clock.now,
        )
        for batch in self._places.after_start(batches, self.name):
            if batch.deleted and not accept_loss:
                since = "the snapshot's place" if self.place else "the start"
                raise InputError(
                    f"{batch.deleted}, so the answer may lack requests that are still active; give"
                    f" a recording from {since}, or add --accept-data-loss to use what is left"
                )
            yield batch

    def warn_of_policy(self, responder: Responder) -> None:
        if self.head and (policy := responder.summary().policy) != self.head.policy:
            text = "the snapshot's policy is %s, and %s is in force; to keep it, add --policy %s"
            log.warning(text, self.head.policy, policy, self.head.policy)

    def result(self) -> dict[str, object]:
        """For `--json`."""
        shown = ("policy", "sequence", "active_requests", "time")
        return {"from": {name: getattr(self.head, name) for name in shown}} if self.head else {}

    def export(self, responder: Responder, path: Path) -> None:
        """`responder` has answered all the batches, in `store`."""
        responder.save()
        if self._tables != EarlierTables():
            self.store.write_values({_TABLES: msgspec.json.encode(self._tables)})
        write_snapshot(self.store, path, self._places.reached())

    def _is_own(self, message: bytes) -> bool:
        with suppress(UnreadableError):
            named = parse_message(message).fields.get("network")
            return bool(network_named(named, [self._network.name]))
        return False

    def _refuse_series_ids(self) -> None:
        after = 0
        while page := self.store.scan(after, 10_000):
            for name in (entry[0] for _, entry in page if ">" in entry[0]):
                raise InputError(
                    f"--series cannot go on from a snapshot with ids such as {quoted(name)},"
                    " which the series would use again; take it with `gnd replay --series --export`"
                )
            after = page[-1][0]


@contextmanager
def open_start(network: Network, snapshot: Path | None, recording: str | None) -> Iterator[Start]:
    """A faulty snapshot is refused here."""
    if str(snapshot) == recording == "-":
        raise InputError("--from and the recording are both standard input; give one as a file")
    with closing(ScratchStore()) as store:
        yield Start(store, network, snapshot, recording)
