"""What the server sends back."""

from http import HTTPStatus
from typing import NamedTuple

import msgspec

JSON = "application/json"


class Response(NamedTuple):
    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    headers: tuple[tuple[str, str], ...] = ()


def refusal(status: HTTPStatus, code: str, message: str, **more: object) -> Response:
    """In the shape of a rejected reply's `error`."""
    error = {"code": code, "message": message, **more}
    return Response(status, msgspec.json.encode({"error": error}), JSON)
