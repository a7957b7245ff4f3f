import json

import pytest

from gnd_worker.engine import saved
from gnd_worker.engine.responder import Responder
from gnd_worker.model.errors import InputError
from gnd_worker.state.store import MemoryStore
from tests.support.plain_model import ask, network_of, random_plan, release, route

LABELLED = [{"id": "A", "label": "Home"}]


def stored(**settings):
    store = MemoryStore()
    responder = Responder(network_of("A B", "B C", nodes=LABELLED), store=store, **settings)
    ask(responder, route("r", "Home", "B", 2))
    responder.save()
    return store


def test_added_links_and_edited_costs_keep_the_loads():
    edited = network_of("D C", ("B A", {"id": "AB", "cost": {"xi": 5, "alpha": 3}}))
    responder = Responder(edited, store=stored())
    summary = responder.summary()
    assert (responder.loads().tolist(), summary.cost) == ([0, 2], 40)
    assert "edited" in summary.no_guarantee_reason
    assert ask(responder, release("x", "r"))[0]["marginal_cost"] == -40


def test_moving_a_node_on_the_map_is_no_edit():
    moved = network_of("A B", "B C", nodes=[LABELLED[0] | {"lat": 1, "lon": 2}])
    assert Responder(moved, store=stored()).summary().guarantee


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        (network_of("B C"), "'AB' was removed, but still carries load; put it back"),
        (network_of(("A C", {"id": "AB"})), "'AB' has other ends"),
        (network_of("A B", directed=True), "'directed' changed"),
        (network_of("A B", nodes=[{"id": "B", "capacity": 1}]), "node 'B' gained"),
        (network_of("A B", "Home B"), "'Home', which active requests may use"),
        (network_of(("A B", {"cost": {"xi": 1e289, "alpha": 9}})), "overflows"),
    ],
)
def test_an_edit_that_the_loads_cannot_survive_is_refused(network, cause):
    with pytest.raises(InputError, match=cause):
        Responder(network, store=stored())


def test_a_new_plan_keeps_the_guarantee_and_a_new_policy_the_loads():
    network = network_of("A B", "B C", nodes=LABELLED)
    store = stored(plan=random_plan(0, network))
    assert Responder(network, store=store, plan=random_plan(1, network)).summary().guarantee
    summary = Responder(network, store=store).summary()
    assert (summary.cost, summary.guarantee) == (14, None)


def test_saved_state_describes_itself():
    described = saved.describe(stored().read_values())
    assert (described["cost"], described["loads"], described["sequence"]) == (14, {"AB": 2}, 1)


def test_state_from_a_later_release_is_refused():
    store = stored()
    store.write_values({"progress": json.dumps({"version": saved.VERSION + 1}).encode()})
    with pytest.raises(InputError, match="upgrade"):
        Responder(network_of("A B"), store=store)
