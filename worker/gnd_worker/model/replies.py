"""Replies. They hold no clock time, so equal streams give equal bytes."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from gnd_worker.model.errors import ErrorCode

Status = Literal["assigned", "rejected", "released", "applied", "rerouted", "dropped"]


class _Open(BaseModel):
    """Later releases may add fields, so unknown ones are let through."""

    model_config = ConfigDict(frozen=True, defer_build=True)


class ReplyError(_Open):
    """Why a request was rejected or dropped."""

    code: ErrorCode
    message: str


class Share(_Open):
    """The part of a request's demand that one path, tree or option carries."""

    share: float
    resources: list[str]
    path: list[str] | None = None


class Reply(_Open):
    """The answer to one request, keyed by its id."""

    id: str
    network: str | None = Field(default=None, description="Absent if the request names none.")
    sequence: int | None = Field(
        default=None, description="Counts a network's decisions. Absent for an unknown network."
    )
    status: Status
    request: str | None = Field(default=None, description="The id that a release freed.")
    link: str | None = Field(default=None, description="The link that went down or came up.")
    up: bool | None = None
    resources: list[str] | None = Field(
        default=None, description="Everything loaded: links (a route's in order), then nodes."
    )
    path: list[str] | None = Field(default=None, description="A route's nodes, in order.")
    shares: list[Share] | None = Field(default=None, description="The fractional policy's reply.")
    marginal_cost: float | None = Field(default=None, description="The change in total cost.")
    error: ReplyError | None = None
    duplicate: bool = Field(default=False, description="True on the answer to a repeated id.")
