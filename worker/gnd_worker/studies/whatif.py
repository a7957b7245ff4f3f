"""What a failure or a drain would do. The real engine answers it, on a trial copy of the state."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import NamedTuple
from uuid import uuid4

import msgspec
import numpy as np

from gnd_worker.compiled.kernels import Flags, Ints
from gnd_worker.engine.responder import Responder
from gnd_worker.model.errors import InputError
from gnd_worker.model.replies import Reply
from gnd_worker.relaxation.stretch import only_ways
from gnd_worker.state.store import FIRST_FINISHED_SLOT, Entry, MemoryStore, Store

_PAGE = 10_000
# The reasons of the moves that an outage forces. A failure's have none.
_FORCED = (None, "drain", "capacity")


class TrialStore(MemoryStore):
    """Starts with another store's active requests and values, and keeps all changes to itself.

    Finished requests decide nothing, and reading them would be most of a trial's work.
    """

    def __init__(self, base: Store) -> None:
        super().__init__()
        self._base = base
        self._changed: dict[int, Entry | None] = {}
        self.write_values(base.read_values())

    def get_each(self, slots: Sequence[int]) -> list[Entry | None]:
        unchanged = [s for s in slots if s < FIRST_FINISHED_SLOT and s not in self._changed]
        inherited = dict(zip(unchanged, self._base.get_each(unchanged), strict=True))
        return [self._changed.get(slot) or inherited.get(slot) for slot in slots]

    def put_each(self, slots: Sequence[int], entries: Sequence[Entry]) -> None:
        self._changed.update(zip(slots, entries, strict=True))

    def delete_each(self, slots: Sequence[int]) -> None:
        self._changed.update(dict.fromkeys(slots))

    def scan(self, after: int, limit: int) -> list[tuple[int, Entry]]:
        changed = sorted(self._changed)
        while True:
            page = [item for item in self._base.scan(after, limit) if item[0] < FIRST_FINISHED_SLOT]
            # Past the page's last slot the base may hold more, so changes there must wait.
            end = bisect_right(changed, page[-1][0]) if page else len(changed)
            later = changed[bisect_right(changed, after) : end]
            merged = {**dict(page), **{slot: self._changed[slot] for slot in later}}
            found = sorted((slot, entry) for slot, entry in merged.items() if entry)
            if found or not page:
                return found[:limit]
            after = page[-1][0]


class Outage(NamedTuple):
    """A `link` request's name: a link or resource, `node:NAME` or `group:NAME`."""

    name: str
    drain: bool = False
    one_member: bool = False
    """Of a bundle, only one member fails: one that is on."""


class Totals(NamedTuple):
    """A network's totals at one moment."""

    active_requests: int
    cost: float
    standby_cost: float
    peak_utilisation: float | None
    busiest: str | None
    """The resource at that utilisation."""

    @property
    def bill(self) -> float:
        return self.cost + self.standby_cost


class Impact(NamedTuple):
    """The ids of the requests concerned, in the order of their first new replies."""

    outages: tuple[Outage, ...]
    moved: list[str]
    """One that moves and is then dropped counts only as dropped."""
    dropped: list[str]
    unprotected: list[str]
    """Those moved that had a backup path, and are left without."""
    stayed: list[str]
    """Those on something drained that have no other place."""
    woken: list[str]
    """The links that had to wake, or add members, to carry the requests that had to move."""
    after: Totals

    @property
    def harm(self) -> tuple[float, ...]:
        """The greater, the worse."""
        lost = len(self.dropped), len(self.stayed), len(self.unprotected)
        return (*lost, self.after.peak_utilisation or 0.0, self.after.bill, len(self.moved))


class Trial(NamedTuple):
    """An impact, with the network and the replies as they would then be."""

    impact: Impact
    responder: Responder
    replies: dict[str, Reply]
    kept_asleep: Flags
    """By resource: what was not let wake. The trial's engine takes it to be down."""


