"""The network file."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from gnd_worker.model.cost import ASSUMED_COST, Cost
from gnd_worker.model.errors import InputError
from gnd_worker.model.fields import Flag, Id, Model, NonNegative, Number, ResourceId
from gnd_worker.model.limits import MAX_MEMBERS
from gnd_worker.model.rules import OFF, OperatingRules, Survive

NODE_PREFIX = "node:"
GROUP_PREFIX = "group:"
WATTS = "W"


class Node(Model):
    """A place. With a cost or a capacity it is also the resource `node:<id>`."""

    id: Id
    label: str | None = Field(default=None, description="Another name that requests may use.")
    lat: Number | None = None
    lon: Number | None = None
    cost: Cost | None = None
    capacity: NonNegative | None = None


class Link(Model):
    """A link. An undirected one has one load for both ways."""

    id: ResourceId | None = Field(default=None, description="Default: made from its ends.")
    source: Id
    target: Id
    cost: Cost | None = None
    capacity: NonNegative | None = None
    latency: NonNegative | None = None
    members: int = Field(
        default=1,
        ge=1,
        le=MAX_MEMBERS,
        strict=True,
        description="Of a bundle. The capacity and sigma are those of one member.",
    )
    always_on: Flag = Field(default=False, description="It is never put to sleep.")
    groups: tuple[Id, ...] = Field(
        default=(), description="What it shares with other links, such as a duct or a supplier."
    )


class Resource(Model):
    """Something that `choose` requests can load, such as a machine."""

    id: ResourceId
    cost: Cost | None = None
    capacity: NonNegative | None = None


class NetworkRules(Model):
    """The operator's rules for this network. Each means what the flag of its name does."""

    move_budget: Number | None = None
    survive: Survive | None = None
    max_utilisation: Number | None = None
    hold: Number | None = None
    reserve: Flag | None = None
    max_stretch: Number | None = None
    stretch_slack: Number | None = None


class Loadable(NamedTuple):
    """A link, a costed node or a resource, with its defaults filled in."""

    id: str
    cost: Cost
    capacity: float | None


class Network(Model):
    """Links and resources, with their costs. Nodes that only links name need no entry."""

    version: Literal[1] = Field(default=1, description="The version of this file format.")
    name: Id = "network"
    description: str | None = None
    directed: Flag = False
    duplex: Flag = Field(
        default=False, description="A link's capacity holds for each way; its cost is on the sum."
    )
    unit: Id | None = Field(default=None, description="Of capacities and demands, such as Gbit/s.")
    cost_unit: Id | None = Field(default=None, description="W for watts, or any other label.")
    latency_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] = Field(
        default="ms", description="Of latencies."
    )
    default_cost: Cost | None = None
    rules: NetworkRules | None = Field(default=None, description="A flag overrides its rule.")
    nodes: tuple[Node, ...] = ()
    links: tuple[Link, ...] = ()
    resources: tuple[Resource, ...] = ()

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if not self.links and not self.resources:
            raise ValueError("a network needs 'links' or 'resources'; add at least one")
        if self.directed and self.duplex:
            raise ValueError("a duplex link carries both ways; leave out 'directed' or 'duplex'")
        _refuse_repeats("node", (node.id for node in self.nodes))
        _refuse_repeats("link or resource", self._given_ids())
        return self

    def _given_ids(self) -> list[str]:
        return [
            *(link.id for link in self.links if link.id is not None),
            *(NODE_PREFIX + node.id for node in self.loadable_nodes()),
            *(resource.id for resource in self.resources),
        ]

    def operating_rules(
        self, given: Mapping[str, Any] | None = None, file: str | None = None
    ) -> OperatingRules:
        """Its own rules, overridden by those `given`. Raises `InputError`."""
        own = self.rules.model_dump(mode="json", exclude_none=True) if self.rules else {}
        given = {name: None if value == OFF else value for name, value in (given or {}).items()}
        # A rule that is switched off takes with it the one that depends on it.
        for rule, dependent in (("survive", "reserve"), ("max_stretch", "stretch_slack")):
            if rule in given and given[rule] is None:
                own.pop(dependent, None)
        try:
            return OperatingRules(**own | given)
        except InputError as error:
            place = file or f"network {self.name!r}"
            place += ", with its 'rules'" if own else ""
            raise InputError(f"{place}: {error}") from None

    def loadable_nodes(self) -> list[Node]:
        """The nodes that are resources too."""
        return [node for node in self.nodes if node.cost is not None or node.capacity is not None]

    def node_ids(self) -> list[str]:
        """Listed nodes, then those that only links name, in order of appearance."""
        ends = (end for link in self.links for end in (link.source, link.target))
        return list(dict.fromkeys([*(node.id for node in self.nodes), *ends]))

    def link_ids(self) -> list[str]:
        """Each link's id: its own, else `A-B`, then `A-B#2` for a parallel one."""
        taken = set(self._given_ids())
        repeats: Counter[str] = Counter()
        ids = []
        for link in self.links:
            name = link.id
            if name is None:
                name = stem = f"{link.source}-{link.target}"
                while name in taken:
                    repeats[stem] += 1
                    name = f"{stem}#{repeats[stem] + 1}"
                taken.add(name)
            ids.append(name)
        return ids

    def loadables(self) -> list[Loadable]:
        """Everything that carries load: links, then costed nodes, then resources."""
        default = self.default_cost or ASSUMED_COST
        free = Cost()
        return [
            *(
                Loadable(name, link.cost or default, link.capacity)
                for name, link in zip(self.link_ids(), self.links, strict=True)
            ),
            *(
                Loadable(NODE_PREFIX + node.id, node.cost or free, node.capacity)
                for node in self.loadable_nodes()
            ),
            *(Loadable(item.id, item.cost or default, item.capacity) for item in self.resources),
        ]


def _refuse_repeats(what: str, ids: Iterable[str]) -> None:
    for name, count in Counter(ids).items():
        if count > 1:
            raise ValueError(f"the {what} id {name!r} is used {count} times; give each its own")
