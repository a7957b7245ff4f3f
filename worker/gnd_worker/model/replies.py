"""Replies. They hold no clock time, so equal streams give equal bytes."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from gnd_worker.model.errors import ErrorCode

Status = Literal[
    "assigned",
    "rejected",
    "released",
    "applied",
    "rerouted",
    "dropped",
    "resized",
    "quoted",
    "expired",
]
MoveReason = Literal["saving", "drain", "capacity", "stretch", "reserve"]
LinkState = Literal["on", "asleep", "down"]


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


class Backup(_Open):
    """A protected route's second path, which carries the demand too."""

    resources: list[str]
    path: list[str]


class Reply(_Open):
    """The answer to one request, keyed by its id."""

    id: str
    network: str | None = Field(default=None, description="Absent if the request names none.")
    sequence: int | None = Field(
        default=None, description="Counts a network's decisions. Absent for an unknown network."
    )
    status: Status
    reason: MoveReason | None = Field(default=None, description="Why it moved; none for a failure.")
    request: str | None = Field(default=None, description="The id that was released or resized.")
    link: str | None = Field(default=None, description="The link that went down or came up.")
    up: bool | None = None
    drain: bool | None = None
    members_up: int | None = None
    resources: list[str] | None = Field(
        default=None, description="Everything loaded: links (a route's in order), then nodes."
    )
    path: list[str] | None = Field(default=None, description="A route's nodes, in order.")
    backup: Backup | None = None
    shares: list[Share] | None = Field(default=None, description="The fractional policy's reply.")
    marginal_cost: float | None = Field(default=None, description="The change in total cost.")
    error: ReplyError | None = None
    metadata: dict[str, Any] | None = Field(default=None, description="The request's own.")
    time: str | None = Field(default=None, description="The network's clock, if a tick caused it.")
    demand: float | None = Field(
        default=None, description="On a lookup or duplicate of a resized request: its demand now."
    )
    ttl: float | None = Field(default=None, description="There too: of the latest renewal.")
    renewed: int | None = Field(default=None, description="There too: that renewal's sequence.")
    duplicate: bool = Field(default=False, description="True on the answer to a repeated id.")


class LinkEvent(_Open):
    """A link's state has changed. A link with no event yet is asleep."""

    network: str
    link: str
    state: LinkState
    members: int | None = Field(default=None, description="How many are on. Only of a bundle.")
    sequence: int = Field(description="Of the reply that caused it; 0 before any reply.")
    time: str | None = Field(default=None, description="The network's clock, once it is set.")
