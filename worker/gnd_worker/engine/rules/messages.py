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
from gnd_worker.engine.rules.ticks import TickRule
from gnd_worker.engine.writing.writer import Writer
from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import quoted
from gnd_worker.model.requests import LinkRequest, ReleaseRequest, Request, ResizeRequest
from gnd_worker.policies.contract import Policy
from gnd_worker.problem.kinds.custom import CustomOracle


class Rules:
    """After a message's own reply come, in this order: the moves that it forces, those that
    relieve overloaded links, the policy's turn, and the links that wake or sleep.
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
        self.evacuator = Evacuator(ledger, placer, self.moves)
        self.ticks = TickRule(ledger, bills)

    @property
    def busy(self) -> bool:
        """Whether the latest message has replies still to come."""
        return self.evacuator.progress is not None or self.ticks.clock.is_expiring

    @property
    def next_turn(self) -> int:
        """A run must stop at this sequence number, and call `conclude`."""
        return min(self._policy.next_turn, self.moves.next_relief)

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
        if own.link:
            writer.announce(self._links.failed(self._ledger.occupancy.down_flags()))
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
        if not clock.is_expiring:
            evacuator.skip_finished_steps()
            if not evacuator.progress:
                self.conclude(links_changed=True)
                evacuator.raise_oracle_error()
        elif not self.ticks.due():
            clock.is_expiring = False
            self.conclude()
            self._writer.reply_time = None

    def conclude(self, *, links_changed: bool = False) -> None:
        """Whatever is due once a message has had its replies."""
        if links_changed or self._writer.sequence >= self.moves.next_relief:
            self.moves.relieve()
        if links_changed or self._writer.sequence >= self._policy.next_turn:
            self._policy.take_turn(self.moves, links_changed=links_changed)
        self.settle_links()

    def settle_links(self) -> None:
        occupancy = self._ledger.occupancy
        if self._links.active:
            flags = occupancy.down_flags(), occupancy.drained_flags(), self._policy.planned()
            self._writer.announce(
                self._links.settle(occupancy.loads(), *flags, self._writer.sequence)
            )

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
