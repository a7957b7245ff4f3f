"""The lookups at /v1, which schemas/openapi.json describes: their routes and their refusals."""

import time
from collections.abc import Generator
from http import HTTPStatus

from gnd_worker.engine.responder import Responder
from gnd_worker.model.errors import InputError, Rejection
from gnd_worker.model.explain import quoted
from gnd_worker.stream.lookups import Lookups, NotServedError, ServedElsewhereError, TryLaterError
from gnd_worker.stream.observer import NetworkView
from gnd_worker.telemetry.monitor import Monitor
from gnd_worker.telemetry.page import as_json
from gnd_worker.telemetry.query import Query, unescaped
from gnd_worker.telemetry.request_lookups import one_request, request_list
from gnd_worker.telemetry.resource_lookups import one_resource, resource_list
from gnd_worker.telemetry.responses import JSON, Response, refusal

_IDS_A_RISK = 10
# The checkpoint's write-ahead log grows for as long as a snapshot is being read.
_LONGEST_DOWNLOAD_SECONDS = 600
_ROUTES = (
    "/v1/networks, or under /v1/networks/{network}: /requests, /requests/{id}, /resources, "
    "/resources/{id}, /risks or /state"
)


def look_up(monitor: Monitor, lookups: Lookups, path: str, parameters: str) -> Response:
    try:
        return _route(monitor, lookups, path, parameters)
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


def _route(monitor: Monitor, lookups: Lookups, path: str, parameters: str) -> Response:
    # The id is the whole rest, so a slash in it works with or without its escape.
    match [unescaped(part) for part in path.split("/", 5)[2:]]:
        case ["networks"] | ["networks", ""]:
            body = as_json({"networks": list(map(_network, monitor.views()))})
        case ["networks", network, "requests"]:
            body = request_list(lookups, network, parameters)
        case ["networks", network, "requests", request]:
            body = one_request(lookups, network, request)
        case ["networks", network, "resources"]:
            body = resource_list(lookups, network, parameters)
        case ["networks", network, "resources", resource]:
            body = one_resource(lookups, network, resource, parameters)
        case ["networks", network, "risks"]:
            return _risks_page(lookups, network, Query(parameters).limit)
        case ["networks", network, "state"]:
            if parameters:
                raise InputError("a snapshot is always whole; leave out the parameters")
            pieces = _snapshot(lookups, network)
            # The first piece is made here, while a refusal can still be sent.
            return Response(HTTPStatus.OK, next(pieces), "application/x-ndjson", rest=pieces)
        case _:
            return refusal(HTTPStatus.NOT_FOUND, "unknown_route", f"try {_ROUTES}")
    return Response(HTTPStatus.OK, body, JSON)


def _snapshot(lookups: Lookups, network: str) -> Generator[bytes, None, None]:
    with lookups.frozen(network) as frozen:
        deadline = time.monotonic() + _LONGEST_DOWNLOAD_SECONDS
        for piece in frozen.snapshot():
            if time.monotonic() > deadline:
                raise TryLaterError(
                    f"it took over {_LONGEST_DOWNLOAD_SECONDS} s; accept gzip, or use `gnd export`"
                )
            yield piece
            lookups.give_way()


def _risks_page(lookups: Lookups, network: str, limit: int) -> Response:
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
