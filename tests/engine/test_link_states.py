"""`LinkStates` alone, on loads that the tests make up."""

import json

import numpy as np

from gnd_worker.engine.link_states import LinkStates
from gnd_worker.engine.responder import Responder
from gnd_worker.loads.load_state import LOAD
from gnd_worker.loads.occupancy import Occupancy
from gnd_worker.loads.pricing import marginal_pricing
from gnd_worker.model.network import Network
from gnd_worker.model.rules import OperatingRules
from gnd_worker.problem.layout import Layout

# From a to b: directly, by c, or by d.
SIGMAS = {"ab": 1, "ac": 1, "cb": 1, "ad": 2, "db": 2}


class Ports:
    def __init__(self, sigmas=SIGMAS, survive="link", announce=True, always_on=(), saved=None):
        links = [
            {"id": name, "source": name[0], "target": name[1], "cost": {"sigma": sigma}}
            | {"always_on": name in always_on}
            for name, sigma in sigmas.items()
        ]
        self.layout = Layout(Network.model_validate_json(json.dumps({"links": links})))
        pricing, rules = marginal_pricing(self.layout, 1), OperatingRules(survive=survive)
        self.occupancy = Occupancy(self.layout, pricing, rules, with_plan=False)
        self.links = LinkStates(self.occupancy, announce, has_reserve=False)
        self.links.restore(json.loads(json.dumps(saved)))
        self.sequence = 0

    def flags(self, names):
        return np.isin(self.layout.resource_ids, names.split())

    def settle(self, lit="", down="", drained="", planned=None):
        self.sequence += 1
        outages = self.occupancy.outages
        outages.down, outages.drained = (dict.fromkeys(names.split()) for names in (down, drained))
        self.occupancy.apply_outages()
        self.occupancy.state.facts[:, LOAD] = self.flags(lit)
        changes = self.links.settle(planned and self.flags(planned), None, self.sequence)
        return ", ".join(f"{link} {state}" for link, state, _ in changes)


def test_links_wake_for_a_load_and_for_each_failure_and_sleep_when_the_load_goes():
    ports = Ports()
    assert ports.settle() == ""
    assert ports.settle("ab") == "ab on, ac on, cb on"
    assert ports.links.states() == ["on", *["standing by"] * 2, *["asleep"] * 2]
    assert ports.links.standby_cost() == 2
    assert ports.settle("ab", down="ac") == "ac down, ad on, db on, cb asleep"
    assert ports.settle("ab", down="ac ad") == "ad down, db asleep"
    assert ports.settle("ab", down="ad") == "ac on, cb on"
    assert ports.settle() == "ab asleep, ac asleep, cb asleep, ad asleep"
    assert ports.links.standby_cost() == 0


def test_an_event_is_keyed_by_network_and_link():
    responder = Responder(Ports().layout.network, link_events=True)
    responder.skip_to(6)
    assert responder.answer([b'{"id": 1, "source": "a", "target": "c"}']).link_events[:1] == [
        ("network/ac", b'{"network":"network","link":"ac","state":"on","sequence":7}')
    ]


def test_a_standby_link_gives_way_only_to_a_clearly_cheaper_one():
    for sigma, events in ((1.05, "ac asleep"), (2, "ac on, cb on, ad asleep, db asleep")):
        ports = Ports(SIGMAS | {"ad": sigma, "db": sigma})
        assert ports.settle("ab", down="ac") == "ac down, ab on, ad on, db on"
        assert ports.settle("ab") == events


def test_planned_links_stand_by_first_and_drained_ones_last():
    ports = Ports()
    ports.settle("ab")
    assert ports.settle("ab", planned="ab ad db") == "ad on, db on, ac asleep, cb asleep"
    assert ports.settle("ab", "", "ad", "ab ad db") == "ac on, cb on, ad asleep, db asleep"
    assert ports.settle("ab", "ac", "ad", "ab ad db") == "ac down, ad on, db on, cb asleep"


def test_an_always_on_link_is_on_from_the_start_and_is_paid_for():
    ports = Ports(survive=None, always_on=["ad"])
    assert ports.settle() == "ad on"
    assert ports.links.standby_cost() == 2
    assert ports.settle(down="ad") == "ad down"
    assert ports.links.standby_cost() == 0


def test_a_start_announces_only_the_difference():
    first = Ports(announce=False)
    assert first.settle("ab") == ""
    second = Ports(saved=first.links.save())
    assert second.settle("ab") == "ab on, ac on, cb on"
    saved = second.links.save()
    again = Ports(saved=saved)
    assert again.settle("ab") == ""
    assert not again.links.changed
    assert Ports(survive=None, saved=saved).settle("ab") == "ac asleep, cb asleep"
    edited = {name: SIGMAS[name] for name in ("db", "ad", "cb", "ab")}
    assert Ports(edited, saved=saved).settle("ab") == "db on, ad on, cb asleep, ac asleep"


def test_nothing_is_stored_for_a_network_that_uses_none_of_this():
    ports = Ports(survive=None, announce=False)
    assert ports.settle("ab", down="ac") == ""
    assert ports.links.save() is None


def test_every_link_is_announced_again_even_if_a_restart_comes_first():
    ports = Ports(survive=None)
    ports.settle("ab", down="ac")
    ports.links.announce_again()
    ports = Ports(survive=None, saved=ports.links.save())
    assert ports.settle("ab", down="ac") == "ac down, ab on, cb asleep, ad asleep, db asleep"
    assert ports.settle("ab", down="ac") == ""
