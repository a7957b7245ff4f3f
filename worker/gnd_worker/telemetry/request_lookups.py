"""One request, or a filtered list of them. Each is its current reply, with `original`."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, get_args

import msgspec

from gnd_worker.engine.writing.rows import as_it_stands, decode_place
from gnd_worker.model.errors import InputError, Rejection
from gnd_worker.model.explain import quoted
from gnd_worker.model.fields import id_text
from gnd_worker.model.network import NODE_PREFIX
from gnd_worker.model.replies import Status
from gnd_worker.model.requests import REQUEST_MODELS, Placeable
from gnd_worker.problem.layout import Layout
from gnd_worker.state.store import FIRST_FINISHED_SLOT, Entry, Store
from gnd_worker.stream.lookups import Lookups
from gnd_worker.telemetry.page import as_json
from gnd_worker.telemetry.query import Query

_ENDED = ("released", "expired", "rejected")
# No request for resources keeps a reply of these.
_NEVER_LISTED = ("applied", "resized", "quoted")
STATUSES = (*(status for status in get_args(Status) if status not in _NEVER_LISTED), "waiting")
_METADATA = "metadata."
_ENDS = ("source", "target", "targets", "terminals")
_SCAN = 2048

_Test = Callable[[Entry], bool]


class _Standing(msgspec.Struct, gc=False):
    status: str
    waiting: bool = False
    request: str | None = None


class _Annotated(msgspec.Struct, gc=False):
    metadata: dict[str, Any] = {}


_decode_standing = msgspec.json.Decoder(_Standing).decode
_decode_annotated = msgspec.json.Decoder(_Annotated).decode


def one_request(lookups: Lookups, network: str, request: str) -> bytes:
    if entry := lookups.ask(network, lambda responder: responder.remembered(request)):
        return _with_original(entry)
    message = f"no request {quoted(request)}: it has no reply yet, or ended too long ago"
    raise Rejection("unknown_request", message)


def request_list(lookups: Lookups, network: str, parameters: str) -> bytes:
    """It reads on until the page is full, on the caller's thread."""
    query = Query(parameters, "after", "node", "status", f"{_METADATA}KEY")
    status = query.choice("status", STATUSES)
    tests = [_has_status(status)] if status else []
    for name, value in query.given.items():
        if name.startswith(_METADATA):
            tests.append(_has_metadata(name.removeprefix(_METADATA), value))
    after = max(query.after, FIRST_FINISHED_SLOT - 1) if status in _ENDED else query.after
    with lookups.frozen(network) as frozen:
        if "node" in query.given:
            tests.append(_touches(frozen.layout, query.given["node"]))
        with_ended = status in (*_ENDED, "dropped")
        passing = _passing(frozen.store, after, with_ended, tests, lookups.give_way)
        found = list(islice(passing, query.limit + 1))
    listed = [msgspec.Raw(_with_original(entry)) for _, entry in found[: query.limit]]
    following = query.next_page([slot for slot, _ in found], network, "requests")
    return as_json({"network": network, "requests": listed, "next": following})


def _passing(
    store: Store, after: int, with_ended: bool, tests: list[_Test], give_way: Callable[[], None]
) -> Iterator[tuple[int, Entry]]:
    while (with_ended or after < FIRST_FINISHED_SLOT) and (page := store.scan(after, _SCAN)):
        after = page[-1][0]
        for test in tests:
            page = [row for row in page if test(row[1])]
        for slot, entry in page:
            if slot < FIRST_FINISHED_SLOT or (with_ended and _asks_for_resources(entry)):
                yield slot, entry
        give_way()


def _with_original(entry: Entry) -> bytes:
    try:
        original = msgspec.json.encode(as_it_stands(entry))
    except (ValueError, RecursionError):  # It was rejected for text that is not Unicode.
        original = b"null"
    return b'%b,"original":%b}' % (entry[2][:-1], original)


def _asks_for_resources(entry: Entry) -> bool:
    """Releases and the like are remembered too."""
    if _decode_standing(entry[2]).request is not None:
        return False
    kind = (as_it_stands(entry) or {}).get("kind")
    return issubclass(REQUEST_MODELS.get(str(kind), Placeable), Placeable)


def _has_status(status: str) -> _Test:
    if status == "waiting":
        return lambda entry: _decode_standing(entry[2]).waiting
    return lambda entry: _decode_standing(entry[2]).status == status


def _has_metadata(key: str, text: str) -> _Test:
    def test(entry: Entry) -> bool:
        value = _decode_annotated(entry[2]).metadata.get(key)
        if isinstance(value, int | float):
            value = msgspec.json.encode(value).decode()
        return bool(value == text)

    return test


def _touches(layout: Layout, name: str) -> _Test:
    """Whether a request uses the node or a link at it, or, having no place, has an end there."""
    try:
        node = layout.node(name)
    except Rejection as rejection:
        raise InputError(f"'node': {rejection.message}") from None
    near = {layout.resource_ids[link] for link in layout.links_at(node)}
    near.add(NODE_PREFIX + layout.node_ids[node])
    names = [name for name, index in layout.node_names().items() if index == node]

    def test(entry: Entry) -> bool:
        place = decode_place(entry[2])
        if not near.isdisjoint(place.resources):
            return True
        if place.backup or place.shares:
            parts = filter(None, (place.backup, *place.shares))
            return any(not near.isdisjoint(part.resources) for part in parts)
        if place.resources:
            return False
        given = map((as_it_stands(entry) or {}).get, _ENDS)
        ends = (end for one in given for end in (one if isinstance(one, list) else [one]))
        return any(id_text(end) in names for end in ends)

    return test
