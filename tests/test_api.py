import networkx as nx
import numpy as np
import pytest

from gnd_worker import Choice, Engine, InputError
from tests.support.plain_model import network_of


def test_every_kind_from_a_networkx_graph():
    engine = Engine.from_networkx(nx.grid_2d_graph(3, 3), sigma=10, xi=1, alpha=2)
    first = engine.route((0, 0), (0, 2), demand=np.int64(2))
    assert (first.path, first.marginal_cost) == (["(0, 0)", "(0, 1)", "(0, 2)"], 28)
    assert len(engine.connect([(2, 0), (2, 1), (2, 2)]).resources) == 2
    assert len(engine.multicast((1, 1), {(1, 0), (1, 2)}, id="tree").resources) == 2
    assert engine.choose([first.resources, first.resources[:1]]).resources == first.resources[:1]
    assert 0 < engine.dual_bound <= engine.lower_bound() <= engine.cost
    assert engine.guarantee > 1
    assert engine.release("tree").marginal_cost == -22
    statuses = [reply.status for reply in engine.set_link(first.resources[1], up=False)]
    assert statuses == ["applied", "rerouted"]
    assert engine.loads[first.resources[1]] == 0
    assert engine.route((0, 0), "nowhere").error.code == "unknown_node"


def cheapest_few(request, prices):
    chosen = sorted(prices, key=prices.get)[: request["count"]]
    return Choice(chosen, floor=sum(prices[name] for name in chosen))


def test_an_oracle_of_ones_own():
    engine = Engine(network_of("A B", "B C", "C D"), oracles={"few": cheapest_few})
    ask = {"kind": "few", "count": 2}
    assert engine.submit(ask)[0].resources == ["AB", "BC"]
    assert engine.submit(ask)[0].resources == ["CD", "AB"]
    assert engine.cost <= engine.guarantee * engine.dual_bound
    assert [reply.resources for reply in engine.set_link("BC", up=False)[1:]] == [["AB", "CD"]]
    assert engine.submit(ask | {"count": 3})[0].error.code == "unreachable"


def test_a_weak_floor_names_the_tau_that_helps():
    def weak(request, prices):
        return Choice(["AB"], floor=prices["AB"] / 3)

    for tau, is_proven in ((1, False), (3, True)):
        engine = Engine(network_of("A B"), tau=tau, oracles={"weak": weak})
        engine.submit({"kind": "weak"})
        assert (engine.guarantee is not None) == is_proven
        assert is_proven or "--tau 3" in engine._responder.summary().no_guarantee_reason


@pytest.mark.parametrize("choice", [Choice(["nothing"], 0), Choice(["AB"], 1e9)])
def test_an_oracle_that_breaks_its_promise_changes_nothing(choice):
    engine = Engine(network_of("A B"), oracles={"bad": lambda *_: choice})
    with pytest.raises(ValueError, match="'bad' oracle"):
        engine.submit({"kind": "bad"})
    assert engine.route("A", "B").sequence == 1


def test_wrong_calls_say_what_to_do():
    with pytest.raises(InputError, match="from_networkx"):
        Engine(nx.path_graph(2))
    with pytest.raises(InputError, match="primal-dual"):
        Engine(network_of("A B"), policy="best")
    with pytest.raises(InputError, match="not valid JSON"):
        Engine(network_of("A B")).submit("{")
