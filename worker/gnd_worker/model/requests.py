"""Requests: one JSON object a message."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from gnd_worker.model.fields import Id, Model, NonNegative, Positive, ResourceId
from gnd_worker.model.limits import MAX_LIST_LENGTH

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


class Avoiding(Demanding):
    avoid: Resources = Field(default=(), description="Links and nodes to keep off.")


class RouteRequest(Avoiding):
    """Asks for a path."""

    kind: Literal["route"] = "route"
    source: Id
    target: Id
    max_latency: NonNegative | None = None


class ConnectRequest(Avoiding):
    """Asks for a tree, or on a directed network a strongly connected subgraph."""

    kind: Literal["connect"]
    terminals: Nodes


class MulticastRequest(Avoiding):
    """Asks for a tree that reaches every target from the source."""

    kind: Literal["multicast"]
    source: Id
    targets: Nodes


class ChooseRequest(Demanding):
    """Asks for one of the options, each a list of resource or link ids."""

    kind: Literal["choose"]
    options: tuple[Resources, ...] = Field(min_length=1, max_length=MAX_LIST_LENGTH)


class ReleaseRequest(Addressed):
    """Returns the load of an assigned request."""

    kind: Literal["release"]
    request: Id


class LinkRequest(Addressed):
    """Takes a link out, or puts it back."""

    kind: Literal["link"]
    link: ResourceId
    up: Annotated[bool, Field(strict=True)]


class CustomRequest(Demanding):
    """A kind that a library user's own oracle serves. Its other fields are the oracle's."""

    model_config = ConfigDict(extra="allow")

    kind: str


Assignable = RouteRequest | ConnectRequest | MulticastRequest | ChooseRequest | CustomRequest
Request = Assignable | ReleaseRequest | LinkRequest

REQUEST_MODELS: dict[str, type[Request]] = {
    "route": RouteRequest,
    "connect": ConnectRequest,
    "multicast": MulticastRequest,
    "choose": ChooseRequest,
    "release": ReleaseRequest,
    "link": LinkRequest,
}
