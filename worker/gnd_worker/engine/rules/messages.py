"""One message: which rule answers it, and then all that follows from it."""

from collections.abc import Callable, Mapping

from gnd_worker.engine.ledger.ledger import Ledger
from gnd_worker.engine.link_states import LinkStates
from gnd_worker.engine.reading.intake import read_request, read_tick
from gnd_worker.engine.reading.parsing import ParsedMessage
from gnd_worker.engine.records import Change
from gnd_worker.engine.rules.evacuation import Evacuator
from gnd_worker.engine.rules.moves import Moves
from gnd_worker.engine.rules.placing import Placer
from gnd_worker.engine.rules.requests import RequestRules
from gnd_worker.engine.rules.reserving import ReserveKeeper
from gnd_worker.engine.rules.ticks import TickRule
from gnd_worker.engine.writing.writer import Writer
from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import quoted
from gnd_worker.model.requests import LinkRequest, ReleaseRequest, Request, ResizeRequest
from gnd_worker.policies.contract import Policy
from gnd_worker.problem.kinds.custom import CustomOracle
from gnd_worker.reserve.reserve import Reserve


class Rules:
    """After a message's own reply come, in this order: the moves that it forces, those that
    relieve overloaded links, the policy's turn or the reserve's, and the links that wake or sleep.
    """

    def __init__(
        self,
        policy: Policy,
        ledger: Ledger,
        writer: Writer,
        links: LinkStates,
        oracles: Mapping[str, CustomOracle],
        bills: Callable[[], tuple[float, float]],
    ) -> None:
        self._policy, self._ledger, self._writer, self._links = policy, ledger, writer, links
        self._custom_kinds, placer = oracles.keys(), Placer(policy, ledger, writer, links, oracles)
        self._requests = RequestRules(ledger, placer)
        self.moves = Moves(ledger, placer, writer)
        reserve = (
            Reserve(ledger.layout, ledger.occupancy.rules, placer.stretch)
            if links.has_reserve
            else None
        )
        self.keeper = (
            ReserveKeeper(reserve, ledger, placer, self.moves, writer) if reserve else None
        )
        self._plans = not placer.follows_bill
        self.evacuator = Evacuator(ledger, placer, self.moves, reserve)
        self.ticks = TickRule(ledger, bills)

    @property
    def busy(self) -> bool:
        """Whether the latest message has replies still to come."""
        return self.evacuator.progress is not None or self.ticks.clock.is_expiring

    @property
    def next_turn(self) -> int:
        """A run must stop at this sequence number, and call `conclude`."""
        turns = [self._policy.next_turn] * self._plans + (
            [self.keeper.next_turn] if self.keeper else []
        )
        return min(self.moves.next_relief, *turns)

    def answer(self, message: ParsedMessage) -> None:
        """Reply to a message. It may leave an evacuation under way."""
        writer, registry = self._writer, self._ledger.registry
        known = registry.find(message.id)
        if known and registry.says_the_same(known[1], message):
            writer.repeat(known[1], message)
            return
        try:
            if known:
                cause = f"the id {quoted(message.id)} was used for another request"
                raise Rejection("id_conflict", f"{cause}; give this one a new id")
            own, *later = self._serve(read_request(message, self._custom_kinds))
        except Rejection as rejection:
            own, later = Change("rejected", rejection=rejection), []
        is_dry_run = message.fields.get("dry_run") is True
        if own.status in ("quoted", "rejected") and (is_dry_run or known):
            writer.answer_in_passing(own, message, counts=not is_dry_run)
        else:
            writer.answer(own, message)
        for change in later:
            writer.tell(change)
        if own.status == "assigned" and own.active and message.fields.get("start_on"):
            self.moves.shorten(own.active)
        if own.link:
            writer.announce(self._links.failed())
        if is_dry_run and self._ledger.touched:
            self._ledger.touched = {}
        if not is_dry_run and not self.evacuator.progress:
            self.moves.note_overload()
            self.conclude(links_changed=own.link is not None)

    def tick(self, message: ParsedMessage) -> None:
        """It may leave leases still to expire. Raises `UnreadableError`."""
        has_moved = self.ticks.tick(read_tick(message), self._writer.sequence)
        self._writer.answers.ticks += 1
        self._writer.answers.consumed += 1
        if has_moved:
            self.follow_clock()
            self.go_on(by_rule=False)

    def follow_clock(self) -> None:
        """After a tick, and after a restart."""
        if (now := self.ticks.clock.now) is not None:
            self._writer.set_time(now, on_replies=self.ticks.clock.is_expiring)
            self._links.set_time(now)

    def go_on(self, *, by_rule: bool) -> None:
        """While `busy`: take a step if `by_rule`, and conclude if no more are left."""
        clock, evacuator = self.ticks.clock, self.evacuator
        step = self.ticks.expire_next if clock.is_expiring else evacuator.next
        if by_rule and (change := step()):
            self._writer.tell(change)
        if self.keeper:
            self.keeper.follow_ledger()
        if not clock.is_expiring:
            evacuator.skip_finished_steps()
            if not evacuator.progress:
                self.conclude(links_changed=True)
                evacuator.raise_oracle_error()
        elif not self.ticks.due():
            clock.is_expiring = False
            self.conclude(at_tick=True)
            self._writer.reply_time = None

    def conclude(self, *, links_changed: bool = False, at_tick: bool = False) -> None:
        """Whatever is due once a message has had its replies."""
        keeper = self.keeper
        if keeper:
            keeper.follow_ledger()
            keeper.reserve.set_members(self._links.members_on(), self._links.members_held())
            if links_changed:
                keeper.follow_outages()
                keeper.reserve.forget_spoilt()
            if at_tick:
                keeper.reserve.retry()
            keeper.mend()
        if links_changed or self._writer.sequence >= self.moves.next_relief:
            self.moves.relieve()
        if self._plans and (links_changed or self._writer.sequence >= self._policy.next_turn):
            self._policy.take_turn(self.moves, links_changed=links_changed)
        if keeper:
            if self._ledger.touched:
                keeper.mend()
            keeper.take_turn(at_tick=at_tick)
        self.settle_links()

    def start(self) -> None:
        """Bring the links up to any change of the settings or the network."""
        if self.keeper:
            self.keeper.reserve.set_members(self._links.members_on(), self._links.members_held())
            if not self.busy:
                self.keeper.mend()
        if not self.busy:
            self.settle_links()

    def settle_links(self) -> None:
        links, reserve = self._links, self.keeper.reserve if self.keeper else None
        if links.active:
            needed = reserve.needed if reserve else None
            self._writer.announce(
                links.settle(self._policy.planned(), needed, self._writer.sequence)
            )
        if reserve:
            reserve.set_members(links.members_on(), links.members_held())

    def _serve(self, request: Request) -> list[Change]:
        match request:
            case ReleaseRequest():
                return self._requests.release(request)
            case ResizeRequest():
                return self._requests.resize(request, self._writer.sequence + 1)
            case LinkRequest():
                return self.evacuator.begin(request)
            case _:
                return self._requests.assign(request, self._writer.sequence + 1)
