"""What a partition remembers of each of its networks, beside the engine's state."""

import logging
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING

import msgspec

from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.snapshot import TopicPlace
from gnd_worker.state.steps import PartitionProgress
from gnd_worker.state.store import Store

if TYPE_CHECKING:
    from gnd_worker.engine.responder import Responder

_log = logging.getLogger(__name__)

_REMEMBERED = 8
_NO_SUCH_TOPIC = "-"


class _Version(msgspec.Struct, omit_defaults=True):
    fingerprint: str
    since: int
    """The journal's offset when the file was taken."""
    earlier: list[str] = []
    links_topic_id: str | None = None
    """Of the topic that has the links' states. None until one is known."""
    sequence_floor: int = 0
    """Numbers up to this may belong to replies that were lost with a journal."""
    seeding: bool = False
    """Whether the network's store holds a seed that is not yet known to be whole."""
    seeded_on: str | None = None
    """The id of the requests topic when it took a seed."""
    held_below: dict[int, int] = {}
    """By partition of that topic: the seed has the network's requests below this offset."""


class NetworkVersions:
    """What each network with state here was last served with. `now` is a journal offset.

    A new file is taken, with a warning. A file is refused if it is the older one: another worker
    took the network with other files after this one started, or it goes back while the group's
    workers differ.

    A new links topic gets every link's state. So does the same one after a lost journal, as it may
    hold events that the restored state does not know of.
    """

    def __init__(self, store: Store, now: int = 0) -> None:
        self._store, self._now = store, now
        self._versions = {
            name: msgspec.json.decode(value, type=_Version)
            for name, value in store.read_values().items()
        }

    def __getitem__(self, name: str) -> _Version:
        return self._versions[name]

    @property
    def names(self) -> list[str]:
        return list(self._versions)

    def adopt_files(
        self, fingerprints: Mapping[str, str], *, started: int, mixed_group: bool
    ) -> None:
        """`started` is where the journal ended at this worker's start. Raises `InputError`."""
        for name, version in self._versions.items():
            mine = fingerprints.get(name)
            if mine == version.fingerprint:
                continue
            # An offset beyond the journal's end is one of an earlier journal.
            if started <= version.since < self._now or (mixed_group and mine in version.earlier):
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
            version.earlier = [version.fingerprint, *version.earlier][:_REMEMBERED]
            version.fingerprint, version.since = mine, self._now
        for name, mine in fingerprints.items():
            self._versions.setdefault(name, _Version(mine, self._now))

    def note_lost_journal(self, *, replies_lost: bool) -> None:
        """It is stored, so that it also reaches a network that is served again only later."""
        floor = _unused_sequence() if replies_lost else 0
        for version in self._versions.values():
            version.since, version.links_topic_id = self._now, _NO_SUCH_TOPIC
            version.sequence_floor = max(version.sequence_floor, floor)

    def end_seeding(
        self, name: str, topic_id: str, held_below: dict[int, int], is_exact: bool
    ) -> None:
        """A seed is exact if it has every reply that was sent."""
        version = self._versions[name]
        version.seeding, version.seeded_on, version.held_below = False, topic_id, held_below
        version.links_topic_id = _NO_SUCH_TOPIC
        version.sequence_floor = 0 if is_exact else _unused_sequence()

    def held_below(self, topic_id: str) -> dict[str, dict[int, int]]:
        """By network and partition: the offset below which its seed has all its requests."""
        return {
            name: version.held_below
            for name, version in self._versions.items()
            if version.held_below and version.seeded_on == topic_id
        }

    def place(self, name: str, partition: int, progress: PartitionProgress) -> TopicPlace:
        """For a snapshot. A seeded network may be ahead of its partition."""
        held = self.held_below(progress.topic_id).get(name, {}).get(partition, 0)
        offset = max(progress.position, held)
        return TopicPlace(progress.topic, progress.topic_id, partition, offset)

    def save(self) -> None:
        self._store.write_values({n: msgspec.json.encode(e) for n, e in self._versions.items()})

    def resume(self, responders: Mapping[str, "Responder"], links_topic_id: str | None) -> None:
        """Tell the responders what has changed, and store the versions for the next step."""
        for name, responder in responders.items():
            version = self._versions[name]
            if version.sequence_floor and version.sequence_floor > responder.summary().sequence:
                _log.warning(
                    "network %s: sequence numbers go on above %d, so that none is used twice",
                    *(quoted(name), version.sequence_floor),
                )
                responder.skip_to(version.sequence_floor)
            if links_topic_id is not None:
                if version.links_topic_id not in (None, links_topic_id):
                    responder.announce_links_again()
                version.links_topic_id = links_topic_id
        self.save()


def _unused_sequence() -> int:
    """Nothing is left that knows the last number, but no network gives a reply a microsecond."""
    return time.time_ns() // 1000
