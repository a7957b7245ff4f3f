"""Every kind of request under every policy, with restarts at any step, against a plain model."""

import json

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from gnd_worker.bound.lower_bound import lower_bound
from gnd_worker.engine.responder import Responder
from gnd_worker.model.replies import Reply
from gnd_worker.model.rules import OperatingRules
from gnd_worker.policies.names import PolicyName
from gnd_worker.state.store import MemoryStore
from tests.support import plain_model as plain
from tests.support.live_model import LiveModel

WINDOW = 6
BUDGET = 0.5
# Shrinking gets nowhere on true randomness.
QUICK = settings(max_examples=12, stateful_step_count=40, phases=[Phase.generate])
randoms = st.randoms(use_true_random=True)


class LiveNetwork(RuleBasedStateMachine):
    policy = None

    @initialize(rng=randoms)
    def start(self, rng):
        document = plain.random_network(rng, limits=True, fixed_only=True)
        document["duplex"] = not document["directed"] and rng.random() < 0.5
        self.model, self.splits = LiveModel(document), self.policy == "fractional"
        plan = plain.random_plan(0, self.model.network) if self.policy == "planned" else None
        self.share = None if self.splits else rng.choice([None, 0.7])
        survive = None if self.splits else rng.choice([None, None, "link", "node"])
        self.settings = {
            "policy": self.policy,
            "plan": plan,
            "retry_window": WINDOW,
            "rules": OperatingRules(BUDGET, survive, self.share),
            "link_events": True,
        }
        self.store = MemoryStore()
        self.responder = Responder(self.model.network, store=self.store, **self.settings)
        self.undisturbed = Responder(self.model.network, **self.settings)
        self.sent, self.current, self.finished, self.marginal_costs = {}, {}, [], []
        self.credit = 0.0

    def send(self, request, restart_midway=False):
        name = str(len(self.sent))
        request = self.sent[name] = self.model.requests[name] = request | {"id": name}
        answers = self.responder.answer(plain.encode(request), lambda: restart_midway)
        if restart_midway:
            self.restart()
        answers.extend(self.responder.answer_all([]))
        expected = self.undisturbed.answer_all(plain.encode(request))
        assert (answers.replies, answers.link_events) == (expected.replies, expected.link_events)
        replies = [json.loads(reply) for reply in answers.replies]
        for reply in replies:
            assert Reply.model_validate(reply).sequence == len(self.marginal_costs) + 1
            self.marginal_costs.append(reply.get("marginal_cost", 0))
            self.current[reply["id"]] = reply
        self.credit += BUDGET * (replies[0]["status"] in ("assigned", "resized"))
        self.credit -= sum(reply.get("reason") == "saving" for reply in replies)
        assert self.credit >= 0
        return replies

    def take(self, *replies):
        """Check replies that place a request, or say that it cannot be placed."""
        model = self.model
        for reply in replies:
            name, request = reply["id"], model.requests[reply["id"]]
            if "error" in reply:
                model.held.pop(name, None)
                self.check_refusal(name, reply["error"]["code"])
                self.finished.append(name)
                continue
            assert not (request.get("pinned") and reply.get("reason") in ("saving", "capacity"))
            for part in model.parts(reply):
                assert frozenset(part["resources"]) in model.replies(request)
            model.held[name] = reply
            assert not model.uses(name) & model.down
            if reply["status"] == "assigned" and not self.splits:
                self.check_preferences(name)

    def check_refusal(self, name, code):
        assert code in ("unreachable", "no_capacity")
        # Pouring does not look ahead, so it may fill what a whole reply would have needed.
        if not self.splits or code == "unreachable":
            assert not self.model.fitting(name)

    def check_preferences(self, name):
        model = self.model
        if model.uses(name) & model.drained:
            assert not model.fitting(name, closed=model.drained)
        elif self.share and model.is_over(name, self.share):
            assert not model.fitting(name, self.share, model.drained)

    @rule(rng=randoms)
    def request(self, rng):
        request = plain.random_request(rng, self.model, None) | {"pinned": rng.random() < 0.2}
        if request["kind"] != "choose" and rng.random() < 0.3:
            request["avoid"] = [rng.choice([*self.model.links, *self.model.nodes])]
        if request["kind"] == "route" and rng.random() < 0.3:
            request["max_latency"] = rng.randint(1, 6)
        self.take(*self.send(request))

    @precondition(lambda self: self.sent)
    @rule(rng=randoms)
    def release(self, rng):
        target = rng.choice(list(self.model.held) * 5 + list(self.sent))
        reply, *moved = self.send(plain.release(None, target))
        if self.model.held.pop(target, None) is None:
            assert reply["error"]["code"] == "unknown_request"
        else:
            assert reply["status"] == "released"
            self.current[target] = {k: v for k, v in reply.items() if k != "request"} | {
                "id": target
            }
            self.finished.append(target)
        self.finished.append(reply["id"])
        self.take(*moved)

    @precondition(lambda self: self.model.held)
    @rule(rng=randoms, demand=st.sampled_from([0.1, 0.7, 2.5, 5]))
    def resize(self, rng, demand):
        requests, target = self.model.requests, rng.choice(list(self.model.held))
        reply, *moved = self.send(plain.resize(None, target, demand))
        before, requests[target] = requests[target], requests[target] | {"demand": demand}
        if "error" in reply:
            assert reply["error"]["code"] == "no_capacity"
            if not before["pinned"]:
                self.check_refusal(target, "no_capacity")
            requests[target] = before
        self.finished.append(reply["id"])
        self.take(*moved)

    @rule(rng=randoms, up=st.sampled_from([True, False, None]), restart_midway=st.booleans())
    def switch(self, rng, up, restart_midway):
        model = self.model
        out = sorted(model.down | model.drained)
        link = rng.choice(out if up and out else list(model.links))
        carried = {name for name in model.held if link in model.uses(name) and up is False}
        if up:
            model.down, model.drained = model.down - {link}, model.drained - {link}
        else:
            (model.drained if up is None else model.down).add(link)
        message = plain.drain(None, link) if up is None else plain.switch(None, link, up)
        applied, *moved = self.send(message, restart_midway)
        assert applied["status"] == "applied"
        self.finished.append(applied["id"])
        assert sorted(reply["id"] for reply in moved if "reason" not in reply) == sorted(carried)
        self.take(*moved)
        if up is None and not self.splits:
            stayed = (name for name in model.held if link in model.uses(name))
            assert not any(model.fitting(name, closed=model.drained) for name in stayed)

    @precondition(lambda self: self.sent)
    @rule(rng=randoms)
    def retry(self, rng):
        name = rng.choice([*self.model.held, *self.finished[-WINDOW:]])
        (reply,) = plain.ask(self.responder, dict(reversed(self.sent[name].items())))
        demand = self.model.requests[name].get("demand")
        assert reply.pop("demand", demand) == demand
        assert reply == self.current[name] | {"duplicate": True}

    @rule()
    def restart(self):
        self.responder.save()
        self.responder = Responder(self.model.network, store=self.store, **self.settings)

    @invariant()
    def totals_agree(self):
        model, summary = self.model, self.responder.summary()
        loads, names = model.loads(), self.responder.layout.resource_ids
        assert dict(zip(names, self.responder.loads(), strict=True)) == loads
        assert all(x <= model.capacity(k) + 1e-9 for (k, _), x in model.lane_loads().items())
        assert summary.cost == pytest.approx(model.cost(loads), rel=1e-12, abs=0)
        assert summary.cost == pytest.approx(sum(self.marginal_costs), abs=1e-8)
        assert summary.active_requests == len(model.held)
        assert lower_bound(self.responder.workload()) <= summary.bill
        assert len(self.store.scan(0, 999)) == len(model.held) + len(self.finished[-WINDOW:])


@pytest.mark.parametrize("policy", PolicyName)
def test_a_live_network(policy):
    machine = type("LiveNetwork", (LiveNetwork,), {"policy": policy})
    run_state_machine_as_test(machine, settings=QUICK)
