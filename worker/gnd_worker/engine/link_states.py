"""Which links are on, asleep or down, and which changes a controller has yet to hear of."""

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
import numpy as np

from gnd_worker.compiled.kernels import Flags, Ints, Longs
from gnd_worker.engine.members import MembersOn
from gnd_worker.loads.occupancy import Occupancy
from gnd_worker.survival.ends import ActiveEnds
from gnd_worker.survival.standby import LastChoice, Situation, Standby

LinkChanges = list[tuple[str, str, int | None]]
"""Link ids, each with its new state, and for a bundle the members that are on."""

# What was announced of a link is a count of members, or one of these.
_DOWN, _UNANNOUNCED = -1, -2


class _Saved(msgspec.Struct, omit_defaults=True):
    """Links are named by id, so that a network file may be edited."""

    announced_on: list[str] = []
    announced_down: list[str] = []
    unannounced: list[str] = []
    standby: list[str] = []
    on: list[str] = []
    look: LastChoice | None = None
    announced_members: dict[str, int] = {}
    """Of those announced as on with more than one."""
    members: dict[str, tuple[int, float | None]] = {}
    """How many are on, and since when. Only with a hold or a reserve."""


class LinkStates:
    """A member is on while the load or a failure needs it, it is `always_on`, or it is held.

    With `has_reserve`, the caller says what failures need. Arrays are by resource.
    """

    def __init__(self, occupancy: Occupancy, announce: bool, has_reserve: bool) -> None:
        layout, rules = occupancy.layout, occupancy.rules
        self._occupancy, self._layout, self._announce = occupancy, layout, announce
        self._standby = (
            Standby(layout, rules.survive) if rules.survive and not has_reserve else None
        )
        self._members = MembersOn(layout.bill.size, rules.hold)
        self.has_reserve = has_reserve
        self._remembers = has_reserve or rules.hold > 0
        """Whether the members on say more than the loads and the spares do."""
        self._announced = np.zeros(layout.link_count, np.int32)
        self._retired: dict[str, int] = {}
        """Links that the network no longer has, but that were last announced as on or down."""
        self._seen, self._time = b"", np.inf
        self.active = announce or self._standby is not None or self._remembers
        """Whether `settle` has anything to do."""
        self.watches_ends = self._standby is not None and self._standby.watches_ends
        """Whether a message matters even if it lights, darkens, fails or drains no link."""
        self.ends = self._standby.ends if self._standby else ActiveEnds(layout.graph, False)
        self.changed = False
        """Whether `save` has news."""

    def announce_again(self) -> None:
        """Forget what was announced, so that the next `settle` gives every link's state."""
        self._announced[:] = _UNANNOUNCED
        self.changed, self._seen = True, b""

    def set_time(self, now: float) -> None:
        if self._occupancy.rules.hold:
            self._members.set_time(now)
            # Only the first tick changes what is stored, or one that sets the clock back.
            self.changed |= now < self._time
            self._time, self._seen = now, b""

    def members_on(self) -> Ints:
        """Of anything else than a link, 1 while it has load."""
        occupancy = self._occupancy
        kept = np.minimum(
            self._members.counts if self._remembers else self._spares(), occupancy.working
        )
        return np.maximum(occupancy.members_loaded(), kept)

    def members_held(self) -> Ints:
        """Those that may not sleep, whether or not anything needs them."""
        members = self._members
        return np.maximum(members.counts * members.held(), self._spares())

    def held_idle(self) -> Flags | None:
        """The links that are held on with no load, if there are any."""
        if not self._occupancy.rules.hold:
            return None
        idle = self._members.held() & (self._occupancy.loads() == 0)
        return idle if idle.any() else None

    def lit(self, resources: Iterable[int]) -> LinkChanges:
        """For a reply that loads these resources, so that `on` is not later than the path."""
        if not (self._announce or self._remembers):
            return []
        links = sorted({int(r) for r in resources if r < len(self._announced)})
        on = np.maximum(self.members_on(), 1)
        for link in links if self._remembers else ():
            if self._members.raise_to(link, on.item(link)):
                self.changed, self._seen = True, b""
        return self._tell([link for link in links if self._announced[link] < on[link]], on)

    def failed(self) -> LinkChanges:
        """For the reply that takes links or members down, before their requests have moved."""
        working = self._occupancy.working[: len(self._announced)]
        most = np.where(self._occupancy.links_up[: len(working)], working, _DOWN)
        gone = (self._announced > most) | ((most == _DOWN) & (self._announced != _DOWN))
        return self._tell(np.flatnonzero(gone).tolist(), most)

    def settle(self, planned: Flags | None, reserved: Longs | None, sequence: int) -> LinkChanges:
        """After a message's last reply, and at the start. Afterwards the links on survive.

        While nothing has changed it does nothing, so a caller may leave out such calls.
        """
        occupancy, links = self._occupancy, len(self._announced)
        needed, up = occupancy.members_loaded(), occupancy.links_up
        needed[links:] = 0
        if self._standby:
            situation = Situation(needed > 0, up, occupancy.drained_flags(), planned)
            if self._standby.follow(situation, sequence):
                self.changed, self._seen = True, b""
        if reserved is not None:
            needed[:links] = np.maximum(needed[:links], reserved)
        if self._seen == (seen := needed.tobytes() + occupancy.working.tobytes()):
            return []
        has_switched = self._members.follow(
            np.maximum(needed, self._spares()), occupancy.working
        ).any()
        self.changed |= self._remembers and bool(has_switched)
        changes: LinkChanges = []
        if self._announce:
            counts = np.where(up, self._members.counts, _DOWN)[:links]
            differs, rises = counts != self._announced, counts > np.maximum(self._announced, 0)
            # No link sleeps before its stand-in is on.
            for group in (counts == _DOWN, rises, ~rises & (counts != _DOWN)):
                changes += self._tell(np.flatnonzero(differs & group).tolist(), counts)
            changes += [(name, "asleep", None) for name in self._retired]
            self.changed, self._retired = self.changed or bool(changes), {}
        self._seen = seen
        return changes

    def states(self) -> list[str]:
        """By link: "on" (with load), "standing by" (on without), "asleep" or "down"."""
        occupancy = self._occupancy
        tests = ~occupancy.links_up, occupancy.loads() > 0, self.members_on() > 0
        states = np.select(tests, ("down", "on", "standing by"), "asleep")
        return list(states[: len(self._announced)].tolist())

    def standby_cost(self) -> float:
        """The fixed cost of the members that are on beyond what the loads need."""
        return self._layout.bill.standby_cost(self.members_on(), self._occupancy.members_loaded())

    def save(self) -> dict[str, Any] | None:
        """Ready for JSON; None if there is nothing to keep."""
        self.changed, announced = False, self._announced
        on = self._names(announced > 0) + [name for name, was in self._retired.items() if was > 0]
        down = self._names(announced == _DOWN) + [
            name for name, was in self._retired.items() if was < 0
        ]
        saved = _Saved(on, down, self._names(announced == _UNANNOUNCED))
        counts = announced[announced > 1].tolist()
        saved.announced_members = dict(zip(self._names(announced > 1), counts, strict=True))
        if standby := self._standby:
            saved.standby, saved.on = self._names(standby.links), self._names(standby.on)
            saved.look = standby.look
        if self._remembers:
            saved.members = self._members.save(self._layout.resource_ids)
        fields: dict[str, Any] = msgspec.to_builtins(saved)
        return fields or None

    def restore(self, fields: Mapping[str, Any] | None) -> None:
        """Call it once the active requests are counted in `ends`."""
        saved = msgspec.convert(fields or {}, _Saved)
        announced = dict.fromkeys(saved.announced_on, 1) | saved.announced_members
        announced |= dict.fromkeys(saved.announced_down, _DOWN)
        for name, count in (announced | dict.fromkeys(saved.unannounced, _UNANNOUNCED)).items():
            if (link := self._link(name)) is not None:
                self._announced[link] = count
            elif count != _UNANNOUNCED:
                self._retired[name] = count
        self.ends.take_news()
        known = {self._link(name): counted for name, counted in saved.members.items()}
        self._members.restore({k: v for k, v in known.items() if k is not None})
        if self._standby and saved.look:
            self._standby.look = saved.look
            self._standby.links, self._standby.on = map(self._flags, (saved.standby, saved.on))
        # Or a later run with those rules would take up what messages have since outdated.
        self.changed = self._standby is None and saved.look is not None
        self.changed |= not self._remembers and bool(saved.members)

    def _spares(self) -> Ints:
        kept = self._layout.always_on * self._occupancy.working
        return np.maximum(kept, self._standby.on) if self._standby else kept

    def _tell(self, links: list[int], counts: Ints) -> LinkChanges:
        if not (self._announce and links):
            return []
        self._announced[links] = counts[links]
        self.changed, self._seen = True, b""
        names, members = self._layout.resource_ids, self._layout.bill.members
        return [
            (
                names[link],
                "on" if n > 0 else "down" if n else "asleep",
                max(n, 0) if members[link] > 1 else None,
            )
            for link, n in zip(links, counts[links].tolist(), strict=True)
        ]

    def _names(self, links: Flags) -> list[str]:
        return [self._layout.resource_ids[link] for link in np.flatnonzero(links).tolist()]

    def _link(self, name: str) -> int | None:
        index = self._layout.resource_index.get(name)
        return index if index is not None and index < self._layout.link_count else None

    def _flags(self, names: list[str]) -> Flags:
        flags = np.zeros(self._layout.bill.size, np.bool_)
        flags[[link for link in map(self._link, names) if link is not None]] = True
        return flags
