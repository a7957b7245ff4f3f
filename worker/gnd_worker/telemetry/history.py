"""A network's cost and bounds since this worker took it, in bounded memory."""

from gnd_worker.stream.observer import NetworkView

MAX_POINTS = 256

Point = tuple[int, float, float | None, float | None]
"""Sequence, cost, dual bound and lower bound."""


class History:
    """Points spread over the whole stream, the newest last. They thin out as it grows."""

    def __init__(self) -> None:
        self.points: list[Point] = []
        self._spacing = 1

    def add(self, view: NetworkView) -> None:
        summary, points = view.summary, self.points
        while points and points[-1][0] >= summary.sequence:
            points.pop()
        # The newest point stays for good only if it is far enough from the one before.
        if len(points) > 1 and points[-1][0] - points[-2][0] < self._spacing:
            points.pop()
        points.append((summary.sequence, summary.cost, summary.dual_bound, view.lower_bound))
        if len(points) > MAX_POINTS:
            del points[1:-1:2]
            self._spacing = (points[-1][0] - points[0][0]) // (len(points) - 1)
