"""Keeping the reserve after every message, and now and then seeking a cheaper one."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import msgspec

from gnd_worker.engine.ledger.ledger import Ledger
from gnd_worker.engine.records import ActiveRequest, Change
from gnd_worker.engine.rules.moves import Moves
from gnd_worker.engine.rules.placing import Placer
from gnd_worker.engine.writing.writer import Writer
from gnd_worker.model.errors import Rejection
from gnd_worker.model.replies import MoveReason
from gnd_worker.model.rules import OperatingRules, Survive
from gnd_worker.problem.layout import Layout
from gnd_worker.reserve.book import SLOT
from gnd_worker.reserve.columns import is_within_limits
from gnd_worker.reserve.design import Design
from gnd_worker.reserve.reserve import Reserve


class RoundTuning(NamedTuple):
    """Work is in nodes, arcs and columns visited.

    On the cases of benchmarks/safe.py, `price_step` took 1% off ovh's watts, and twice the
    `searches_a_reply` gained nothing. The rest is not tuned.
    """

    searches_a_reply: int = 130
    """The work that each reply earns, in searches of the whole network."""
    most_work: int = 45_000_000
    """Of one round: under half a second."""
    least_work: int = 2_000_000
    turnovers: float = 2.0
    """Without ticks, a round comes after so many replies for each active request."""
    turnovers_at_tick: float = 0.25
    """A tick needs fewer. Traffic that is resized step by step is whole just then."""
    shortest_gap: int = 16
    longest_rest: int = 2
    """While rounds gain nothing, their work is halved up to so many times."""
    saved_turnovers: int = 10
    """Credit for moves is saved up for so many arrivals for each active request."""
    most_moves: int = 400
    """Of one round."""
    move_price: float = 0.01
    """The least that a move must save, as a share of a typical request's cost."""
    price_step: float = 1.5
    """That rises by this factor after a round that has used up the credit, and else falls."""
    most_price_steps: int = 12
    shortened: int = 16
    """How many overlong routes a round tries to move."""


_ROUNDS = RoundTuning()


class Rounds(msgspec.Struct):
    """It is stored as it is."""

    setting: str = ""
    """The network and the rules that the stored records hold for."""
    number: int = 0
    sequence: int = 0
    active: int = 0
    """At the latest round."""
    arrivals: int = 0
    """Those that have earned credit."""
    credit: float = 0.0
    price_steps: int = 0
    rest: int = 0
    without_room: int = 0
    """How many detours were left without room."""
    paid_until: int = 0
    """The sequence number up to which the searches between rounds have used the replies' work."""


def needs_reserve(layout: Layout, rules: OperatingRules, moves_requests: bool) -> bool:
    """Without `--reserve` its detours take no room, and it serves as a planner."""
    plans = moves_requests and rules.max_stretch is not None and is_within_limits(layout, rules)
    return rules.reserve or rules.survive == Survive.GROUP or plans


