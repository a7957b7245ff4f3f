"""A restart with an edited network file."""

import pytest

from gnd_worker.bound.lower_bound import lower_bound
from gnd_worker.engine.responder import Responder
from gnd_worker.model.errors import InputError
from gnd_worker.model.network import Network
from gnd_worker.state.store import MemoryStore
from tests.support.plain_model import ask, linear, network_of, release, route, switch, told


def restarted(before, messages, *edits):
    store = MemoryStore()
    responder = Responder(before, store=store)
    ask(responder, *messages)
    for network in edits:
        responder.save()
        responder = Responder(network, store=store)
    return responder


def machines(count):
    return Network(resources=[linear(n, id=f"m{n}") for n in range(1, count + 1)])


def test_a_stored_choice_outlives_one_of_its_options():
    job = {"id": "job", "kind": "choose", "options": [["m1"], ["m2"], ["m3"]], "weights": {"m3": 2}}
    responder = restarted(machines(3), [job, switch("retire", "m3", False)], machines(2))
    assert lower_bound(responder.workload()) == pytest.approx(1)
    assert told(ask(responder, switch("f", "m1", False)))[1] == "job rerouted m2"
    assert lower_bound(responder.workload()) == pytest.approx(2)


def test_a_stored_route_outlives_what_it_avoids_and_the_label_that_it_used():
    links = ["A B", "A C", "C B"]
    before = network_of(*links, "A X", nodes=[{"id": "A", "label": "Paris"}])
    request = route("r", "Paris", "B", avoid=["AX", "X"], weights={"AX": 2})
    responder = restarted(before, [request], network_of(*links), network_of(*links, "B Y"))
    assert told(ask(responder, switch("f", "AB", False)))[1] == "r rerouted AC CB"
    assert told(ask(responder, route("new", "Paris", "B"))) == ["new rejected unknown_node"]


def test_a_request_whose_node_is_gone_is_still_released():
    responder = restarted(network_of("A B", "A X"), [route("r", "X", "X")], network_of("A B"))
    assert told(ask(responder, release("x", "r"))) == ["x released"]


def rows(*costs, **first):
    links = [linear(xi, source="A", target="B") for xi in costs]
    return Network(links=[links[0] | first, *links[1:]])


@pytest.mark.parametrize("message", [switch("f", "A-B", False), route("r", "A", "B")])
def test_a_link_does_not_inherit_the_default_id_of_a_deleted_one(message):
    with pytest.raises(InputError, match="give that link the id it had before: 'A-B#2'"):
        restarted(rows(1, 5), [message], rows(5))


def test_the_mend_for_a_shifted_id_works():
    responder = restarted(rows(1, 5), [switch("f", "A-B", False)], rows(5, id="A-B#2"))
    assert ask(responder, route("r", "A", "B"))[0]["marginal_cost"] == 5


@pytest.mark.parametrize("edited", [rows(1), rows(1, 5, 7), rows(2, 5)])
def test_edits_that_shift_no_id_are_taken(edited):
    responder = restarted(rows(1, 5), [route("r", "A", "B"), switch("f", "A-B", True)], edited)
    assert responder.loads()[0] == 1


def test_a_capacity_below_its_load_gets_a_warning():
    lowered = network_of(("A B", {"capacity": 2}))
    (warning,) = restarted(network_of("A B"), [route("r", "A", "B", 3)], lowered).warnings()
    assert "'AB' carries 3, over its capacity of 2" in warning


def test_a_busy_network_can_become_duplex():
    link = ("A B", {"capacity": 4})
    duplex = network_of(link, duplex=True)
    responder = restarted(network_of(link), [route("r", "A", "B", 3)], duplex)
    assert told(ask(responder, route("on", "A", "B", 3), route("back", "B", "A", 3))) == [
        "on rejected no_capacity",
        "back assigned AB",
    ]
