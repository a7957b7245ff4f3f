"""A stored row is a request's id, its message and its current reply. They give its record back."""

from typing import Any

import msgspec

from gnd_worker.engine.reading.intake import stored_request
from gnd_worker.engine.reading.parsing import parse_message
from gnd_worker.engine.records import ActiveRequest
from gnd_worker.model.errors import Rejection
from gnd_worker.problem.footprint import Part, Placement, footprint_of
from gnd_worker.problem.names import Names
from gnd_worker.problem.resolve import loads_only, resolve
from gnd_worker.state.store import Entry


class _Part(msgspec.Struct, gc=False):
    resources: tuple[str, ...]
    share: float = 1.0


class StoredPlace(msgspec.Struct, gc=False):
    """What a stored reply says of where its request is, and of its resizes and renewals."""

    resources: tuple[str, ...] = ()
    backup: _Part | None = None
    shares: tuple[_Part, ...] = ()
    demand: float | None = None
    ttl: float | None = None
    renewed: int | None = None


decode_place = msgspec.json.Decoder(StoredPlace).decode


def as_it_stands(entry: Entry) -> dict[str, Any] | None:
    """The request's fields, after any resize or renewal. None if only a digest of it is kept."""
    if not entry[1].lstrip().startswith(b"{"):
        return None
    place = decode_place(entry[2])
    changed = {"demand": place.demand, "ttl": place.ttl}
    return parse_message(entry[1]).fields | {k: v for k, v in changed.items() if v is not None}


def read_row(slot: int, entry: Entry, names: Names) -> ActiveRequest:
    request, place = stored_request(entry[1]), decode_place(entry[2])
    try:
        task, lost = resolve(request, names), None
    except Rejection as rejection:
        task, lost = loads_only(request, names), rejection
    if place.demand is not None:
        task = task._replace(demand=place.demand)
    listed = place.shares or filter(None, (_Part(place.resources), place.backup))
    index = names.layout.resource_index
    parts = tuple(Part(part.share, [index[name] for name in part.resources]) for part in listed)
    placement = Placement(parts, bool(place.shares))
    footprint = footprint_of(task, names.layout, placement)
    return ActiveRequest(slot, request, task, placement, footprint, lost)
