"""Looking up the names in a request."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from gnd_worker.model.errors import Rejection
from gnd_worker.problem.layout import Layout

_Given = TypeVar("_Given")
_Found = TypeVar("_Found")
# How many options are kept resolved, and the longest such option.
_REMEMBERED, _SHORT = 8192, 16


class Names:
    """A new request must name only what exists. A stored one may name what an edit has removed."""

    def __init__(self, layout: Layout, is_stored: bool = False) -> None:
        self.layout, self.is_stored = layout, is_stored
        self.former_labels: dict[str, str] = {}
        """The id of each node that has lost a label."""
        self._options: dict[tuple[str, ...], tuple[int, ...]] = {}

    def option(self, names: tuple[str, ...]) -> tuple[int, ...]:
        """The resources, each once."""
        if (found := self._options.get(names)) is None:
            found = tuple(dict.fromkeys(map(self.layout.resource, names)))
            if len(self._options) == _REMEMBERED:
                self._options.clear()
            if len(names) <= _SHORT:
                self._options[names] = found
        return found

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
