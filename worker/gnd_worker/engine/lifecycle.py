"""The general path: one request of any kind, from its arrival to its release or rerouting."""

from collections.abc import Mapping
from functools import partial

import msgspec

from gnd_worker.engine.custom import CustomOracle, adapt
from gnd_worker.engine.intake import ParsedMessage, content_digest, parse_message, read_request
from gnd_worker.engine.refusal import explain_refusal, out_of_range
from gnd_worker.engine.registry.requests import RequestRegistry
from gnd_worker.engine.reply_text import (
    as_duplicate,
    decode_reply,
    encode_reply,
    error_fields,
    resource_fields,
)
from gnd_worker.engine.reports import Answers
from gnd_worker.engine.saved import Evacuation
from gnd_worker.loads.allocator import Allocator, Decision
from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_MAGNITUDE, MAX_REPLY_BYTES
from gnd_worker.model.requests import (
    REQUEST_MODELS,
    Assignable,
    CustomRequest,
    LinkRequest,
    ReleaseRequest,
)
from gnd_worker.policies.fractional import decide_fractional
from gnd_worker.policies.integral import Oracle, decide_integral
from gnd_worker.policies.names import PolicyName
from gnd_worker.problem.search import cheapest
from gnd_worker.problem.task import Task, resolve
from gnd_worker.state.store import FIRST_FINISHED_SLOT, Entry

# A finished request keeps a long message only as a digest, marked so.
_DIGEST_MARK = b"#"
_LONGEST_KEPT = 512
# Room in a reply for its marginal cost and a duplicate mark.
_REPLY_TAIL_BYTES = 64


