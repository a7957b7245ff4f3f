"""What each network was last served with, and what a takeover does when that has changed.

A new file is taken, with a warning. A file is refused if it is the older one: the network changed
hands and files after this worker started, or it goes back while the group's workers differ.

A new links topic gets every link's state. So does the same one after a lost journal, as it may hold
events that the restored state does not know of.
"""

import logging
import time
from collections.abc import Mapping

import msgspec

from gnd_worker.engine.responder import Responder
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.state.store import Store

_log = logging.getLogger(__name__)

_REMEMBERED = 8
_NO_SUCH_TOPIC = "-"


class _Edition(msgspec.Struct, omit_defaults=True):
    fingerprint: str
    since: int
    """The journal's offset when the file was taken."""
    earlier: list[str] = []
    links_topic_id: str | None = None
    """Of the topic that has the links' states. None until one is known."""
    sequence_floor: int = 0
    """Numbers up to this may belong to replies that were lost with a journal."""


class NetworkVersions:
    """Of all networks with state on a partition, served or not. `now` is a journal offset."""

    def __init__(self, store: Store, now: int) -> None:
        self._store, self._now = store, now
        self._editions = {
            name: msgspec.json.decode(value, type=_Edition)
            for name, value in store.read_values().items()
        }

    @property
    def names(self) -> list[str]:
        return list(self._editions)

    def adopt_files(
        self, fingerprints: Mapping[str, str], *, started: int, mixed_group: bool
    ) -> None:
        """`started` is where the journal ended at this worker's start. Raises `InputError`."""
        for name, edition in self._editions.items():
            mine = fingerprints.get(name)
            if mine == edition.fingerprint:
                continue
            # An offset beyond the journal's end is one of an earlier journal.
            if started <= edition.since < self._now or (mixed_group and mine in edition.earlier):
                difference = (
                    "a different network file" if mine else "a network file that this one lacks"
                )
                raise InputError(
                    f"another worker has served {quoted(name)} with {difference}; restart this "
                    "worker with the same files, or stop all workers to go back to an earlier file"
                )
            if mine is None:
                _log.warning(
                    "network %s is no longer served: its state is kept, and its requests are "
                    "rejected",
                    quoted(name),
                )
                continue
            _log.warning("network %s: its file differs from the one used so far", quoted(name))
            edition.earlier = [edition.fingerprint, *edition.earlier][:_REMEMBERED]
            edition.fingerprint, edition.since = mine, self._now
        for name, mine in fingerprints.items():
            self._editions.setdefault(name, _Edition(mine, self._now))

    def note_lost_journal(self, *, replies_lost: bool) -> None:
        """It is stored, so that it also reaches a network that is served again only later."""
        # Nothing is left that knows the last number, but no network gives a reply a microsecond.
        floor = time.time_ns() // 1000 if replies_lost else 0
        if floor and self._editions:
            _log.warning("sequence numbers go on above %d, so that none is used twice", floor)
        for edition in self._editions.values():
            edition.since, edition.links_topic_id = self._now, _NO_SUCH_TOPIC
            edition.sequence_floor = max(edition.sequence_floor, floor)

    def resume(self, responders: Mapping[str, Responder], links_topic_id: str | None) -> None:
        """Tell the responders what has changed, and store the editions for the next step."""
        for name, responder in responders.items():
            edition = self._editions[name]
            responder.skip_to(edition.sequence_floor)
            if links_topic_id is not None:
                if edition.links_topic_id not in (None, links_topic_id):
                    responder.announce_links_again()
                edition.links_topic_id = links_topic_id
        self._store.write_values({n: msgspec.json.encode(e) for n, e in self._editions.items()})
