"""What every constraint must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from gnd_worker.compiled.kernels import Floats
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.names import Names
from gnd_worker.problem.search import Search
from gnd_worker.problem.task import Task

_Value = TypeVar("_Value", bound=Hashable)


class Unmet(NamedTuple):
    """A request that has a reply under the constraints before this one, but none with it."""

    layout: Layout
    wanted: str
    """Such as `path from 'A' to 'B'`."""
    least: Callable[[Floats], float]
    """Given a length for each link, the least total length of those replies."""


class SearchForm(NamedTuple):
    """A constraint in the terms of the compiled searches."""

    barred: Iterable[int] = ()
    is_pair: bool = False
    """Whether it asks for two paths that share no link."""
    shares_no_node: bool = False


class Constraint(ABC, Generic[_Value]):
    """A field of a request that rules replies out. It holds no state.

    Every reply that meets it must contain a reply that ignores it. Bounds and plans may then ignore
    it too, and stay true. It applies again whenever the request is moved.
    """

    field: ClassVar[str]
    """Its name in the message model, where None or an empty list means that it is absent."""
    may_take_long: ClassVar[bool]
    """Whether one search with it may take long enough to need a batch of its own."""
    may_repeat: ClassVar[bool]
    """Whether a reply may load a resource more than once."""
    has_search_form: ClassVar[bool] = False
    """Whether `search_form` may give one. Such requests are answered many times faster."""

    @abstractmethod
    def resolve(self, given: Any, names: Names) -> _Value:
        """The field's value in numbers. Raises `Rejection` for an unknown name."""

    @abstractmethod
    def narrow(self, value: _Value, task: Task, layout: Layout, search: Search) -> None:
        """Leave the search only the replies that meet it."""

    @abstractmethod
    def explain(self, value: _Value, unmet: Unmet) -> str:
        """The message of a refusal that it caused."""

    def barred(self, value: _Value, layout: Layout) -> Iterable[int]:
        """Resources that no reply may use. Naming them makes bounds and plans tighter."""
        return ()

    def search_form(self, value: _Value, layout: Layout) -> SearchForm | None:
        """What `narrow` does to a route between two nodes, if a `SearchForm` can say all of it."""
        return None
