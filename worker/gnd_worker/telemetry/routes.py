"""What each URL answers, and to whom. None changes anything.

The probes and the metrics are open to all. The page and the lookups at /v1, which
schemas/openapi.json describes, need the API token if one is set.
"""

import hashlib
import hmac
import secrets
from base64 import b64decode
from collections.abc import Mapping
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qsl, quote, unquote_to_bytes, urlencode
from weakref import WeakKeyDictionary

import msgspec
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from gnd_worker.engine.responder import Responder
from gnd_worker.model.errors import InputError, Rejection
from gnd_worker.model.explain import quoted
from gnd_worker.problem.layout import Layout
from gnd_worker.stream.lookups import Lookups, NotServedError, ServedElsewhereError, TryLaterError
from gnd_worker.stream.observer import NetworkView
from gnd_worker.telemetry.monitor import Monitor
from gnd_worker.telemetry.page import as_json, load_data, network_data, page

JSON = "application/json"

# A browser cannot be given a bearer token, but it asks its user for a Basic login.
_CHALLENGES = (
    ("WWW-Authenticate", 'Bearer realm="gnd-worker"'),
    ("WWW-Authenticate", 'Basic realm="gnd-worker", charset="UTF-8"'),
)

_NOT_FOUND = b"not found; try /, /v1/networks, /metrics, /healthz or /readyz\n"

_LAYOUT_TOKENS: WeakKeyDictionary[Layout, str] = WeakKeyDictionary()

DEFAULT_PAGE, LARGEST_PAGE = 100, 1000
_IDS_A_RISK = 10
_LARGEST_CURSOR = 2**62
_LOOKUP_ROUTES = (
    "/v1/networks, /v1/networks/{network}/risks, .../requests/{id} or .../resources/{id}"
)


class Response(NamedTuple):
    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    headers: tuple[tuple[str, str], ...] = ()


def refusal(status: HTTPStatus, code: str, message: str, **more: object) -> Response:
    """In the shape of a rejected reply's `error`."""
    error = {"code": code, "message": message, **more}
    return Response(status, msgspec.json.encode({"error": error}), JSON)


class Access:
    """Each method takes the Authorization header, and gives the refusal, if there is one."""

    def __init__(self, token: str | None, *, on_loopback: bool) -> None:
        self._digest = None if token is None else hashlib.sha256(token.encode()).digest()
        self._on_loopback = on_loopback

    def to_the_page(self, authorization: str) -> Response | None:
        # Digests have one length, so the comparison's time tells nothing of the token's either.
        offered = hashlib.sha256(_token_in(authorization)).digest()
        if self._digest is None or hmac.compare_digest(offered, self._digest):
            return None
        message = (
            "this needs the worker's --api-token: send 'Authorization: Bearer TOKEN', or in a "
            "browser, give the token as the password, with any user name"
        )
        refused = refusal(HTTPStatus.UNAUTHORIZED, "unauthorized", message)
        return refused._replace(headers=_CHALLENGES)

    def to_lookups(self, authorization: str) -> Response | None:
        if self._digest is None and not self._on_loopback:
            message = "lookups are off, as --listen is open to other machines; set --api-token"
            return refusal(HTTPStatus.FORBIDDEN, "token_not_set", message)
        return self.to_the_page(authorization)


def _token_in(authorization: str) -> bytes:
    scheme, _, credentials = authorization.strip().partition(" ")
    match scheme.lower():
        case "bearer":
            return credentials.strip().encode(errors="replace")
        case "basic":
            try:
                return b64decode(credentials).partition(b":")[2]
            except ValueError:
                return b""
    return b""


class Pages:
    """From a request's target to its response."""

    def __init__(self, monitor: Monitor, lookups: Lookups | None, access: Access) -> None:
        self._monitor, self._lookups, self._access = monitor, lookups, access
        self._registry = CollectorRegistry()
        self._registry.register(monitor)
        ProcessCollector(registry=self._registry)

    def get(self, target: str, accept: str, authorization: str) -> Response:
        path, _, rest = target.partition("?")
        query = dict(parse_qsl(rest))
        health = self._monitor.current_health()
        match path:
            case "/metrics":
                content_type = "text/plain; version=0.0.4; charset=utf-8"
                return Response(HTTPStatus.OK, generate_latest(self._registry), content_type)
            case "/healthz":
                return _probe(health.healthy, health.detail)
            case "/readyz":
                return _probe(health.ready, health.detail)
            case "/":
                return self._access.to_the_page(authorization) or self._live(query, accept)
        if self._lookups and f"{path}/".startswith("/v1/"):
            refused = self._access.to_lookups(authorization)
            return refused or self._look_up(self._lookups, path, query)
        return Response(HTTPStatus.NOT_FOUND, _NOT_FOUND)

    def _live(self, query: Mapping[str, str], accept: str) -> Response:
        network = query.get("network", "")
        if accept == JSON:
            data = _live_data(self._monitor, network, query.get("drawn", ""))
            return Response(HTTPStatus.OK, as_json(data), accept)
        whole = page("gnd worker", _live_data(self._monitor, network, ""))
        return Response(HTTPStatus.OK, whole.encode(), "text/html; charset=utf-8")

    def _look_up(self, lookups: Lookups, path: str, query: Mapping[str, str]) -> Response:
        try:
            return self._route(lookups, path, query)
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

    def _route(self, lookups: Lookups, path: str, query: Mapping[str, str]) -> Response:
        # The id is the whole rest, so a slash in it works with or without its escape.
        match [_unescaped(part) for part in path.split("/", 5)[2:]]:
            case ["networks"] | ["networks", ""]:
                body = as_json({"networks": list(map(_network, self._monitor.views()))})
            case ["networks", network, "requests", request]:
                body = lookups.ask(network, lambda r: _current_reply(r, request))
            case ["networks", network, "resources", resource]:
                body = _resource_page(lookups, network, resource, query)
            case ["networks", network, "risks"]:
                return _risks_page(lookups, network, query)
            case _:
                return refusal(HTTPStatus.NOT_FOUND, "unknown_route", f"try {_LOOKUP_ROUTES}")
        return Response(HTTPStatus.OK, body, JSON)


