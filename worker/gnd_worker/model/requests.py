"""Requests: one JSON object a message."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, ValidationInfo, field_validator, model_validator
from pydantic_core import PydanticKnownError

from gnd_worker.model.fields import Flag, Id, Model, NonNegative, Positive, ResourceId
from gnd_worker.model.limits import MAX_LIST_LENGTH, MAX_MEMBERS, MAX_VIA

Nodes = Annotated[tuple[Id, ...], Field(min_length=1, max_length=MAX_LIST_LENGTH)]
Resources = Annotated[tuple[ResourceId, ...], Field(max_length=MAX_LIST_LENGTH)]


class Addressed(Model):
    id: Id = Field(description="Unique within the network; the key of the reply.")
    network: Id | None = Field(default=None, description="Default: the only network served.")


class Demanding(Addressed):
    demand: Positive = 1.0
    weights: dict[ResourceId, Positive] = Field(
        default={},
        max_length=MAX_LIST_LENGTH,
        description="The load to put on a resource instead of the demand.",
    )


class Annotatable(Addressed):
    metadata: dict[str, Any] | None = Field(
        default=None, description="Up to 4 kB. It comes back on every reply about the request."
    )


class Placeable(Annotatable, Demanding):
    pinned: Flag = Field(default=False, description="Only a failure or a drain may move it.")
    dry_run: Flag = Field(default=False, description="Quote the reply, and change nothing.")
    ttl: Positive | None = Field(
        default=None, description="Seconds until it ends by itself, counted from the next tick."
    )
    start_on: Resources | None = Field(
        default=None,
        description="Where it is already: resource ids, or a route's nodes. They become its reply.",
    )


class Avoiding(Placeable):
    avoid: Resources = Field(default=(), description="Links and nodes to keep off.")


class RouteRequest(Avoiding):
    """Asks for a path."""

    kind: Literal["route"] = "route"
    source: Id
    target: Id
    max_latency: NonNegative | None = None
    max_hops: Annotated[int, Field(ge=0, le=10**9, strict=True)] | None = Field(
        default=None, description="The most links."
    )
    via: tuple[Id, ...] = Field(
        default=(), max_length=MAX_VIA, description="Nodes to pass, in order."
    )
    protect: Literal["link", "node", "group"] | None = Field(
        default=None, description="Also a second path, which shares no such thing with the first."
    )


class ConnectRequest(Avoiding):
    """Asks for a tree, or on a directed network a strongly connected subgraph."""

    kind: Literal["connect"]
    terminals: Nodes


class MulticastRequest(Avoiding):
    """Asks for a tree that reaches every target from the source."""

    kind: Literal["multicast"]
    source: Id
    targets: Nodes


class ChooseRequest(Placeable):
    """Asks for one of the options, each a list of resource or link ids."""

    kind: Literal["choose"]
    options: tuple[Resources, ...] = Field(min_length=1, max_length=MAX_LIST_LENGTH)


class ReleaseRequest(Annotatable):
    """Returns the load of an assigned request."""

    kind: Literal["release"]
    request: Id


class ResizeRequest(Annotatable):
    """Sets an active request's demand, or renews its lease, or both."""

    kind: Literal["resize"]
    request: Id
    ttl: Positive | None = Field(default=None, description="A new lease, in place of any other.")
    demand: Positive | None = Field(
        default=None, validate_default=True, description="It may be left out beside a 'ttl'."
    )

    @field_validator("demand")
    @classmethod
    def _changes_something(cls, demand: float | None, given: ValidationInfo) -> float | None:
        if demand is None and given.data.get("ttl", "invalid") is None:
            raise PydanticKnownError("missing")
        return demand


class LinkRequest(Annotatable):
    """Takes a link, a `group:NAME` or a `node:NAME` out, drains it, or puts it back."""

    kind: Literal["link"]
    link: ResourceId
    up: Flag | None = None
    drain: Flag = Field(default=False, description="In place of 'up': move all that can move.")
    members_up: Annotated[int, Field(ge=0, le=MAX_MEMBERS, strict=True)] | None = Field(
        default=None, description="In place of 'up': how many of a bundle's members work."
    )

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        if self.members_up is not None:
            if self.drain or self.up not in (None, self.members_up > 0):
                raise ValueError("give 'members_up' alone, without 'up' or 'drain'")
        elif self.up is None and not self.drain:
            raise ValueError("'up' is missing; add it")
        if self.up is not None and self.drain:
            raise ValueError("give either 'up' or 'drain', not both")
        return self


class CustomRequest(Demanding):
    """A kind that a library user's own oracle serves. Its other fields are the oracle's."""

    model_config = ConfigDict(extra="allow")

    kind: str


Assignable = RouteRequest | ConnectRequest | MulticastRequest | ChooseRequest | CustomRequest
Request = Assignable | ReleaseRequest | ResizeRequest | LinkRequest

REQUEST_MODELS: dict[str, type[Request]] = {
    "route": RouteRequest,
    "connect": ConnectRequest,
    "multicast": MulticastRequest,
    "choose": ChooseRequest,
    "release": ReleaseRequest,
    "link": LinkRequest,
    "resize": ResizeRequest,
}
DEFAULT_KIND = "route"


def usual_fields(model: type[Request]) -> set[str]:
    """Those that a request of this kind has, unless another field stands in for one."""
    fields = model.model_fields.items()
    return {name for name, field in fields if field.is_required() or field.validate_default}
