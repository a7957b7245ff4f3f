"""Work that is proven to be in vain is not repeated until something that it depends on changes.

Only a proof counts, so forgetting all this, as a restart does, changes no reply.
"""

import math
from collections.abc import Iterable
from itertools import filterfalse

import numpy as np

from gnd_worker.engine.ledger.ledger import Ledger
from gnd_worker.loads.load_state import ROOM_FREED
from gnd_worker.problem.footprint import Headroom
from gnd_worker.problem.oracle import TaskOracle
from gnd_worker.problem.task import Task

_MOST_TASKS = 10_000


class Futility:
    """For one duty: the slots of the requests that it cannot help."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._occupancy = ledger, ledger.occupancy
        self._at_any_load: set[int] = set()
        self._for_lack_of_room: set[int] = set()
        self._fewest: dict[Task, float] = {}
        self._outage_changes, self._room_freed = -1, -1.0

    def known(self) -> tuple[set[int], set[int]]:
        """Those that wait for a link to change, and those that also wait for room."""
        changes, freed = self._occupancy.outage_changes, self._occupancy.state.totals[ROOM_FREED]
        has_many_ended = len(self._at_any_load) > 2 * len(self._ledger.active) + _MOST_TASKS
        if changes != self._outage_changes or has_many_ended or len(self._fewest) > _MOST_TASKS:
            self._at_any_load.clear()
            self._fewest, self._room_freed = {}, -1.0
        if freed != self._room_freed:
            self._for_lack_of_room = set()
        self._outage_changes, self._room_freed = changes, freed
        return self._at_any_load, self._for_lack_of_room

    def has_all(self, slots: Iterable[int]) -> bool:
        at_any_load, for_lack_of_room = self.known()
        return set(slots) - at_any_load <= for_lack_of_room

    def skip(self, queue: list[int], ahead: int) -> None:
        """Shorten a queue, whose end is next: by what is in vain now, or will be so far ahead."""
        at_any_load, for_lack_of_room = self.known()
        if queue and queue[-1] in at_any_load and at_any_load.issuperset(queue):
            queue.clear()
        while queue and (queue[-1] in at_any_load or queue[-1] in for_lack_of_room):
            queue.pop()
        if ahead and at_any_load:
            queue[-ahead:] = filterfalse(at_any_load.__contains__, queue[-ahead:])

    def add(self, slots: Iterable[int], *, at_any_load: bool) -> None:
        self.known()[not at_any_load].update(slots)

    def fewest_drained(self, oracle: TaskOracle, room: Headroom | None = None) -> float:
        """No reply, within this room, loads fewer drained resources. Infinite if there is none."""
        self.known()
        key = oracle.task._replace(demand=float(oracle.without_backup), weights=())
        if room is None and key in self._fewest:
            return self._fewest[key]
        if oracle.own_oracle:
            return 0
        drained, down = self._occupancy.drained_flags(), self._occupancy.down_flags()
        oracle.is_relaxed = room is None
        found = oracle.cheapest(np.where(down, np.inf, drained.astype(np.float64)), room)
        fewest = round(found.floor) if found else 0 if oracle.gave_up else math.inf
        if room is None:
            self._fewest[key] = fewest
        return fewest
