"""A network's figures since this worker took it, in bounded memory."""

from typing import Generic, NamedTuple, TypeVar

MAX_POINTS = 256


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
        points = self.points
        while points and points[-1].position >= point.position:
            points.pop()
        # The newest point stays for good only if it is far enough from the one before.
        if len(points) > 1 and points[-1].position - points[-2].position < self._spacing:
            points.pop()
        points.append(point)
        if len(points) > MAX_POINTS:
            del points[1:-1:2]
            self._spacing = (points[-1].position - points[0].position) // (len(points) - 1)

    def copy(self) -> "History[_P]":
        twin: History[_P] = History()
        twin.points, twin._spacing = list(self.points), self._spacing
        return twin