class Lifecycle:
    """Gives each reply its sequence number, and keeps the registry in step with the loads."""

    def __init__(
        self, allocator: Allocator, registry: RequestRegistry, oracles: Mapping[str, CustomOracle]
    ) -> None:
        self._allocator = allocator
        self._layout = allocator.layout
        self._registry = registry
        self._oracles = oracles
        self._to_move: list[tuple[int, Entry]] = []
        self.sequence = 0
        self.evacuation: Evacuation | None = None
        self.max_reply_bytes = MAX_REPLY_BYTES

    def answer(self, parsed: ParsedMessage, answers: Answers) -> None:
        """Reply to the message at `answers.consumed`."""
        add = partial(answers.add, answers.consumed, parsed.id)
        known = self._registry.find(parsed.id)
        if known and self._says_the_same(known[1], parsed):
            add(as_duplicate(known[1][2]), parsed.kind, "duplicate")
            return
        try:
            if known:
                cause = f"the id {quoted(parsed.id)} was used for another request"
                raise Rejection("id_conflict", f"{cause}; give this one a new id")
            request = read_request(parsed, self._oracles)
            if isinstance(request, ReleaseRequest):
                status, reply = "released", self._release(request)
            elif isinstance(request, LinkRequest):
                status, reply = "applied", self._switch(request)
            else:
                status, reply = "assigned", self._place(request, "assigned")
        except Rejection as rejection:
            status, reply = "rejected", self._reply(parsed.id, "rejected", error_fields(rejection))
            answers.errors[rejection.code] += 1
        self.sequence += 1
        if status == "assigned":
            self._registry.add_active(self.sequence, (parsed.id, parsed.body, reply))
        elif not known:
            self._registry.add_finished((parsed.id, self._in_brief(parsed.body), reply))
        add(reply, parsed.kind, status)

    def evacuate_next(self, answers: Answers) -> None:
        """Move the oldest request that the failed link still carries, or look further for one."""
        assert self.evacuation
        link = self.evacuation.link
        resource = self._layout.resource_index.get(link)
        if resource is None or not self._allocator.carries_load(resource):
            self.evacuation = None
        elif self._to_move:
            slot, entry = self._to_move.pop()
            self._reroute(slot, entry, answers)
            self.evacuation.slot = slot
            if not self._allocator.carries_load(resource):
                self.evacuation = None
        else:
            page = self._registry.active_after(self.evacuation.slot)
            if not page:
                raise RuntimeError(f"{link!r} has load, but no stored request is on it")
            name = msgspec.json.encode(link)
            self._to_move = [
                (slot, entry)
                for slot, entry in reversed(page)
                if name in entry[2] and link in decode_reply(entry[2]).shares_by_resource()
            ]
            if not self._to_move:
                self.evacuation.slot = page[-1][0]

    def task_of(self, request: Assignable) -> Task | None:
        """An active request's task; None if an edit of the network took a name that it uses."""
        try:
            return resolve(request, self._layout)
        except Rejection:
            return None

    def _reply(self, request_id: str, status: str, fields: Mapping[str, object]) -> bytes:
        head = {"id": request_id, "network": self._layout.network.name}
        return encode_reply({**head, "sequence": self.sequence + 1, "status": status, **fields})

    def _says_the_same(self, entry: Entry, parsed: ParsedMessage) -> bool:
        content = entry[1]
        if content == parsed.body:
            return True
        if not content.startswith(_DIGEST_MARK):
            content = _DIGEST_MARK + content_digest(parse_message(content), self._oracles)
        return content == _DIGEST_MARK + content_digest(parsed, self._oracles)

    def _in_brief(self, content: bytes) -> bytes:
        if len(content) <= _LONGEST_KEPT:
            return content
        return _DIGEST_MARK + content_digest(parse_message(content), self._oracles)

    def _place(self, request: Assignable, status: str, refund: float = 0.0) -> bytes:
        """Decide, and only once the reply is sure to be publishable, apply."""
        task = resolve(request, self._layout)
        decision = self._decide(request, task)
        fields: dict[str, object]
        if decision.shares:
            fields = {
                "shares": [
                    {"share": share, **resource_fields(self._layout, task, resources.tolist())}
                    for share, resources in decision.shares
                ]
            }
        else:
            fields = resource_fields(self._layout, task, decision.resources.tolist())
        text = self._reply(request.id, status, fields)
        if len(text) + _REPLY_TAIL_BYTES > self.max_reply_bytes:
            cause = f"the reply would be over the limit of {self.max_reply_bytes:,} bytes"
            raise Rejection("too_large", f"{cause}; split the request, or use shorter link ids")
        marginal_cost = refund + self._allocator.apply(task, decision)
        return text[:-1] + b"," + encode_reply({"marginal_cost": marginal_cost})[1:]

    def _decide(self, request: Assignable, task: Task) -> Decision:
        allocator = self._allocator
        oracle: Oracle = partial(cheapest, self._layout, task)
        if isinstance(request, CustomRequest):
            oracle = adapt(self._oracles[request.kind], request, self._layout)
        is_fractional = allocator.pricing.policy is PolicyName.FRACTIONAL
        decision = (decide_fractional if is_fractional else decide_integral)(
            allocator, task, oracle
        )
        if decision is None:
            rejection = explain_refusal(allocator, task, oracle)
            if rejection.code == "no_capacity":
                allocator.withdraw_proof("a capacity refused a request")
            raise rejection
        in_range = decision.price <= MAX_MAGNITUDE and decision.oracle_price <= MAX_MAGNITUDE
        if not in_range or allocator.overflows(decision, task.demand):
            raise out_of_range(task)
        return decision

    def _unload(self, entry: Entry, why: str) -> tuple[Assignable, list[str], float]:
        """Return what an active request loads: gives it, those resources and the marginal cost."""
        request = stored_request(entry[1])
        shares = decode_reply(entry[2]).shares_by_resource()
        loads = {name: request.weights.get(name, request.demand) * s for name, s in shares.items()}
        self._allocator.withdraw_proof(why)
        refund = self._allocator.unload(self.task_of(request), loads, request.demand)
        return request, list(loads), refund

    def _release(self, request: ReleaseRequest) -> bytes:
        name = quoted(request.request)
        known = self._registry.find(request.request)
        if known is None:
            mend = "release an id after its request, and on the same network"
            raise Rejection("unknown_request", f"no active request {name}; {mend}")
        slot, entry = known
        if slot >= FIRST_FINISHED_SLOT:
            cause = f"{name} holds no load: it was {decode_reply(entry[2]).status}"
            raise Rejection("unknown_request", f"{cause}; only an assigned request is released")
        _, resources, refund = self._unload(entry, "a request was released")
        fields = {"resources": resources, "marginal_cost": refund}
        current = self._reply(entry[0], "released", fields)
        self._registry.finish(slot, (entry[0], self._in_brief(entry[1]), current))
        reply = self._reply(request.id, "released", {"request": entry[0], **fields})
        if len(reply) + _REPLY_TAIL_BYTES > self.max_reply_bytes:
            return self._reply(
                request.id, "released", {"request": entry[0], "marginal_cost": refund}
            )
        return reply

    def _switch(self, request: LinkRequest) -> bytes:
        resource = self._layout.resource(request.link)
        self._allocator.set_up(resource, request.up)
        if not request.up and self._allocator.carries_load(resource):
            self.evacuation = Evacuation(request.link)
        fields = {"link": request.link, "up": request.up, "marginal_cost": 0.0}
        return self._reply(request.id, "applied", fields)

    def _reroute(self, slot: int, entry: Entry, answers: Answers) -> None:
        request, _, refund = self._unload(entry, "a failed link's requests were moved")
        try:
            status, reply = "rerouted", self._place(request, "rerouted", refund)
            self._registry.replace(slot, (entry[0], entry[1], reply))
        except Rejection as rejection:
            fields = {"marginal_cost": refund, **error_fields(rejection)}
            status, reply = "dropped", self._reply(entry[0], "dropped", fields)
            self._registry.finish(slot, (entry[0], self._in_brief(entry[1]), reply))
            answers.errors[rejection.code] += 1
        self.sequence += 1
        kind = request.kind if request.kind in REQUEST_MODELS else "unknown"
        answers.add(-1, entry[0], reply, kind, status)


def stored_request(content: bytes) -> Assignable:
    """An active request, which was valid when it was stored."""
    parsed = parse_message(content)
    request = read_request(parsed, [parsed.fields.get("kind", "route")])
    assert not isinstance(request, ReleaseRequest | LinkRequest)
    return request
