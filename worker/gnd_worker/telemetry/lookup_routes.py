"""The lookups at /v1, which schemas/openapi.json describes. They read committed state."""

from collections.abc import Mapping
from http import HTTPStatus
from urllib.parse import quote, unquote_to_bytes, urlencode

from gnd_worker.engine.responder import Responder
from gnd_worker.model.errors import InputError, Rejection
from gnd_worker.model.explain import quoted
from gnd_worker.stream.lookups import Lookups, NotServedError, ServedElsewhereError, TryLaterError
from gnd_worker.stream.observer import NetworkView
from gnd_worker.telemetry.monitor import Monitor
from gnd_worker.telemetry.page import as_json
from gnd_worker.telemetry.response import JSON, Response, refusal

DEFAULT_PAGE, LARGEST_PAGE = 100, 1000
_LARGEST_CURSOR = 2**62
_ROUTES = "/v1/networks, /v1/networks/{network}/requests/{id} or .../resources/{id}"


class LookupRoutes:
    def __init__(self, monitor: Monitor, lookups: Lookups) -> None:
        self._monitor, self._lookups = monitor, lookups

    def get(self, path: str, query: Mapping[str, str]) -> Response:
        try:
            return self._route(path, query)
        except NotServedError as error:
            return refusal(HTTPStatus.NOT_FOUND, "unknown_network", str(error))
        except ServedElsewhereError as error:
            status = HTTPStatus.MISDIRECTED_REQUEST
            return refusal(status, "served_elsewhere", str(error), partition=error.partition)
        except TryLaterError as error:
            later = refusal(HTTPStatus.SERVICE_UNAVAILABLE, "try_later", str(error))
            return later._replace(headers=(("Retry-After", "1"),))
        except Rejection as error:
            return refusal(HTTPStatus.NOT_FOUND, error.code, error.message)
        except InputError as error:
            return refusal(HTTPStatus.BAD_REQUEST, "invalid_request", str(error))

    def _route(self, path: str, query: Mapping[str, str]) -> Response:
        # The id is the whole rest, so a slash in it works with or without its escape.
        match [_unescaped(part) for part in path.split("/", 5)[2:]]:
            case ["networks"] | ["networks", ""]:
                body = as_json({"networks": list(map(_network, self._monitor.views()))})
            case ["networks", network, "requests", request]:
                body = self._lookups.ask(network, lambda r: _current_reply(r, request))
            case ["networks", network, "resources", resource]:
                body = self._resource(network, resource, query)
            case _:
                return refusal(HTTPStatus.NOT_FOUND, "unknown_route", f"try {_ROUTES}")
        return Response(HTTPStatus.OK, body, JSON)

    def _resource(self, network: str, resource: str, query: Mapping[str, str]) -> bytes:
        for name in sorted(query.keys() - {"after", "limit"}):
            raise InputError(f"unknown parameter {quoted(name)}; use 'limit' or 'after'")
        after = _number(query, "after", 0, range(_LARGEST_CURSOR))
        limit = _number(query, "limit", DEFAULT_PAGE, range(1, LARGEST_PAGE + 1))
        facts, last = self._lookups.ask(network, lambda r: _resource(r, resource, after, limit))
        path = f"/v1/networks/{quote(network, safe='')}/resources/{quote(resource, safe='')}"
        following = None if last is None else f"{path}?{urlencode({'after': last, 'limit': limit})}"
        return as_json({"id": resource, "network": network, **facts, "next": following})


def _network(view: NetworkView) -> dict[str, object]:
    summary = view.summary
    return {
        "name": view.name,
        "partition": view.partition,
        "policy": summary.policy,
        "sequence": summary.sequence,
        "active_requests": summary.active_requests,
        "cost": summary.cost,
        "standby_cost": summary.standby_cost,
        "lower_bound": view.lower_bound,
    }


def _current_reply(responder: Responder, request: str) -> bytes:
    if reply := responder.current_reply(request):
        return reply
    message = f"no request {quoted(request)}: it has no reply yet, or ended too long ago"
    raise Rejection("unknown_request", message)


def _resource(
    responder: Responder, resource: str, after: int, limit: int
) -> tuple[dict[str, object], int | None]:
    """The facts, and where the next page begins, if there is one."""
    layout = responder.layout
    index = layout.resource(resource)
    load, capacity = responder.loads()[index], layout.capacity[index]
    if index < layout.link_count:
        state = responder.link_states()[index]
    else:
        state = "down" if responder.down()[index] else "on" if load > 0 else "asleep"
    found = responder.requests_on(resource, after, limit + 1)
    facts = {
        "sequence": responder.summary().sequence,
        "load": load,
        "capacity": capacity,
        # As in link events, to which standing by is being on.
        "state": "on" if state == "standing by" else state,
        "standing_by": state == "standing by",
        "drained": responder.drained()[index],
        "requests": [request for _, request in found[:limit]],
    }
    return facts, found[limit - 1][0] if len(found) > limit else None


def _unescaped(part: str) -> str:
    """The server reads a path's bytes as Latin-1, and names are UTF-8, escaped or not."""
    try:
        return unquote_to_bytes(part.encode("latin-1")).decode()
    except UnicodeError:
        raise InputError("the path is not UTF-8; percent-encode each name's UTF-8 bytes") from None


def _number(query: Mapping[str, str], name: str, default: int, allowed: range) -> int:
    text = query.get(name, str(default))
    if not (len(text) < 20 and text.isascii() and text.isdigit() and int(text) in allowed):
        raise InputError(
            f"{name!r} is {quoted(text)}; give a whole number from {allowed[0]} to {allowed[-1]:,}"
        )
    return int(text)
