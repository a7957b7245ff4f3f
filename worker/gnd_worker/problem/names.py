"""Looking up the names in a request."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeVar

from gnd_worker.model.errors import Rejection
from gnd_worker.problem.layout import Layout

_Given = TypeVar("_Given")
_Found = TypeVar("_Found")


class Names(NamedTuple):
    """A new request must name only what exists. A stored one may name what an edit has removed."""

    layout: Layout
    is_stored: bool = False
    former_labels: Mapping[str, str] = {}
    """The id of each node that has lost a label."""

    def node(self, name: str) -> int:
        if name in self.former_labels and not self.layout.knows_node(name):
            name = self.former_labels[name]
        return self.layout.node(name)

    def each(self, look_up: Callable[[_Given], _Found], given: Iterable[_Given]) -> list[_Found]:
        """For items that a stored request can do without: those that are gone are left out."""
        found = []
        for item in given:
            try:
                found.append(look_up(item))
            except Rejection:
                if not self.is_stored:
                    raise
        return found
