"""The worker's pages. None of them changes anything."""

from collections.abc import Mapping
from http import HTTPStatus
from urllib.parse import parse_qsl

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from gnd_worker.stream.lookups import Lookups
from gnd_worker.telemetry.access import Access
from gnd_worker.telemetry.live import live_data
from gnd_worker.telemetry.lookup_routes import LookupRoutes
from gnd_worker.telemetry.monitor import Monitor
from gnd_worker.telemetry.page import as_json, page
from gnd_worker.telemetry.response import JSON, Response

_NOT_FOUND = b"not found; try /, /v1/networks, /metrics, /healthz or /readyz\n"


class Pages:
    """From a request's target to its response."""

    def __init__(self, monitor: Monitor, lookups: Lookups | None, access: Access) -> None:
        self._monitor, self._access = monitor, access
        self._lookups = LookupRoutes(monitor, lookups) if lookups else None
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
            return self._access.to_lookups(authorization) or self._lookups.get(path, query)
        return Response(HTTPStatus.NOT_FOUND, _NOT_FOUND)

    def _live(self, query: Mapping[str, str], accept: str) -> Response:
        network = query.get("network", "")
        if accept == JSON:
            data = live_data(self._monitor, network, query.get("drawn", ""))
            return Response(HTTPStatus.OK, as_json(data), accept)
        whole = page("gnd worker", live_data(self._monitor, network, ""))
        return Response(HTTPStatus.OK, whole.encode(), "text/html; charset=utf-8")


def _probe(passes: bool, detail: str) -> Response:
    status = HTTPStatus.OK if passes else HTTPStatus.SERVICE_UNAVAILABLE
    return Response(status, f"{detail}\n".encode(errors="replace"))
