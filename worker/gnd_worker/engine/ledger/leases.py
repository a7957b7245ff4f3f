"""When each lease ends.

A lease is known by its *grant*: the sequence number of the reply that gave or renewed it. It starts
at the first tick after that. A request's row has its ttl and grant, so a tick rewrites no row, and
only the starts are stored. A lease that was renewed or released stays in the heap until it is met.
"""

from array import array
from collections.abc import Iterable

import numpy as np

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Flags, Floats, Longs, in_place
from gnd_worker.loads.active import ActiveRequests, ActiveTable, row_of
from gnd_worker.loads.places import NONE

_SLACK = 4096


class Leases:
    def __init__(self, active: ActiveRequests) -> None:
        self._active = active
        self._new_grants, self._new_ttls = array("q"), array("d")
        self._ends, self._grants, self._size = np.empty(0), np.empty(0, np.int64), 0
        """A heap."""
        self._renewal_of: dict[int, int] = {}
        self._slot_of: dict[int, int] = {}
        """Between the slots that have been renewed and their latest grants."""
        self._starts: dict[int, float] = {}
        """The ticks that started leases, by the sequence number that they followed, ascending."""
        self._starts_kept = 0
        self.unsaved_starts: dict[int, float | None] = {}

    def grant(self, slots: Iterable[int], grants: Iterable[int], ttls: Iterable[float]) -> None:
        """Each replaces any lease that the request had. A first grant is the request's slot."""
        self._new_grants.extend(grants := list(grants))
        self._new_ttls.extend(ttls)
        if (slots := list(slots)) != grants:
            for slot, grant in zip(slots, grants, strict=True):
                if slot != grant:
                    self._slot_of.pop(self._renewal_of.get(slot, 0), None)
                    self._renewal_of[slot], self._slot_of[grant] = grant, slot
        if self._size + len(self._new_grants) > 2 * len(self._active) + _SLACK:
            self._tidy()

    def start(self, time: float, sequence: int) -> None:
        """A tick starts those that were granted since the one before."""
        if self._new_grants:
            self._starts[sequence] = self.unsaved_starts[sequence] = time
            self._push(time + np.array(self._new_ttls), np.array(self._new_grants))
            self._new_grants, self._new_ttls = array("q"), array("d")
            if len(self._starts) > 2 * self._starts_kept + 64 + self._size // 64:
                self._tidy()

    def restore(self, starts: dict[int, float]) -> None:
        """Call it once every stored lease has been granted again."""
        self._starts = dict(sorted(starts.items()))
        grants, ttls = np.array(self._new_grants, np.int64), np.array(self._new_ttls)
        tick = np.searchsorted(list(self._starts), grants)
        is_new = tick == len(starts)
        times = np.array(list(self._starts.values()))[tick[~is_new]]
        self._push(times + ttls[~is_new], grants[~is_new])
        self._new_grants, self._new_ttls = array("q", grants[is_new]), array("d", ttls[is_new])

    def set_back(self, was: float, time: float) -> None:
        """The one tick that has started any was wrong."""
        self._ends[: self._size] += time - was
        self._starts = dict.fromkeys(self._starts, time)
        self.unsaved_starts |= self._starts

    def take_due(self, now: float) -> list[int]:
        """The slots whose leases have ended. The next to expire is last."""
        if not self._size or self._ends.item(0) > now:
            return []
        size, self._size = self._size, _pop_due(self._ends, self._grants, self._size, now)
        slots, is_current = self._holders(self._grants[self._size : size])
        ends, slots = self._ends[self._size : size][is_current], slots[is_current]
        return list(slots[np.lexsort((slots, ends))][::-1].tolist())

    def any_running(self) -> bool:
        first = self._grants[: min(self._size, _SLACK)]
        if self._size and not self._holders(first)[1].any():
            self._tidy()
        return bool(self._size or self._new_grants)

    def _holders(self, grants: Longs) -> tuple[Longs, Flags]:
        """The slot of each, and whether it is still the lease of an active request."""
        slots = grants
        if self._renewal_of:
            renewed, slot_of = self._renewal_of, self._slot_of.get
            slots = np.array(
                [0 if g in renewed else slot_of(g, g) for g in grants.tolist()], np.int64
            )
        is_active = np.empty(len(slots), np.bool_)
        _are_active(self._active.table, slots, is_active)
        return slots, is_active

    def _push(self, ends: Floats, grants: Longs) -> None:
        if self._size + len(ends) > len(self._ends):
            size = (self._size + len(ends)) * 3 // 2
            self._ends, self._grants = np.resize(self._ends, size), np.resize(self._grants, size)
        self._size = _push_each(self._ends, self._grants, self._size, ends, grants)

    def _tidy(self) -> None:
        """Forget the leases that are over, and the starts that no other has."""
        ends, grants = self._ends[: self._size], self._grants[: self._size]
        new_grants = np.array(self._new_grants, np.int64)
        (slots, kept), (new_slots, new_kept) = map(self._holders, (grants, new_grants))
        self._ends, self._grants, self._size = np.empty(0), np.empty(0, np.int64), 0
        self._push(ends[kept], grants[kept])
        self._new_grants = array("q", new_grants[new_kept].tobytes())
        self._new_ttls = array("d", np.array(self._new_ttls)[new_kept].tobytes())
        holding = set(np.append(slots[kept], new_slots[new_kept]).tolist()) if self._slot_of else ()
        self._slot_of = {grant: slot for grant, slot in self._slot_of.items() if slot in holding}
        self._renewal_of = {slot: grant for grant, slot in self._slot_of.items()}
        ticks = np.array(list(self._starts), np.int64)
        for unused in np.delete(ticks, np.searchsorted(ticks, grants[kept])).tolist():
            del self._starts[unused]
            self.unsaved_starts[unused] = None
        self._starts_kept = len(self._starts)


@in_place
def _push_each(keys: Floats, items: Longs, size: int, ends: Floats, grants: Longs) -> int:
    for index in range(len(ends)):
        size = push(keys, items, size, ends[index], grants[index])  # type: ignore[arg-type]
    return size


@in_place
def _pop_due(keys: Floats, items: Longs, size: int, now: float) -> int:
    """Gives the new size. What was taken lies just beyond it."""
    while size and keys[0] <= now:
        end, grant = keys[0], items[0]
        size = pop(keys, items, size)  # type: ignore[arg-type]
        keys[size], items[size] = end, grant
    return size


@in_place
def _are_active(table: ActiveTable, slots: Longs, is_active: Flags) -> None:
    for index in range(len(slots)):
        is_active[index] = row_of(table, slots[index]) != NONE