def _probe(passes: bool, detail: str) -> Response:
    status = HTTPStatus.OK if passes else HTTPStatus.SERVICE_UNAVAILABLE
    return Response(status, f"{detail}\n".encode(errors="replace"))


def _live_data(monitor: Monitor, network: str, drawn: str) -> dict[str, object]:
    """One network's state. Its nodes and links are left out if `drawn` is their token."""
    health = monitor.current_health()
    names, record = monitor.watch(network)
    data: dict[str, object] = {
        "networks": names,
        "trouble": None if health.ready else health.detail,
    }
    if record is None:
        return data
    view, saving = record.view, record.saving
    token = _LAYOUT_TOKENS.setdefault(view.layout, secrets.token_hex(8))
    if drawn != token:
        data["network"] = network_data(view.layout) | {"token": token}
    summary, members = view.summary, view.members
    data["outcome"] = load_data(view.loads, view.down, view.link_states) | {
        "label": summary.policy,
        "bill": summary.bill,
        "standby_cost": summary.standby_cost,
        "saving": saving.share if saving else None,
        "moves": record.moves.total(),
        "peak_utilisation": summary.peak_utilisation,
        "unsafe_failures": summary.unsafe_failures,
        "members": members and {"up": members.up.tolist(), "on": members.on.tolist()},
        "lower_bound": view.lower_bound,
        "guarantee": summary.guarantee,
        "no_guarantee_reason": summary.no_guarantee_reason,
        "peak_load": view.loads.max(),
        "active_requests": summary.active_requests,
        "plan_stage": summary.plan_stage,
        "samples": record.history.points,
        "shortest_paths": record.savings.points,
    }
    return data


def _resource_page(
    lookups: Lookups, network: str, resource: str, query: Mapping[str, str]
) -> bytes:
    limit = _limit(query, "after")
    after = _number(query, "after", 0, range(_LARGEST_CURSOR))
    facts, last = lookups.ask(network, lambda r: _resource(r, resource, after, limit))
    path = f"/v1/networks/{quote(network, safe='')}/resources/{quote(resource, safe='')}"
    following = None if last is None else f"{path}?{urlencode({'after': last, 'limit': limit})}"
    return as_json({"id": resource, "network": network, **facts, "next": following})


def _risks_page(lookups: Lookups, network: str, query: Mapping[str, str]) -> Response:
    limit = _limit(query)
    if facts := lookups.ask(network, lambda r: _risks(r, limit)):
        return Response(HTTPStatus.OK, as_json({"network": network, **facts}), JSON)
    # An empty list would say that the network is safe.
    message = f"network {quoted(network)} keeps no reserve, so no failure is checked; set --reserve"
    return refusal(HTTPStatus.NOT_FOUND, "no_reserve", message)


def _risks(responder: Responder, limit: int) -> dict[str, object] | None:
    if not responder.rules.reserve:
        return None
    risks = responder.risks()
    listed = [
        {
            "failure": risk.failure,
            "cause": "only_way" if risk.is_only_way else "no_room",
            "request_count": len(risk.slots),
            "demand": risk.demand,
            "requests": responder.request_ids(risk.slots[:_IDS_A_RISK]),
        }
        for risk in risks[:limit]
    ]
    sequence = responder.summary().sequence
    return {"sequence": sequence, "unsafe_failures": len(risks), "risks": listed}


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
        "members": layout.bill.members[index],
        "members_up": responder.members_up()[index],
        "members_on": responder.members_on()[index],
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


def _limit(query: Mapping[str, str], *others: str) -> int:
    """Refuses any parameter but `limit` and the others."""
    for name in sorted(query.keys() - {"limit", *others}):
        known = " or ".join(map(repr, ("limit", *others)))
        raise InputError(f"unknown parameter {quoted(name)}; use {known}")
    return _number(query, "limit", DEFAULT_PAGE, range(1, LARGEST_PAGE + 1))


def _number(query: Mapping[str, str], name: str, default: int, allowed: range) -> int:
    text = query.get(name, str(default))
    if not (len(text) < 20 and text.isascii() and text.isdigit() and int(text) in allowed):
        raise InputError(
            f"{name!r} is {quoted(text)}; give a whole number from {allowed[0]} to {allowed[-1]:,}"
        )
    return int(text)