class ReserveKeeper:
    def __init__(
        self, reserve: Reserve, ledger: Ledger, placer: Placer, moves: Moves, writer: Writer
    ) -> None:
        self.reserve, self.rounds = reserve, Rounds()
        self._ledger, self._placer, self._moves, self._writer = ledger, placer, moves, writer
        self._occupancy, self._may_move = ledger.occupancy, placer.policy.moves_requests
        graph = reserve.layout.graph
        self._work_a_reply = _ROUNDS.searches_a_reply * (
            1 + len(graph.node_resource) + 2 * len(graph.out_node)
        )
        ledger.touched, placer.follows_bill = {}, self._may_move
        self.follow_outages()

    @property
    def next_turn(self) -> int:
        return (
            self.rounds.sequence
            + _ROUNDS.shortest_gap
            + int(_ROUNDS.turnovers * self.rounds.active)
        )

    def follow_outages(self) -> None:
        self.reserve.set_outages(self._occupancy.working, self._occupancy.drained_flags())

    def follow_ledger(self) -> None:
        touched = self._ledger.touched
        for slot, active in sorted(touched.items()) if touched else ():
            if active:
                self._put(active)
            else:
                self.reserve.remove(slot)
        self._ledger.touched = {}

    def mend(self) -> None:
        """Afterwards each request has a detour for each failure, wherever there is room for one."""
        self.follow_ledger()
        for slot, place in self.reserve.mend():
            active = self._ledger.read(slot)
            oracle = None if active.lost else self._placer.oracle(active.request, active.task)
            self.reserve.find_by_oracle(slot, place, oracle)

    def take_turn(self, *, at_tick: bool) -> None:
        """The reserve has been mended."""
        rounds, sequence, reserve = self.rounds, self._writer.sequence, self.reserve
        since = sequence - rounds.sequence
        gap = _ROUNDS.shortest_gap + _ROUNDS.turnovers_at_tick * rounds.active
        is_due = sequence >= self.next_turn or (at_tick and since >= gap)
        lacks_room = reserve.without_room > (0 if is_due else rounds.without_room)
        if lacks_room and sequence >= rounds.paid_until:
            design = self._design(self._may_move * _ROUNDS.shortened, 0.0)
            design.cover(_ROUNDS.most_work // 4)
            self._carry_out(design, "reserve")
            self._pay_for(design)
        rounds.without_room = reserve.without_room
        if is_due:
            self._improve(
                min(max(self._work_a_reply * since, _ROUNDS.least_work), _ROUNDS.most_work)
            )
        elif sequence >= rounds.paid_until and (woken := reserve.waking()):
            design = self._saving_design()
            design.offset(woken, _ROUNDS.most_work // 8)
            rounds.credit -= self._carry_out(design, "saving")
            self._pay_for(design)

    def restore(self, setting: str, rounds: bytes | None, records: Mapping[str, bytes]) -> None:
        """Detours for another network file or other rules are sought anew."""
        self.follow_outages()
        stored = msgspec.json.decode(rounds, type=Rounds) if rounds else Rounds()
        is_same = stored.setting == setting
        self.rounds = stored if is_same else Rounds(setting, arrivals=self._occupancy.arrivals)
        for slot in self._ledger.active.slots_after(0, len(self._ledger.active)).tolist():
            active = self._ledger.read(slot)
            if is_same:
                self.reserve.restore(slot, active.task, active.can_move, records[str(slot)])
            else:
                self._put(active)

    def _improve(self, work: int) -> None:
        rounds, occupancy, ledger = self.rounds, self._occupancy, self._ledger
        active = occupancy.active_requests
        for slot in self._moves.overlong()[-_ROUNDS.shortened :].tolist():
            self._moves.shorten(ledger.read(slot))
        self.mend()
        design = self._saving_design()
        gain = design.improve(work >> rounds.rest) if active else 0
        rounds.credit -= self._carry_out(design, "saving")
        earned = occupancy.rules.move_budget * (self._writer.sequence - rounds.sequence)
        if self._may_move and rounds.credit < earned / 4:
            rounds.price_steps = min(rounds.price_steps + 1, _ROUNDS.most_price_steps)
        elif rounds.credit > earned:
            rounds.price_steps = max(rounds.price_steps - 1, 0)
        rounds.rest = 0 if gain else min(rounds.rest + 1, _ROUNDS.longest_rest)
        rounds.sequence, rounds.active = self._writer.sequence, active

    def _saving_design(self) -> Design:
        """Each new request or resize has earned the move budget."""
        rounds, occupancy, active = self.rounds, self._occupancy, self._occupancy.active_requests
        budget = occupancy.rules.move_budget * self._may_move
        earned = rounds.credit + budget * (occupancy.arrivals - rounds.arrivals)
        rounds.credit = min(earned, 1 + budget * max(_ROUNDS.saved_turnovers * active, 1500))
        rounds.arrivals = occupancy.arrivals
        share = _ROUNDS.move_price * _ROUNDS.price_step**rounds.price_steps
        return self._design(
            min(int(rounds.credit), _ROUNDS.most_moves), share * occupancy.cost / max(active, 1)
        )

    def _pay_for(self, design: Design) -> None:
        saved_up = self._writer.sequence - _ROUNDS.most_work // self._work_a_reply
        self.rounds.paid_until = (
            max(self.rounds.paid_until, saved_up) + design.work // self._work_a_reply
        )

    def _design(self, most_moves: int, move_price: float) -> Design:
        self.rounds.number += 1
        return Design(
            self.reserve, self._occupancy.loads(), self.rounds.number, most_moves, move_price
        )

    def _carry_out(self, design: Design, reason: MoveReason) -> int:
        """All are lifted first, so that no link is fuller on the way than before or after."""
        ledger, placer, rows = self._ledger, self._placer, design.moved_rows().tolist()
        moving = [ledger.read(self.reserve.rows().item(row, SLOT)) for row in rows]
        with suppress(Rejection):
            places = []
            for row, active in zip(rows, moving, strict=True):
                decision = placer.as_it_is(active.task, self.reserve.placement_of(row, active.task))
                places.append(placer.checked(active.request, active.task, decision))
            for active in moving:
                ledger.park(active)
            for active, decision in zip(moving, places, strict=True):
                self._writer.tell(Change("rerouted", *ledger.place(active, decision), True, reason))
            ledger.touched = {}
            return len(moving)
        for active in moving:
            self._put(active)
        self.mend()
        return 0

    def _put(self, active: ActiveRequest) -> None:
        self.reserve.put(
            active.slot, active.task, active.placement, active.footprint, active.can_move
        )
