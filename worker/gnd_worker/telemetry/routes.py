"""What each URL answers, and to whom. None changes anything.

The probes and the metrics are open to all. The page and the lookups at /v1 need the API token if
one is set.
"""

import hashlib
import hmac
import secrets
from base64 import b64decode
from collections.abc import Mapping
from http import HTTPStatus
from urllib.parse import parse_qsl
from weakref import WeakKeyDictionary

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from gnd_worker.problem.layout import Layout
from gnd_worker.stream.lookups import Lookups
from gnd_worker.telemetry.api import look_up
from gnd_worker.telemetry.monitor import Monitor
from gnd_worker.telemetry.page import as_json, load_data, network_data, page
from gnd_worker.telemetry.responses import JSON, Response, refusal

# A browser cannot be given a bearer token, but it asks its user for a Basic login.
_CHALLENGES = (
    ("WWW-Authenticate", 'Bearer realm="gnd-worker"'),
    ("WWW-Authenticate", 'Basic realm="gnd-worker", charset="UTF-8"'),
)

_NOT_FOUND = b"not found; try /, /v1/networks, /metrics, /healthz or /readyz\n"

_LAYOUT_TOKENS: WeakKeyDictionary[Layout, str] = WeakKeyDictionary()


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
            return refused or look_up(self._monitor, self._lookups, path, rest)
        return Response(HTTPStatus.NOT_FOUND, _NOT_FOUND)

    def _live(self, query: Mapping[str, str], accept: str) -> Response:
        network = query.get("network", "")
        if accept == JSON:
            data = _live_data(self._monitor, network, query.get("drawn", ""))
            return Response(HTTPStatus.OK, as_json(data), accept)
        whole = page("gnd worker", _live_data(self._monitor, network, ""))
        return Response(HTTPStatus.OK, whole.encode(), "text/html; charset=utf-8")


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
