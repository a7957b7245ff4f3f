"""What every kind of request for resources must provide."""

from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import ClassVar, Generic, TypeVar

import numpy as np

from gnd_worker.compiled.kernels import Ints
from gnd_worker.model.requests import Demanding
from gnd_worker.oracles.graph import Found, Graph
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.names import Names
from gnd_worker.problem.search import Search
from gnd_worker.problem.task import Task

_Request = TypeVar("_Request", bound=Demanding)


class ReplyShape(Enum):
    """What a reply must contain. Bounds, plans and survival know a kind only by this."""

    PATH = auto()
    """A path from the first node to the second."""
    TREE = auto()
    """A path from the first node to every other."""
    STRONG = auto()
    """A path from every node to every other, on a directed network."""
    OPTION = auto()
    """One of the options."""
    UNKNOWN = auto()
    """Nothing is known, so bounds and plans leave it out."""


class Kind(ABC, Generic[_Request]):
    """A kind holds no state. Equal arguments give equal results, and its work is counted.

    A request is stored as its message and its reply, so `ways` must follow from the resources
    alone. It is moved by asking `cheapest` again.
    """

    name: ClassVar[str]
    model: type[_Request]
    slow_field: ClassVar[str | None]
    """A field that only this kind has, if one request of it may take long."""
    has_direction: ClassVar[bool]
    """Whether it loads only the way that it travels on a duplex link."""

    @abstractmethod
    def resolve(self, request: _Request, names: Names) -> Task:
        """The task's kind, nodes and options. Raises `Rejection` for an unknown name."""

    @abstractmethod
    def shape(self, graph: Graph) -> ReplyShape:
        """Its row in the relaxation."""

    @abstractmethod
    def cheapest(self, task: Task, search: Search) -> Found | None:
        """Its oracle: the reply with a proven floor, or None if there is none."""

    @abstractmethod
    def wanted(self, task: Task, layout: Layout) -> str:
        """What a refusal says is missing, such as `path from 'A' to 'B'`."""

    def candidates(self, task: Task, layout: Layout) -> Ints:
        """The resources that `cheapest` needs a price for."""
        return np.arange(len(layout.resource_ids), dtype=np.int32)

    def ways(self, task: Task, graph: Graph, links: list[int]) -> list[int]:
        """The ways that it loads: 2·link runs from the link's source, 2·link + 1 back."""
        return [2 * link + back for link in links for back in (0, 1)]