class WhatIf:
    """Requests go to `responder`. Trials start from its state, and never change it."""

    def __init__(
        self, open_responder: Callable[[Store], Responder], store: Store, *, may_wake: bool = True
    ) -> None:
        self._open, self._store, self._may_wake = open_responder, store, may_wake
        self.responder = open_responder(store)

    def trial(
        self, outages: Sequence[Outage], progress: Callable[[int], None] = lambda replies: None
    ) -> Trial:
        """Send one `link` request for each, in order. Raises `InputError` for an unknown name."""
        self.responder.save()
        responder = self._open(TrialStore(self._store))
        on, was_down = self.responder.members_on(), self.responder.down()
        if not self._may_wake:
            responder.forbid_waking()
        kept_asleep = responder.down() & ~was_down
        replies: dict[str, Reply] = {}
        carriers: set[str] = set()
        for outage in outages:
            members_up = None
            if outage.one_member:
                link = responder.layout.resource_index[outage.name]
                members_up = max(responder.members_up().item(link) - 1, 0)
                on[link] = max(on[link] - 1, 0)
            messages = [_link_request(outage, members_up)]
            while messages or responder.busy:
                answers = responder.answer(messages)
                for origin, text in zip(answers.origins, answers.replies, strict=True):
                    reply = Reply.model_validate_json(text)
                    if origin < 0:
                        replies[reply.id] = reply
                        carriers.update((reply.reason in _FORCED and reply.resources) or ())
                    elif reply.error:
                        raise InputError(reply.error.message)
                messages = messages[answers.consumed :]
                progress(len(replies))
        moved = [name for name, reply in replies.items() if reply.status == "rerouted"]
        dropped = [name for name, reply in replies.items() if reply.status == "dropped"]
        unprotected = [
            name for name in moved if not replies[name].backup and self.reply_now(name).backup
        ]
        stayed, woken = _on_drained(responder), _woken(responder, on, carriers)
        impact = Impact(
            tuple(outages), moved, dropped, unprotected, stayed, woken, totals_of(responder)
        )
        return Trial(impact, responder, replies, kept_asleep)

    def each_link(
        self, first: Sequence[Outage] = (), progress: Callable[[float], None] = lambda share: None
    ) -> list[Impact]:
        """Each link that is up fails in turn, after `first`. The worst comes first.

        On a network without links, each resource does. Under a reserve, a bundle that is the only
        way to a site loses one member instead.
        """
        layout, start = self.responder.layout, self.trial(first)
        down = start.responder.down() & ~start.kept_asleep
        in_part = (self.responder.members_up() > 1) & self.responder.rules.reserve
        if in_part.any():
            in_part &= only_ways(layout.graph, ~down)
        links = np.flatnonzero(~down[: layout.link_count or None]).tolist()
        impacts = []
        for link in links:
            outage = Outage(layout.resource_ids[link], one_member=bool(in_part[link]))
            impacts.append(self.trial([*first, outage]).impact)
            progress(len(impacts) / len(links))
        return sorted(impacts, key=lambda impact: impact.harm, reverse=True)

    def reply_now(self, request_id: str) -> Reply:
        """Where an active request is without any outage."""
        return Reply.model_validate_json(self.responder.current_reply(request_id) or b"")


def totals_of(responder: Responder) -> Totals:
    summary, busiest = responder.summary(), None
    if summary.peak_utilisation:
        busiest = responder.layout.resource_ids[int(responder.utilisation().argmax())]
    return Totals(
        summary.active_requests,
        summary.cost,
        summary.standby_cost,
        summary.peak_utilisation,
        busiest,
    )


def _woken(responder: Responder, on_before: Ints, carriers: set[str]) -> list[str]:
    """By the whole capacity: a member that only restores the utilisation limit can come later."""
    layout = responder.layout
    members_filled = responder.utilisation() * responder.members_on()
    is_short = (on_before == 0) | (members_filled > on_before * (1 + 1e-9))
    names = (layout.resource_ids[link] for link in np.flatnonzero(is_short[: layout.link_count]))
    return [name for name in names if name in carriers]


def _link_request(outage: Outage, members_up: int | None) -> bytes:
    """Its id decides nothing, but must be none of the recording's."""
    action: dict[str, object] = {"drain": True} if outage.drain else {"up": False}
    if members_up:
        action = {"members_up": members_up}
    return msgspec.json.encode({"id": uuid4().hex, "kind": "link", "link": outage.name, **action})


def _on_drained(responder: Responder) -> list[str]:
    by_slot: dict[int, str] = {}
    for resource in np.flatnonzero(responder.drained()).tolist():
        after = 0
        while page := responder.requests_on(responder.layout.resource_ids[resource], after, _PAGE):
            by_slot.update(page)
            after = page[-1][0]
    return [by_slot[slot] for slot in sorted(by_slot)]
