"""Placing, moving and ending requests, with the loads and the registry kept in step."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from gnd_worker.engine.intake import content_digest
from gnd_worker.engine.lifecycle.active_request import (
    ActiveRequest,
    as_placed,
    place_fields,
    read_active,
)
from gnd_worker.engine.lifecycle.refusal import explain_refusal, out_of_range
from gnd_worker.engine.lifecycle.replies import ReplyWriter
from gnd_worker.engine.link_states import LinkStates
from gnd_worker.engine.parsing import ParsedMessage, parse_message
from gnd_worker.engine.registry.requests import RequestRegistry
from gnd_worker.engine.reply_text import encode_reply, extended, with_demand
from gnd_worker.loads.allocator import Decision
from gnd_worker.loads.load_state import refresh_all, shift_ways
from gnd_worker.model.limits import MAX_MAGNITUDE
from gnd_worker.model.requests import Assignable, CustomRequest
from gnd_worker.policies.contract import Policy
from gnd_worker.problem.footprint import Placement, footprint_of
from gnd_worker.problem.kinds.custom import CustomOracle, adapt
from gnd_worker.problem.names import Names
from gnd_worker.problem.oracle import TaskOracle
from gnd_worker.problem.task import Task
from gnd_worker.state.store import Entry

# A finished request keeps a long message only as a digest, marked so.
_DIGEST_MARK = b"#"
LONGEST_KEPT = 512


class Offer(NamedTuple):
    """A decision whose reply is sure to be publishable, so that it is safe to apply."""

    task: Task
    decision: Decision
    fields: dict[str, object]


class Placements:
    """To *lift* a request is to return its loads for a moment, so that it can be placed again."""

    def __init__(
        self,
        policy: Policy,
        registry: RequestRegistry,
        links: LinkStates,
        oracles: Mapping[str, CustomOracle],
    ) -> None:
        self.policy, self.allocator, self.layout = policy, policy.allocator, policy.allocator.layout
        self.registry, self.links, self.oracles = registry, links, oracles
        self.replies = ReplyWriter(self.layout.network.name, links)
        self.stored_names = Names(self.layout, is_stored=True)
        self.lacking_backup: set[int] = set()
        """The slots of requests that ask for a backup and have none."""

    def read(self, slot: int, entry: Entry | None = None) -> ActiveRequest:
        return read_active(slot, entry or self.registry.entry(slot), self.stored_names)

    def oracle(self, request: Assignable, task: Task) -> TaskOracle:
        own = None
        if isinstance(request, CustomRequest):
            resized = request.model_copy(update={"demand": task.demand})
            own = adapt(self.oracles[request.kind], resized, self.layout)
        return TaskOracle(self.layout, task, own)

    def offer(self, oracle: TaskOracle, request: Assignable) -> Offer:
        """The policy's reply. Raises the `Rejection` that says why there is none."""
        decision = self.policy.decide(oracle)
        if decision is None:
            raise explain_refusal(self.allocator, oracle)
        return self.checked(oracle.task, decision, request)

    def decide_again(
        self, active: ActiveRequest, task: Task, welcome_only: bool
    ) -> Decision | None:
        """For a lifted request. One that has a backup keeps having one."""
        oracle = self.oracle(active.request, task)
        decision = self.policy.decide(oracle, welcome_only=welcome_only)
        if decision is None and active.slot in self.lacking_backup:
            oracle.without_backup = True
            return self.policy.decide(oracle, welcome_only=welcome_only)
        return decision

    def undrained_first(self, task: Task, decision: Decision) -> Decision:
        """Of a pair, the path that crosses fewer drained resources carries the traffic."""
        if decision.placement.has_backup and self.allocator.outages.drained:
            drained, (first, backup) = self.allocator.drained_flags(), decision.placement.parts
            if drained[first.resources].sum() > drained[backup.resources].sum():
                placement = Placement((backup, first))
                footprint = footprint_of(task, self.layout, placement)
                return decision._replace(placement=placement, footprint=footprint)
        return decision

    def checked(self, task: Task, decision: Decision, request: Assignable) -> Offer:
        """Raises `Rejection` if a number would overflow, or the reply be too long."""
        decision = self.undrained_first(task, decision)
        in_range = decision.price <= MAX_MAGNITUDE and decision.oracle_price <= MAX_MAGNITUDE
        if not in_range or self.allocator.overflows(decision.footprint):
            raise out_of_range(task)
        fields = place_fields(task, self.layout, decision.placement)
        size = len(self.replies.text(request.id, "assigned", fields))
        if isinstance(metadata := getattr(request, "metadata", None), dict):
            size += len(encode_reply(metadata))
        if not self.replies.fits(size):
            raise self.replies.too_long()
        return Offer(task, decision, fields)

    def add(self, entry: Entry, offer: Offer) -> None:
        """A new request, whose loads are applied, takes the latest reply's number as its slot."""
        decision = offer.decision
        placed = as_placed(offer.task, self.layout, decision.placement, decision.footprint)
        self.registry.add_active(self.replies.sequence, entry, placed)
        self.count(offer.task, 1)
        self.replies.wake(decision.footprint)

    def reroute(
        self, active: ActiveRequest, offer: Offer, marginal_cost: float, reason: str | None
    ) -> None:
        """Tell of a move whose loads are applied."""
        task, decision, fields = offer
        why = {"reason": reason} if reason else {}
        reply = self.replies.text(active.entry[0], "rerouted", {**why, **fields})
        reply = stored = extended(reply, {"marginal_cost": marginal_cost, **active.metadata})
        if active.reply.demand is not None or task.demand != active.request.demand:
            stored = with_demand(reply, task.demand)
        placed = as_placed(task, self.layout, decision.placement, decision.footprint)
        self.registry.replace(active.slot, (*active.entry[:2], stored), placed)
        if decision.placement.has_backup:
            self.lacking_backup.discard(active.slot)
        self.replies.send_later(active.entry[0], reply, active.kind, "rerouted")
        self.replies.answers.moves[reason or "failure"] += 1
        self.replies.wake(decision.footprint)

    def finish(self, active: ActiveRequest, last_reply: bytes) -> None:
        """End a request that is lifted and counted out."""
        self.lacking_backup.discard(active.slot)
        self.registry.finish(
            active.slot, (active.entry[0], self.in_brief(active.entry[1]), last_reply)
        )

    def count(self, task: Task, sign: int) -> None:
        """Count a request in or out of what bounds and survival must serve."""
        self.allocator.demands.shift(task, sign)
        self.links.ends.shift(task, sign)

    def restore(self, entries: Iterable[tuple[int, Entry]], lifted: Mapping[int, float]) -> None:
        """Rebuild all that follows from the stored requests. The loads are stored themselves."""
        state = self.allocator.state
        for slot, entry in entries:
            active = self.read(slot, entry)
            placed = as_placed(active.task, self.layout, active.placement, active.footprint)
            if slot in lifted:
                placed = placed._replace(resources=placed.resources[:0])
            else:
                self.count(active.task, 1)
                shift_ways(state, active.footprint.ways, active.footprint.way_weights)
            self.registry.active.add(slot, placed)
            if active.task.constraints and not active.placement.has_backup:  # noqa: SIM102
                if TaskOracle(self.layout, active.task).wants_backup:
                    self.lacking_backup.add(slot)
        if self.layout.duplex:
            refresh_all(state)

    def says_the_same(self, entry: Entry, parsed: ParsedMessage) -> bool:
        content = entry[1]
        if content == parsed.body:
            return True
        if not content.startswith(_DIGEST_MARK):
            content = self._digest(parse_message(content))
        return content == self._digest(parsed)

    def in_brief(self, content: bytes) -> bytes:
        """Enough of a finished request's message to know it again."""
        return content if len(content) <= LONGEST_KEPT else self._digest(parse_message(content))

    def _digest(self, parsed: ParsedMessage) -> bytes:
        return _DIGEST_MARK + content_digest(parsed, self.oracles)
