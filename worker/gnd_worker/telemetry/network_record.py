"""All that the monitor keeps of one network."""

from collections import Counter
from copy import copy
from typing import Self

from gnd_worker.stream.observer import NetworkView
from gnd_worker.telemetry.history import History, Point, Saving

MOVE_REASONS = ("saving", "failure", "drain", "capacity")


class NetworkRecord:
    """The newest view, and what has happened since this worker took the network."""

    def __init__(self, view: NetworkView) -> None:
        self.view = view
        self.moves = Counter(dict.fromkeys(MOVE_REASONS, 0))
        self.history: History[Point] = History()
        self.savings: History[Saving] = History()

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
        twin.history, twin.savings = self.history.copy(), self.savings.copy()
        return twin
