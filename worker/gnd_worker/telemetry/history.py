"""What the monitor keeps of a network since this worker took it, in bounded memory."""

from collections import Counter
from copy import copy
from typing import Generic, NamedTuple, Self, TypeVar, get_args

from gnd_worker.model.replies import MoveReason
from gnd_worker.stream.observer import NetworkView

MAX_POINTS = 256

MOVE_REASONS = ("failure", *get_args(MoveReason))


class Point(NamedTuple):
    """What the page's charts show of one place in a stream."""

    position: int
    bill: float
    dual_bound: float | None
    lower_bound: float | None
    links_on: int
    moves: int
    """So far."""


class Saving(NamedTuple):
    """The bill, and that of the same requests on shortest paths."""

    position: int
    shortest_paths: float
    bill: float

    @property
    def share(self) -> float | None:
        return 1 - self.bill / self.shortest_paths if self.shortest_paths > 0 else None


_P = TypeVar("_P", Point, Saving)


class History(Generic[_P]):
    """Points spread over the whole stream, the newest last. They thin out as it grows."""

    def __init__(self) -> None:
        self.points: list[_P] = []
        self._spacing = 1

    def add(self, point: _P) -> None:
        points = self.points = list(self.points)  # A copy of this history keeps the old list.
        while points and points[-1].position >= point.position:
            points.pop()
        # The newest point stays for good only if it is far enough from the one before.
        if len(points) > 1 and points[-1].position - points[-2].position < self._spacing:
            points.pop()
        points.append(point)
        if len(points) > MAX_POINTS:
            del points[1:-1:2]
            self._spacing = (points[-1].position - points[0].position) // (len(points) - 1)


class NetworkRecord:
    """The newest view, and what has happened since this worker took the network."""

    def __init__(self, view: NetworkView) -> None:
        self.view = view
        self.moves = Counter(dict.fromkeys(MOVE_REASONS, 0))
        self.history: History[Point] = History()
        self.savings: History[Saving] = History()
        self.all_on: float | None = None

    @property
    def saving(self) -> Saving | None:
        """The newest, which may be of an earlier commit than the view."""
        return self.savings.points[-1] if self.savings.points else None

    def show(self, view: NetworkView) -> None:
        self.view, summary, states = view, view.summary, view.link_states
        on = states.count("on") + states.count("standing by") if states else (view.loads > 0).sum()
        bounds, moves = (summary.dual_bound, view.lower_bound), self.moves.total()
        self.history.add(Point(summary.sequence, summary.bill, *bounds, int(on), moves))

    def copy(self) -> Self:
        twin = copy(self)
        twin.moves = self.moves.copy()
        twin.history, twin.savings = copy(self.history), copy(self.savings)
        return twin
