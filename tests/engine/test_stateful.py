"""Every kind of request, with restarts at any step, against the plain model."""

import json
import math

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from gnd_worker.bound.lower_bound import lower_bound
from gnd_worker.engine.responder import Responder
from gnd_worker.model.replies import Reply
from gnd_worker.state.store import MemoryStore
from tests.support import plain_model as plain

WINDOW = 6
randoms = st.randoms(use_true_random=True)


class LiveNetwork(RuleBasedStateMachine):
    @initialize(
        rng=randoms, policy=st.sampled_from(["primal-dual", "planned", "greedy", "fractional"])
    )
    def start(self, rng, policy):
        self.model = plain.PlainModel(plain.random_network(rng, limits=True, fixed_only=True))
        plan = plain.random_plan(0, self.model.network) if policy == "planned" else None
        self.settings = {"policy": policy, "plan": plan, "retry_window": WINDOW}
        self.store = MemoryStore()
        self.responder = Responder(self.model.network, store=self.store, **self.settings)
        self.requests, self.current, self.active, self.finished = {}, {}, {}, []
        self.down, self.marginal_costs = set(), []

    def loads(self):
        return {
            name: math.fsum(loads.get(name, 0) for loads in self.active.values())
            for name in self.model.costs
        }

    def usable_replies(self, request):
        loads = self.loads()

        def has_room(name):
            capacity = self.model.links.get(name, {}).get("capacity") or math.inf
            return loads[name] + plain.weight_on(request, name) <= capacity + 1e-9

        options = self.model.replies(request)
        return [r for r in options if not r & self.down and all(map(has_room, r))]

    def send(self, request, restart_midway=False):
        request = request | {"id": str(len(self.requests))}
        self.requests[request["id"]] = request
        answers = self.responder.answer(plain.encode(request), lambda: restart_midway)
        if restart_midway:
            self.restart()
        answers.extend(self.responder.answer_all([]))
        replies = [json.loads(reply) for reply in answers.replies]
        for reply in replies:
            assert Reply.model_validate(reply).sequence == len(self.marginal_costs) + 1
            self.marginal_costs.append(reply.get("marginal_cost", 0))
            self.current[reply["id"]] = reply
        return replies

    def take(self, reply):
        """Check a reply that places a request, or says that it cannot be placed."""
        request = self.requests[reply["id"]]
        if "error" in reply:
            assert reply["error"]["code"] in ("unreachable", "no_capacity")
            # Pouring does not look ahead, so it may fill what a whole reply would have needed.
            if self.settings["policy"] != "fractional" or reply["error"]["code"] == "unreachable":
                assert not self.usable_replies(request)
            self.finished.append(reply["id"])
            return
        carried = {}
        for part in reply.get("shares") or [{"share": 1, "resources": reply["resources"]}]:
            assert frozenset(part["resources"]) in self.model.replies(request)
            for name in part["resources"]:
                carried[name] = carried.get(name, 0) + part["share"]
        assert not carried.keys() & self.down
        self.active[reply["id"]] = {n: s * plain.weight_on(request, n) for n, s in carried.items()}

    @rule(rng=randoms)
    def request(self, rng):
        request = plain.random_request(rng, self.model, None)
        if request["kind"] != "choose" and rng.random() < 0.3:
            request["avoid"] = [rng.choice([*self.model.links, *self.model.nodes])]
        if request["kind"] == "route" and rng.random() < 0.3:
            request["max_latency"] = rng.randint(1, 6)
        (reply,) = self.send(request)
        self.take(reply)

    @precondition(lambda self: self.requests)
    @rule(rng=randoms)
    def release(self, rng):
        target = rng.choice(list(self.active) * 5 + list(self.requests))
        (reply,) = self.send(plain.release(None, target))
        if self.active.pop(target, None) is None:
            assert reply["error"]["code"] == "unknown_request"
        else:
            assert reply["status"] == "released"
            self.current[target] = {k: v for k, v in reply.items() if k != "request"} | {
                "id": target
            }
            self.finished.append(target)
        self.finished.append(reply["id"])

    @rule(rng=randoms, up=st.booleans(), restart_midway=st.booleans())
    def switch(self, rng, up, restart_midway):
        link = rng.choice(sorted(self.down) if up and self.down else list(self.model.links))
        (self.down.discard if up else self.down.add)(link)
        carried = [name for name, loads in self.active.items() if link in loads and not up]
        applied, *moved = self.send(plain.switch(None, link, up), restart_midway)
        assert applied["status"] == "applied"
        self.finished.append(applied["id"])
        assert [reply["id"] for reply in moved] == sorted(carried, key=int)
        for reply in moved:
            assert reply["status"] == ("dropped" if "error" in reply else "rerouted")
            del self.active[reply["id"]]
            self.take(reply)

    @precondition(lambda self: self.requests)
    @rule(rng=randoms)
    def retry(self, rng):
        name = rng.choice([*self.active, *self.finished[-WINDOW:]])
        reordered = dict(reversed(self.requests[name].items()))
        assert plain.ask(self.responder, reordered) == [self.current[name] | {"duplicate": True}]

    @rule()
    def restart(self):
        self.responder.save()
        self.responder = Responder(self.model.network, store=self.store, **self.settings)

    @invariant()
    def books_agree(self):
        loads, summary = self.loads(), self.responder.summary()
        names = self.responder.layout.resource_ids
        assert dict(zip(names, self.responder.loads(), strict=True)) == loads
        assert all(
            loads[k] <= (v["capacity"] or math.inf) + 1e-9 for k, v in self.model.links.items()
        )
        assert summary.cost == pytest.approx(self.model.cost(loads), rel=1e-12, abs=0)
        assert summary.cost == pytest.approx(sum(self.marginal_costs), abs=1e-8)
        assert summary.active_requests == len(self.active)
        assert lower_bound(self.responder.workload()) <= summary.cost
        assert len(self.store.scan(0, 999)) == len(self.active) + len(self.finished[-WINDOW:])


TestLiveNetwork = LiveNetwork.TestCase
TestLiveNetwork.settings = settings(max_examples=40, stateful_step_count=40)
