"""One message: its own reply, and then all that follows from it."""

from collections.abc import Mapping

from gnd_worker.engine.intake import read_request
from gnd_worker.engine.lifecycle.active_request import ActiveRequest, is_set
from gnd_worker.engine.lifecycle.evacuation import Evacuator
from gnd_worker.engine.lifecycle.moves import Moves
from gnd_worker.engine.lifecycle.placements import Placements
from gnd_worker.engine.lifecycle.resizing import resize
from gnd_worker.engine.parsing import ParsedMessage
from gnd_worker.engine.reply_text import (
    as_duplicate,
    decode_reply,
    encode_reply,
    error_fields,
    metadata_field,
)
from gnd_worker.loads.load_state import ARRIVALS
from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import quoted
from gnd_worker.model.requests import (
    Assignable,
    LinkRequest,
    ReleaseRequest,
    Request,
    ResizeRequest,
)
from gnd_worker.problem.names import Names
from gnd_worker.problem.resolve import resolve
from gnd_worker.state.store import FIRST_FINISHED_SLOT


class Lifecycle:
    """After a message's own reply come, in this order: the moves that it forces, those that
    relieve overloaded links, the policy's turn, and the links that wake or sleep.
    """

    def __init__(self, placements: Placements) -> None:
        self._placements, self._allocator = placements, placements.allocator
        self._registry, self._replies = placements.registry, placements.replies
        self._names = Names(placements.layout)
        self.moves = Moves(placements)
        self.evacuator = Evacuator(placements, self.moves)

    @property
    def next_turn(self) -> int:
        """The fast lane must stop at this sequence number, and call `conclude`."""
        return min(self._placements.policy.next_turn, self.moves.next_relief)

    def answer(self, parsed: ParsedMessage) -> None:
        """Reply to the message at `answers.consumed`. It may leave an evacuation under way."""
        answers = self._replies.answers
        known = self._registry.find(parsed.id)
        if known and self._placements.says_the_same(known[1], parsed):
            reply = as_duplicate(known[1][2])
            answers.add(answers.consumed, parsed.id, reply, parsed.kind, "duplicate")
            return
        metadata = metadata_field(parsed.fields.get("metadata"))
        is_dry_run = parsed.fields.get("dry_run") is True
        try:
            if known:
                cause = f"the id {quoted(parsed.id)} was used for another request"
                raise Rejection("id_conflict", f"{cause}; give this one a new id")
            request = read_request(parsed, self._placements.oracles)
            self._serve(request, parsed, metadata)
        except Rejection as rejection:
            answers.errors[rejection.code] += 1
            reply = self._replies.text(parsed.id, "rejected", error_fields(rejection) | metadata)
            if is_dry_run:
                answers.add(answers.consumed, parsed.id, reply, parsed.kind, "rejected")
            elif known:
                self._replies.send_own(parsed.id, reply, parsed.kind, "rejected")
            else:
                self._send_last(parsed, reply, "rejected")
            request = None
        if not is_dry_run and not self.evacuator.progress:
            self.moves.note_overload()
            self.conclude(links_changed=isinstance(request, LinkRequest))

    def evacuate_next(self) -> None:
        """One step of the evacuation that is under way."""
        self.evacuator.next()
        if not self.evacuator.progress:
            self.conclude(links_changed=True)
            self.evacuator.raise_oracle_error()

    def conclude(self, *, links_changed: bool = False) -> None:
        """Whatever is due once a message has had its replies."""
        policy = self._placements.policy
        if links_changed or self._replies.sequence >= self.moves.next_relief:
            self.moves.relieve()
        if links_changed or self._replies.sequence >= policy.next_turn:
            policy.take_turn(self.moves, links_changed=links_changed)
        self.settle_links()

    def settle_links(self) -> None:
        links, allocator = self._placements.links, self._allocator
        if links.active:
            self._replies.answers.link_events += links.settle(
                allocator.loads(),
                allocator.down_flags(),
                allocator.drained_flags(),
                self._placements.policy.planned(),
                self._replies.sequence,
            )

    def _serve(self, request: Request, parsed: ParsedMessage, metadata: dict[str, object]) -> None:
        """Raises `Rejection` only before it has changed anything."""
        if isinstance(request, ReleaseRequest):
            self._release(request, parsed, metadata)
        elif isinstance(request, ResizeRequest):
            self._resize(request, parsed, metadata)
        elif isinstance(request, LinkRequest):
            self._switch(request, parsed, metadata)
        else:
            self._assign(request, parsed, metadata)

    def _assign(
        self, request: Assignable, parsed: ParsedMessage, metadata: dict[str, object]
    ) -> None:
        placements, allocator, replies = self._placements, self._allocator, self._replies
        is_dry_run = is_set(request, "dry_run")
        try:
            offer = placements.offer(
                placements.oracle(request, resolve(request, self._names)), request
            )
        except Rejection as rejection:
            if rejection.code == "no_capacity" and not is_dry_run:
                allocator.withdraw_proof("a capacity refused a request")
            raise

        def reply(status: str, marginal_cost: float) -> bytes:
            fields = {**offer.fields, "marginal_cost": marginal_cost, **metadata}
            return replies.text(parsed.id, status, fields)

        if is_dry_run:
            quote = reply("quoted", allocator.quote(offer.decision.footprint))
            replies.answers.add(replies.answers.consumed, parsed.id, quote, parsed.kind, "quoted")
            return
        assigned = reply("assigned", allocator.apply(offer.decision))
        allocator.state.tally[ARRIVALS] += 1
        replies.send_own(parsed.id, assigned, parsed.kind, "assigned")
        placements.add((parsed.id, parsed.body, assigned), offer)

    def _release(
        self, request: ReleaseRequest, parsed: ParsedMessage, metadata: dict[str, object]
    ) -> None:
        active = self._active(request.request, "release", "released")
        self._allocator.withdraw_proof("a request was released")
        refund = {"marginal_cost": self._allocator.unload(active.footprint)}
        self._placements.count(active.task, -1)
        place = active.reply.place_fields()
        last = self._replies.text(active.entry[0], "released", place | refund | active.metadata)
        self._placements.finish(active, last)
        self._send_about(active, parsed, "released", place, refund | (metadata or active.metadata))

    def _resize(
        self, request: ResizeRequest, parsed: ParsedMessage, metadata: dict[str, object]
    ) -> None:
        active = self._active(request.request, "resize", "resized")
        try:
            marginal_cost, offer = resize(self._placements, active, request.demand)
        except Rejection:
            metadata.update(metadata or active.metadata)
            raise
        self._allocator.state.tally[ARRIVALS] += 1
        place = (
            decode_reply(encode_reply({"status": "", **offer.fields})) if offer else active.reply
        )
        tail = {"marginal_cost": marginal_cost, **(metadata or active.metadata)}
        self._send_about(active, parsed, "resized", place.place_fields(), tail)
        if offer:
            self._replies.wake(offer.decision.footprint)
            self._placements.reroute(active, offer, 0.0, "capacity")

    def _switch(
        self, request: LinkRequest, parsed: ParsedMessage, metadata: dict[str, object]
    ) -> None:
        self.evacuator.begin(request)
        change = {"drain": True} if request.drain else {"up": request.up}
        fields = {"link": request.link, **change, "marginal_cost": 0.0, **metadata}
        self._send_last(parsed, self._replies.text(parsed.id, "applied", fields), "applied")
        down, sequence = self._allocator.down_flags(), self._replies.sequence
        self._replies.answers.link_events += self._placements.links.failed(down, sequence)

    def _active(self, request_id: str, verb: str, done: str) -> ActiveRequest:
        name, known = quoted(request_id), self._registry.find(request_id)
        if known is None:
            mend = f"{verb} an id after its request, and on the same network"
            raise Rejection("unknown_request", f"no active request {name}; {mend}")
        slot, entry = known
        if slot >= FIRST_FINISHED_SLOT:
            cause = f"{name} holds no load: it was {decode_reply(entry[2]).status}"
            raise Rejection("unknown_request", f"{cause}; only an assigned request is {done}")
        return self._placements.read(slot, entry)

    def _send_about(
        self,
        active: ActiveRequest,
        parsed: ParsedMessage,
        status: str,
        place: Mapping[str, object],
        tail: Mapping[str, object],
    ) -> None:
        """The change has been made, so a reply that is too long leaves out the place."""
        about = {"request": active.entry[0]}
        reply = self._replies.text(parsed.id, status, {**about, **place, **tail})
        if not self._replies.fits(len(reply)):
            reply = self._replies.text(parsed.id, status, {**about, **tail})
        self._send_last(parsed, reply, status)

    def _send_last(self, parsed: ParsedMessage, reply: bytes, status: str) -> None:
        """The only reply to a message that holds no load itself."""
        self._registry.add_finished((parsed.id, self._placements.in_brief(parsed.body), reply))
        self._replies.send_own(parsed.id, reply, parsed.kind, status)
