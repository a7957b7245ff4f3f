"""The worker's four pages. None of them changes anything."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qsl

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from gnd_worker.telemetry.live import live_data
from gnd_worker.telemetry.monitor import Monitor
from gnd_worker.telemetry.page import as_json, page


class Response(NamedTuple):
    """What to send back."""

    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"


class Pages:
    """From a request's target to its response."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._registry = CollectorRegistry()
        self._registry.register(monitor)
        ProcessCollector(registry=self._registry)

    def get(self, target: str, accept: str) -> Response:
        path, _, query = target.partition("?")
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
                return self._live(dict(parse_qsl(query)), accept)
        return Response(HTTPStatus.NOT_FOUND, b"not found; try /, /metrics, /healthz or /readyz\n")

    def _live(self, query: Mapping[str, str], accept: str) -> Response:
        network = query.get("network", "")
        if accept == "application/json":
            data = live_data(self._monitor, network, query.get("drawn", ""))
            return Response(HTTPStatus.OK, as_json(data), accept)
        whole = page("gnd worker", live_data(self._monitor, network, ""))
        return Response(HTTPStatus.OK, whole.encode(), "text/html; charset=utf-8")


def _probe(passes: bool, detail: str) -> Response:
    status = HTTPStatus.OK if passes else HTTPStatus.SERVICE_UNAVAILABLE
    return Response(status, f"{detail}\n".encode(errors="replace"))
