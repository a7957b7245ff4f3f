"""A method for each kind of request. `Engine` and `Client` both have them."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

from gnd_worker.model.replies import Reply
from gnd_worker.model.ticks import TICK


class RequestMethods(ABC):
    """Each method takes further request fields, such as `id`, `weights` or `avoid`, as keywords.

    A request that cannot be served gets a rejected reply; it raises nothing.
    """

    @abstractmethod
    def submit(self, request: Mapping[str, object] | str | bytes) -> list[Reply]:
        """Any request, as a mapping or as JSON, and all the replies that it causes.

        A mapping without an `id` is given one. JSON with no readable id raises `InputError`.
        """

    def route(self, source: object, target: object, demand: float = 1, **fields: object) -> Reply:
        """A path."""
        return self._ask("route", fields, source=str(source), target=str(target), demand=demand)

    def connect(self, terminals: Iterable[object], demand: float = 1, **fields: object) -> Reply:
        """A tree, or on a directed network a strongly connected subgraph."""
        return self._ask("connect", fields, terminals=_names(terminals), demand=demand)

    def multicast(
        self, source: object, targets: Iterable[object], demand: float = 1, **fields: object
    ) -> Reply:
        """A tree that reaches every target from the source."""
        ends = {"source": str(source), "targets": _names(targets)}
        return self._ask("multicast", fields, **ends, demand=demand)

    def choose(
        self, options: Iterable[Iterable[object]], demand: float = 1, **fields: object
    ) -> Reply:
        """One of the options, each a list of resource or link ids."""
        return self._ask("choose", fields, options=list(map(_names, options)), demand=demand)

    def release(self, request: str | int, **fields: object) -> Reply:
        """Return the load of the request with this id."""
        return self._ask("release", fields, request=request)

    def resize(self, request: str | int, demand: float, **fields: object) -> Reply:
        """Set the demand of the request with this id."""
        return self._ask("resize", fields, request=request, demand=demand)

    def renew(self, request: str | int, ttl: float, **fields: object) -> Reply:
        """Give the request with this id a new lease, of so many seconds from the next tick."""
        return self._ask("resize", fields, request=request, ttl=ttl)

    def tick(self, time: datetime | str | float, **fields: object) -> list[Reply]:
        """Set the network's clock. `Engine` gives the replies that this causes."""
        return self.submit({"kind": TICK, "time": time, **fields})

    def set_link(self, link: str | int, *, up: bool, **fields: object) -> list[Reply]:
        """Take a link out or put it back: its reply, then one for each request that it carried."""
        return self.submit({"kind": "link", "link": link, "up": up, **fields})

    def set_members(self, link: str | int, members_up: int, **fields: object) -> list[Reply]:
        """Say how many of a bundle's members work: its reply, then one for each move or drop."""
        return self.submit({"kind": "link", "link": link, "members_up": members_up, **fields})

    def drain(self, link: str | int, **fields: object) -> list[Reply]:
        """Empty a link for maintenance: its reply, then one for each request that could move."""
        return self.submit({"kind": "link", "link": link, "drain": True, **fields})

    def _own_reply(self, request: Mapping[str, object]) -> Reply:
        return self.submit(request)[0]

    def _ask(self, kind: str, fields: Mapping[str, object], **more: object) -> Reply:
        return self._own_reply({"kind": kind, **more, **fields})


def request_bytes(request: Mapping[str, object] | str | bytes) -> bytes:
    """A request as the JSON of a message."""
    if isinstance(request, Mapping):
        request = json.dumps(dict(request), default=_plain)
    return request.encode() if isinstance(request, str) else request


def _names(items: Iterable[object]) -> list[str]:
    """Nodes are named by `str`, as `from_networkx` names them. One string is one name."""
    return [items] if isinstance(items, str) else [str(item) for item in items]


def _plain(value: Any) -> object:
    """numpy's numbers and arrays, and sets, as JSON can hold them."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, Iterable) else str(value)
