"""Reads the commonest message, a route with no weights or constraints, straight into columns.

It accepts a part of what `intake` does, and reads it alike. All else is marked for `intake`.
"""

from collections.abc import Sequence
from typing import Annotated, Literal

import msgspec
import numpy as np

from gnd_worker.engine.fast_lane.route_kernel import RouteColumns
from gnd_worker.formats.messages.wrappers import unwrapped
from gnd_worker.model.limits import MAX_ID_LENGTH, MAX_MESSAGE_BYTES
from gnd_worker.problem.layout import Layout

_Id = (
    Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_ID_LENGTH)]
    | Annotated[int, msgspec.Meta(ge=-(2**62), le=2**62)]
)


class PlainRoute(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    id: _Id
    source: _Id
    target: _Id
    demand: Annotated[float, msgspec.Meta(gt=0)] = 1.0
    kind: Literal["route"] = "route"
    network: _Id | None = None


_decode = msgspec.json.Decoder(PlainRoute).decode
_NOT_PLAIN = PlainRoute("", "", "")


class RouteReader:
    """For one network."""

    def __init__(self, layout: Layout) -> None:
        self._nodes: dict[str | int, int] = {}
        for name, node in layout.node_names().items():
            self._nodes.update(dict.fromkeys(_spellings(name), node))
        self._networks = {None, *_spellings(layout.network.name)}

    def read(self, messages: Sequence[bytes]) -> tuple[list[str], RouteColumns]:
        """The ids, and the columns."""
        try:
            parsed = list(map(_decode, messages))
        except (ValueError, RecursionError):
            parsed = list(map(_decode_if_plain, messages))
        if max(map(len, messages), default=0) > MAX_MESSAGE_BYTES:
            sized = zip(parsed, map(len, messages), strict=True)
            parsed = [route if size <= MAX_MESSAGE_BYTES else _NOT_PLAIN for route, size in sized]
        if not {route.network for route in parsed} <= self._networks:
            parsed = [route if route.network in self._networks else _NOT_PLAIN for route in parsed]
        ids = [f"{route.id}" for route in parsed]
        node, count = self._nodes.get, len(parsed)
        return ids, RouteColumns(
            np.fromiter(map(hash, ids), np.int64, count),
            np.fromiter([node(route.source, -1) for route in parsed], np.int32, count),
            np.fromiter([node(route.target, -1) for route in parsed], np.int32, count),
            np.fromiter([route.demand for route in parsed], np.float64, count),
        )


def _decode_if_plain(message: bytes) -> PlainRoute:
    try:
        return _decode(unwrapped(message))
    except (ValueError, RecursionError):
        return _NOT_PLAIN


def _spellings(name: str) -> list[str | int]:
    """A name, and the number that is the same id."""
    if name.removeprefix("-").isdecimal() and str(int(name)) == name:
        return [name, int(name)]
    return [name]
