"""What is down or drained, by the names that took it out."""

import numpy as np

from gnd_worker.compiled.kernels import Flags, Ints
from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import quoted
from gnd_worker.model.network import GROUP_PREFIX, NODE_PREFIX
from gnd_worker.problem.layout import Layout

UNKNOWN_CAUSE = ""
"""Of an outage stored by a release that kept no causes. Any return ends it."""


class Outages:
    """A part is a resource, or a node that is not one and so stands for its links.

    No path or tree uses a link of a node that is a resource without loading that resource too.
    A part is out for as long as it has a cause: its own name, or that of one of its groups.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.down: dict[str, set[str]] = {}
        self.drained: dict[str, set[str]] = {}
        self.down_since: dict[str, float] = {}
        """The count of arrivals when each part went down."""
        self.members_up: dict[str, int] = {}
        """Of the links on which some members do not work."""

    def fail(self, name: str, arrivals: int) -> None:
        for part in self.parts_named(name):
            self.down.setdefault(part, set()).add(name)
            self.down_since.setdefault(part, arrivals)

    def drain(self, name: str) -> None:
        for part in self.parts_named(name):
            self.drained.setdefault(part, set()).add(name)

    def mend(self, name: str) -> list[float]:
        """A group's return ends only what the group caused. Gives `down_since` of what is back."""
        is_group = name.startswith(GROUP_PREFIX) and name not in self._layout.resource_index
        self.members_up.pop(name, None)
        for part in self.parts_named(name):
            for causes in (self.down, self.drained):
                if is_group and (left := causes.get(part, set()) - {name, UNKNOWN_CAUSE}):
                    causes[part] = left
                else:
                    causes.pop(part, None)
        return [self.down_since.pop(part) for part in self.down_since.keys() - self.down.keys()]

    def set_members(self, name: str, count: int) -> None:
        """For a count above 0, which says nothing of a drain. Raises `Rejection`."""
        layout = self._layout
        link = layout.resource(name)
        if count > (members := layout.bill.members.item(link)):
            cause = f"'members_up' is {count}, but {quoted(name)} has {members}"
            raise Rejection("invalid_request", f"{cause}; lower it, or edit the network file")
        for known in (self.down, self.down_since, self.members_up):
            known.pop(name, None)
        if count < members:
            self.members_up[name] = count

    def members(self) -> Ints:
        """By resource: how many would work if it were up."""
        members = self._layout.bill.members.copy()
        for name, count in self.members_up.items():
            if (link := self._layout.resource_index.get(name)) is not None:
                members[link] = min(count, members[link])
        return members

    def parts_named(self, name: str) -> list[str]:
        """What a `link` request means. Raises `Rejection`."""
        layout = self._layout
        if name not in layout.resource_index:
            bare = name.removeprefix(NODE_PREFIX)
            if bare != name and layout.knows_node(bare):
                return [NODE_PREFIX + layout.node_ids[layout.node(bare)]]
            if name.startswith(GROUP_PREFIX):
                return [layout.resource_ids[link] for link in layout.group(name)]
        return [layout.resource_ids[layout.resource(name)]]

    def resources_of(self, part: str) -> list[int]:
        """Empty for a part that an edit of the network has removed."""
        layout = self._layout
        if part in layout.resource_index:
            return [layout.resource_index[part]]
        node = layout.node_index.get(part.removeprefix(NODE_PREFIX))
        return layout.links_at(node) if node is not None and part.startswith(NODE_PREFIX) else []

    def still_there(self, parts: list[str], causes: list[list[str]]) -> dict[str, set[str]]:
        """Stored parts with their causes, less those that an edit of the network has removed."""
        stored = zip(parts, causes or [[UNKNOWN_CAUSE]] * len(parts), strict=True)
        return {part: set(its) for part, its in stored if self.resources_of(part)}

    def flags(self) -> tuple[Flags, Flags]:
        """By resource: down, and drained."""
        down, drained = np.zeros((2, len(self._layout.resource_ids)), np.bool_)
        down[[resource for part in self.down for resource in self.resources_of(part)]] = True
        drained[[resource for part in self.drained for resource in self.resources_of(part)]] = True
        graph = self._layout.graph
        # So that no link stands by through a drained node.
        at_drained_node = np.append(drained, False)[graph.node_resource]
        ends = at_drained_node[graph.link_source] | at_drained_node[graph.link_target]
        drained[: len(ends)] |= ends
        return down, drained

    def blame(self, resources: list[int]) -> str | None:
        """The part that is down, and keeps a reply off these resources."""
        for resource in resources:
            if self._layout.resource_ids[resource] in self.down:
                return self._layout.resource_ids[resource]
        used = set(resources)
        return next((p for p in sorted(self.down) if used.intersection(self.resources_of(p))), None)
