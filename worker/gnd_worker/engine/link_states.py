"""Which links are on, asleep or down, and which changes a controller has yet to hear of."""

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints
from gnd_worker.engine.members import MembersOn
from gnd_worker.loads.occupancy import Occupancy
from gnd_worker.model.rules import OperatingRules
from gnd_worker.problem.layout import Layout
from gnd_worker.survival.check import links_up
from gnd_worker.survival.ends import ActiveEnds
from gnd_worker.survival.standby import LastChoice, Situation, Standby

LinkChanges = list[tuple[str, str]]
"""Link ids, each with its new state."""

# In the order in which a message's events are written: no link sleeps before its stand-in is on.
_DOWN, _ON, _ASLEEP, _STANDING_BY = range(4)
_NAMES = ("down", "on", "asleep", "standing by")
_UNANNOUNCED = -1


class _Saved(msgspec.Struct, omit_defaults=True):
    """Links are named by id, so that a network file may be edited."""

    announced_on: list[str] = []
    announced_down: list[str] = []
    unannounced: list[str] = []
    standby: list[str] = []
    on: list[str] = []
    look: LastChoice | None = None
    members: dict[str, tuple[int, float | None]] = {}
    """How many are on, and since when. Only with a hold."""


class LinkStates:
    """A link is on while it has load, is `always_on`, is a spare, or is held.

    Arrays are by resource.
    """

    def __init__(self, layout: Layout, rules: OperatingRules, announce: bool) -> None:
        self._layout, self._announce = layout, announce
        self._is_link = np.arange(len(layout.resource_ids)) < layout.link_count
        self._always_on = layout.always_on
        self._standby = Standby(layout, rules.survive) if rules.survive else None
        self._members = MembersOn(layout.link_count, rules.hold) if rules.hold else None
        self._announced = np.full(layout.link_count, _ASLEEP, np.int8)
        self._retired: dict[str, int] = {}
        """Links that the network no longer has, but that were last announced as on or down."""
        self._seen, self._time = b"", np.inf
        self._down, self._up = b"", self._is_link
        self.active = announce or self._standby is not None or self._members is not None
        """Whether `settle` has anything to do."""
        self.watches_ends = self._standby is not None and self._standby.watches_ends
        """Whether a message matters even if it lights, darkens, fails or drains no link."""
        self.ends = (
            self._standby.ends if self._standby else ActiveEnds(layout.graph, counting=False)
        )
        self.changed = False
        """Whether `save` has news."""

    def announce_again(self) -> None:
        """Forget what was announced, so that the next `settle` gives every link's state."""
        self._announced[:] = _UNANNOUNCED
        self.changed, self._seen = True, b""

    def set_time(self, now: float) -> None:
        if self._members:
            self._members.set_time(now)
            # Only the first tick changes what is stored, or one that sets the clock back.
            self.changed |= now < self._time
            self._time = now

    def held_idle(self, occupancy: Occupancy) -> Flags | None:
        """The links that are held on with no load, if there are any."""
        if self._members is None:
            return None
        idle = self._by_resource(self._members.held()) & (occupancy.loads() == 0)
        return idle if idle.any() else None

    def kept_on(self) -> Flags:
        """What is on whether or not it has load."""
        kept = self._always_on | self._standby.on if self._standby else self._always_on
        return kept | self._by_resource(self._members.counts > 0) if self._members else kept

    def lit(self, resources: Iterable[int]) -> LinkChanges:
        """For a reply that loads these resources, so that `on` is not later than the path."""
        if not (self._announce or self._members):
            return []
        links = sorted({int(r) for r in resources if r < len(self._announced)})
        if members := self._members:
            self.changed |= any([members.raise_to(link, 1) for link in links])  # noqa: C419
        return self._tell([link for link in links if self._announced[link] != _ON], _ON)

    def failed(self, down: Flags) -> LinkChanges:
        """For the reply that takes links down, before their requests have moved."""
        if not self._announce:
            return []
        gone = ~self._links_up(down)[: len(self._announced)] & (self._announced != _DOWN)
        return self._tell(np.flatnonzero(gone).tolist(), _DOWN)

    def settle(
        self, loads: Floats, down: Flags, drained: Flags, planned: Flags | None, sequence: int
    ) -> LinkChanges:
        """After a message's last reply, and at the start. Afterwards the links on survive.

        While nothing has changed it does nothing, so a caller may leave out such calls.
        """
        lit, up = (loads > 0) & self._is_link, self._links_up(down)
        if self._standby and self._standby.follow(Situation(lit, up, drained, planned), sequence):
            self.changed, self._seen = True, b""
        if self._members:
            spare = self._always_on | self._standby.on if self._standby else self._always_on
            needed, working = (
                flags[: len(self._announced)].astype(np.int32) for flags in (lit | spare, up)
            )
            if self._members.follow(needed, working).any():
                self.changed, self._seen = True, b""
        if not self._announce or self._seen == (seen := lit.tobytes() + self._down):
            return []
        states = self._codes(loads, down)
        states[states == _STANDING_BY] = _ON
        differs, events = states != self._announced, []
        for state in (_DOWN, _ON, _ASLEEP):
            links = np.flatnonzero(differs & (states == state))
            events += self._tell(links.tolist(), state)
        events += [(name, _NAMES[_ASLEEP]) for name in self._retired]
        self.changed |= bool(events)
        self._seen, self._retired = seen, {}
        return events

    def states(self, loads: Floats, down: Flags) -> list[str]:
        """By link: "on" (with load), "standing by" (on without), "asleep" or "down"."""
        return [_NAMES[code] for code in self._codes(loads, down).tolist()]

    def standby_cost(self, loads: Floats, down: Flags) -> float:
        """The fixed cost of the links that are on with no load."""
        if not (kept := self.kept_on()).any():
            return 0.0
        return self._layout.bill.standby_cost(loads, self._links_up(down), kept)

    def save(self) -> dict[str, Any] | None:
        """Ready for JSON; None if there is nothing to keep."""
        self.changed = False
        on, down = (
            self._names(self._announced == state)
            + [name for name, was in self._retired.items() if was == state]
            for state in (_ON, _DOWN)
        )
        saved = _Saved(on, down, self._names(self._announced == _UNANNOUNCED))
        if standby := self._standby:
            saved.standby, saved.on = self._names(standby.links), self._names(standby.on)
            saved.look = standby.look
        if self._members:
            saved.members = self._members.save(self._layout.resource_ids)
        fields: dict[str, Any] = msgspec.to_builtins(saved)
        return fields or None

    def restore(self, fields: Mapping[str, Any] | None) -> None:
        """Call it once the active requests are counted in `ends`."""
        saved = msgspec.convert(fields or {}, _Saved)
        for state, names in ((_ON, saved.announced_on), (_DOWN, saved.announced_down)):
            self._announced[self._flags(names)[: len(self._announced)]] = state
            self._retired |= {name: state for name in names if self._link(name) is None}
        self._announced[self._flags(saved.unannounced)[: len(self._announced)]] = _UNANNOUNCED
        self.ends.take_news()
        if self._members:
            known = {self._link(name): counted for name, counted in saved.members.items()}
            self._members.restore({k: v for k, v in known.items() if k is not None})
        if self._standby and saved.look:
            self._standby.look = saved.look
            self._standby.links, self._standby.on = map(self._flags, (saved.standby, saved.on))
        # Or a later run with --survive would take up a look that messages have since outdated.
        self.changed = self._standby is None and saved.look is not None
        self.changed |= self._members is None and bool(saved.members)

    def _codes(self, loads: Floats, down: Flags) -> Ints:
        idle = self.kept_on()
        codes = np.where(loads > 0, _ON, np.where(idle, _STANDING_BY, _ASLEEP)).astype(np.int32)
        codes[~self._links_up(down)] = _DOWN
        return codes[: len(self._announced)]

    def _by_resource(self, by_link: Flags) -> Flags:
        flags = self._is_link.copy()
        flags[: len(by_link)] = by_link
        return flags

    def _links_up(self, down: Flags) -> Flags:
        if down.tobytes() != self._down:
            self._down, self._up = down.tobytes(), links_up(self._layout.graph, ~down)
        return self._up

    def _tell(self, links: list[int], state: int) -> LinkChanges:
        if not self._announce:
            return []
        if links:
            self._announced[links] = state
            self.changed, self._seen = True, b""
        return [(self._layout.resource_ids[link], _NAMES[state]) for link in links]

    def _names(self, links: Flags) -> list[str]:
        return [self._layout.resource_ids[link] for link in np.flatnonzero(links).tolist()]

    def _link(self, name: str) -> int | None:
        index = self._layout.resource_index.get(name)
        return index if index is not None and index < self._layout.link_count else None

    def _flags(self, names: list[str]) -> Flags:
        flags = np.zeros(len(self._is_link), np.bool_)
        flags[[link for link in map(self._link, names) if link is not None]] = True
        return flags
