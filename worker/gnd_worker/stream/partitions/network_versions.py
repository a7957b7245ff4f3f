"""Which file each network was last served with, so that two files cannot take turns unseen.

A new file is taken, with a warning. A file is refused if it is the older one: the network changed
hands and files after this worker started, or it goes back while the group's workers differ.
"""

import logging
from collections.abc import Mapping

import msgspec

from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.state.store import Store

_log = logging.getLogger(__name__)

_REMEMBERED = 8


class _Edition(msgspec.Struct):
    fingerprint: str
    since: int
    """The journal's offset when it was taken."""
    earlier: list[str] = []


def adopt_files(
    store: Store, fingerprints: Mapping[str, str], *, started: int, now: int, mixed_group: bool
) -> None:
    """`started` and `now` are offsets in the journal. Raises `InputError`."""
    saved = {n: msgspec.json.decode(v, type=_Edition) for n, v in store.read_values().items()}
    adopted = {
        name: _Edition(mine, now) for name, mine in fingerprints.items() if name not in saved
    }
    for name, edition in saved.items():
        mine = fingerprints.get(name)
        if mine == edition.fingerprint:
            continue
        if edition.since >= started or (mixed_group and mine in edition.earlier):
            difference = (
                "a different network file" if mine else "a network file that this one lacks"
            )
            raise InputError(
                f"another worker has served {quoted(name)} with {difference}; restart this worker "
                "with the same files, or stop all workers to go back to an earlier file"
            )
        if mine is None:
            _log.warning(
                "network %s is no longer served: its state is kept, and its requests are rejected",
                quoted(name),
            )
            continue
        _log.warning("network %s: its file differs from the one used so far", quoted(name))
        adopted[name] = _Edition(mine, now, [edition.fingerprint, *edition.earlier][:_REMEMBERED])
    store.write_values({name: msgspec.json.encode(edition) for name, edition in adopted.items()})
