import time
from contextlib import closing

import pytest

from gnd_worker.bound import keeper as keeper_module
from gnd_worker.bound.keeper import BoundKeeper
from gnd_worker.engine.responder import Responder
from tests.support.plain_model import ask, network_of, release, route


def bound_once_it_reaches(least, keeper, responder, name="net"):
    deadline = time.monotonic() + 120
    while (bound := keeper.bound_for(name, responder.workload())) < least:
        assert time.monotonic() < deadline, bound
        time.sleep(0.01)
    return bound


@pytest.fixture
def keeper():
    with closing(BoundKeeper(cpu_share=1)) as started:
        yield started


@pytest.fixture
def responder():
    """One link, so the optimum is the cost: 10 + 30 squared."""
    loaded = Responder(network_of("A B"))
    ask(loaded, route(1, "A", "B", 10), route(2, "A", "B", 20))
    return loaded


def test_a_release_lowers_the_bound_before_any_new_search(keeper, responder):
    assert bound_once_it_reaches(909, keeper, responder) <= 910
    ask(responder, release(3, 2))
    assert 0 < keeper.bound_for("net", responder.workload()) <= 110
    assert bound_once_it_reaches(109.9, keeper, responder) <= 110


def test_a_dropped_or_edited_network_starts_from_nothing(keeper, responder):
    bound_once_it_reaches(909, keeper, responder)
    keeper.drop("net")
    assert keeper.bound_for("net", responder.workload()) == 0
    bound_once_it_reaches(909, keeper, responder)
    edited = Responder(network_of("A B", "B A"))
    ask(edited, route(1, "A", "B", 30))
    assert keeper.bound_for("net", edited.workload()) == 0


def test_a_failed_search_is_logged_and_the_next_one_runs(keeper, responder, monkeypatch, caplog):
    real = keeper_module.BoundSearch

    def failing_for_the_first(workload, start):
        if workload.layout is responder.layout:
            raise MemoryError
        return real(workload, start)

    monkeypatch.setattr(keeper_module, "BoundSearch", failing_for_the_first)
    other = Responder(network_of("A B"))
    ask(other, route(1, "A", "B", 10))
    keeper.bound_for("failing", responder.workload())
    bound_once_it_reaches(109, keeper, other)
    assert "the lower bound of 'failing' was not refreshed" in caplog.text
