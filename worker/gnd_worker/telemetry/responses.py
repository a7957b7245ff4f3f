"""What a route gives the server to send."""

from collections.abc import Generator
from http import HTTPStatus
from typing import NamedTuple

import msgspec

JSON = "application/json"


class Response(NamedTuple):
    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    headers: tuple[tuple[str, str], ...] = ()
    rest: Generator[bytes, None, None] | None = None
    """What follows a body that is too long to hold. The server closes it."""


def refusal(status: HTTPStatus, code: str, message: str, **more: object) -> Response:
    """In the shape of a rejected reply's `error`."""
    error = {"code": code, "message": message, **more}
    return Response(status, msgspec.json.encode({"error": error}), JSON)
