"""Errors, by whose fault they are and what happens next."""

from typing import Literal

ErrorCode = Literal[
    "invalid_request",
    "unknown_network",
    "unknown_node",
    "unknown_resource",
    "unknown_request",
    "id_conflict",
    "unreachable",
    "no_capacity",
    "too_large",
]


class GndError(Exception):
    """The command cannot go on, and exits 1. The message names the place, cause and mend."""


class InputError(GndError, ValueError):
    """A wrong call, setting or file. The command exits 2."""


class Rejection(Exception):
    """A bad or unservable request. It gets a rejected reply, and the stream goes on."""

    def __init__(self, code: ErrorCode, message: str) -> None:
        super().__init__(message)
        self.code: ErrorCode = code
        self.message = message
