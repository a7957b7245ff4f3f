"""Failures, drains and backups, as requests beside the replies that they must get."""

import json

import pytest

from gnd_worker import Choice, Engine
from gnd_worker.engine.responder import Responder
from gnd_worker.state.store import MemoryStore
from tests.support.plain_model import (
    ask,
    drain,
    encode,
    linear,
    network_of,
    release,
    route,
    switch,
    told,
)


def parallel(*links):
    """Links L1, L2, ... from A to B, each dearer than the last."""
    return network_of(*(("A B", linear(n, id=f"L{n}", **more)) for n, more in enumerate(links, 1)))


TRIANGLE = network_of(("a b", linear(1)), ("b c", linear(1, capacity=1)), ("a c", linear(10)))
CROWDED = (route("1", "a", "b"), route("2", "a", "c"), switch("f", "ab", False))


def test_a_request_with_no_room_is_tried_again_before_it_is_dropped():
    responder = Responder(TRIANGLE)
    replies = ask(responder, *CROWDED)
    assert told(replies)[3:] == ["2 rerouted ac", "1 rerouted ac bc"]
    assert responder.summary().cost == sum(reply["marginal_cost"] for reply in replies) == 21


def test_a_restart_at_each_step_of_a_failure_changes_no_reply():
    store, replies, waiting = MemoryStore(), [], encode(*CROWDED)
    while (responder := Responder(TRIANGLE, store=store)).busy or waiting:
        answers = responder.answer(waiting[:1], lambda: True)
        responder.save()
        replies, waiting = replies + answers.replies, waiting[answers.consumed :]
    assert replies == Responder(TRIANGLE).answer_all(encode(*CROWDED)).replies


def test_a_drop_names_both_the_limit_and_the_link_that_is_down():
    responder = Responder(parallel({"latency": 1}, {"latency": 20}))
    *_, dropped = ask(responder, route("r", "A", "B", max_latency=5), switch("f", "L1", False))
    assert "'max_latency' 5" in dropped["error"]["message"]
    assert "'L1', which is down" in dropped["error"]["message"]


@pytest.mark.parametrize(("mended", "stands"), [("L3", True), ("L2", False)])
def test_the_guarantee_ends_only_when_a_link_that_a_request_missed_returns(mended, stands):
    responder = Responder(parallel({}, {}, {}))
    ask(responder, switch(1, "L2", False), route(2, "A", "B"), switch(3, "L3", False))
    ask(responder, switch(4, mended, True))
    assert (responder.summary().guarantee is not None) is stands


def test_an_oracle_that_raises_leaves_the_loads_right():
    def first_free(request, prices):
        if prices["L1"] == float("inf"):
            raise RuntimeError("no second choice")
        return Choice(["L1"], 0)

    engine = Engine(parallel({}, {}), oracles={"own": first_free})
    engine.submit({"id": "own", "kind": "own"})
    engine.route("A", "B", id="plain")
    with pytest.raises(RuntimeError, match="no second choice"):
        engine.set_link("L1", up=False)
    assert engine.loads == {"L1": 1, "L2": 1}
    assert [engine.release(name).status for name in ("own", "plain")] == ["released"] * 2
    assert engine.loads == {"L1": 0, "L2": 0}


def test_a_drain_moves_what_can_move_and_drops_nothing():
    responder = Responder(parallel({}, {"capacity": 2}))
    ask(responder, route("pinned", "A", "B", pinned=True), route("large", "A", "B", 5))
    replies = ask(responder, drain("d", "L1"), route("fits", "A", "B"), route("spills", "A", "B"))
    assert replies[0]["drain"] is True
    assert told(replies) == [
        "d applied",
        "pinned rerouted drain L2",
        "fits assigned L2",
        "spills assigned L1",
    ]
    assert told(ask(responder, release("x", "fits")))[1] == "spills rerouted drain L2"
    assert told(ask(responder, switch("u", "L1", True), route("after", "A", "B"))) == [
        "u applied",
        "after assigned L1",
    ]


def test_a_request_that_needs_one_drained_link_keeps_off_the_others():
    network = network_of(("A B", linear(1)), ("B C", linear(1)), ("B C", linear(9, id="dear")))
    replies = ask(Responder(network), drain(1, "AB"), drain(2, "BC"), route("r", "A", "C"))
    assert told(replies)[2] == "r assigned AB dear"


SQUARE = network_of(
    ("A B", linear(1, groups=["duct"])),
    ("B C", linear(1)),
    ("A D", linear(2, groups=["duct"])),
    ("D C", linear(2)),
    ("A C", linear(9)),
)


def test_any_node_can_fail_and_its_return_mends_no_link_that_failed_alone():
    responder = Responder(SQUARE)
    ask(responder, route("through", "A", "C"), route("to", "A", "B"))
    assert told(ask(responder, switch("f", "node:B", False)))[1:] == [
        "through rerouted AD DC",
        "to dropped unreachable",
    ]
    ask(responder, switch(1, "BC", False), switch(2, "node:B", True))
    assert responder.link_states() == ["asleep", "down", "on", "on", "asleep"]


@pytest.mark.parametrize(
    ("message", "moved"),
    [
        (switch("m", "group:duct", False), "r rerouted AC"),
        (drain("m", "group:duct"), "r rerouted drain AC"),
        (drain("m", "node:B"), "r rerouted drain AD DC"),
    ],
)
def test_all_links_of_a_group_or_node_go_at_once(message, moved):
    assert told(ask(Responder(SQUARE), route("r", "A", "C"), message))[2:] == [moved]


def test_the_backup_takes_over_and_a_new_one_is_sought_again_when_a_link_returns():
    store = MemoryStore()
    responder = Responder(parallel({}, {}, {}), store=store)
    failures = [switch(n, f"L{n}", False) for n in (1, 3)]
    assert told(ask(responder, route("r", "A", "B", protect="link"), *failures))[::2] == [
        "r assigned L1 | L2",
        "r rerouted L2 | L3",
        "r rerouted L2",
    ]
    responder.save()
    responder = Responder(responder.layout.network, store=store)
    assert told(ask(responder, switch("u", "L1", True), release("x", "r"))) == [
        "u applied",
        "r rerouted L2 | L1",
        "x released L2 | L1",
    ]
    assert not responder.loads().any()


def test_one_path_is_better_than_none_when_both_fail():
    replies = ask(
        Responder(SQUARE), route("r", "A", "C", protect="node"), switch("f", "group:duct", False)
    )
    assert told(replies)[::2] == ["r assigned AB BC | AD DC", "r rerouted AC"]


@pytest.mark.parametrize("fields", [{}, {"up": False, "drain": True}])
def test_a_link_request_says_one_thing(fields):
    (reply,) = ask(Responder(SQUARE), {"id": "m", "kind": "link", "link": "AB", **fields})
    assert "'up'" in reply["error"]["message"]


def test_a_request_that_no_move_could_make_room_for_is_dropped_in_its_turn():
    responder = Responder(parallel({}, {"capacity": 2}))
    ask(responder, route("large", "A", "B", 5), route("small", "A", "B"))
    assert told(ask(responder, switch("f", "L1", False)))[1:] == [
        "large dropped no_capacity",
        "small rerouted L2",
    ]


def ring(**first):
    links = [
        ("S a", linear(1, **first)),
        ("a T", linear(1)),
        ("S b", linear(2)),
        ("b T", linear(2)),
    ]
    return network_of(*links)


OUT = {"failure": lambda name, link: switch(name, link, False), "drain": drain}


@pytest.mark.parametrize("out", OUT.values(), ids=OUT)
@pytest.mark.parametrize(
    ("causes", "mended", "cost"),
    [
        (["Sa", "group:duct"], "group:duct", 4),
        (["group:road", "group:duct"], "group:duct", 4),
        (["Sa"], "group:duct", 4),
        (["Sa", "group:duct"], "Sa", 2),
        (["group:duct"], "group:duct", 2),
    ],
)
def test_a_groups_return_ends_only_what_the_group_caused(out, causes, mended, cost):
    network, store = ring(groups=["duct", "road"]), MemoryStore()
    before = Responder(network, store=store)
    ask(before, *(out(f"out {cause}", cause) for cause in causes))
    before.save()
    replies = ask(Responder(network, store=store), switch("up", mended, True), route(1, "S", "T"))
    assert replies[-1]["marginal_cost"] == cost


@pytest.mark.parametrize("mended", ["Sa", "group:duct"])
def test_either_return_mends_what_was_stored_without_a_cause(mended):
    network, store = ring(groups=["duct"]), MemoryStore()
    before = Responder(network, store=store)
    ask(before, switch("down", "Sa", False))
    before.save()
    progress = json.loads(store.read_values()["progress"]) | {"version": 2}
    del progress["down_causes"]
    store.write_values({"progress": json.dumps(progress).encode()})
    replies = ask(Responder(network, store=store), switch("up", mended, True), route(1, "S", "T"))
    assert replies[-1]["marginal_cost"] == 2


def test_a_pair_that_cannot_leave_a_drained_link_keeps_it_for_its_backup():
    pair = route("r", "S", "T", protect="link")
    replies = ask(
        Responder(ring()), pair, drain("d", "Sa"), pair | {"id": "later"}, drain("e", "bT")
    )
    assert told(replies) == [
        "r assigned Sa aT | Sb bT",
        "d applied",
        "r rerouted drain Sb bT | Sa aT",
        "later assigned Sb bT | Sa aT",
        "e applied",
    ]


TRAP = [("S a", 1), ("a b", 1), ("b T", 1), ("S b", 5), ("a T", 5), ("S T", 4)]
TRAP = network_of(*((ends, linear(xi)) for ends, xi in TRAP))


def test_a_new_pair_is_sought_when_no_backup_fits_the_present_path():
    responder = Responder(TRAP)
    replies = ask(responder, route("r", "S", "T", protect="link"), switch("f", "ST", False))
    assert told(replies)[::2] == ["r assigned Sa ab bT | ST", "r rerouted Sa aT | Sb bT"]
    assert responder.summary().cost == 12


@pytest.mark.parametrize(("pinned", "cost"), [(False, 12), (True, 3)])
def test_a_return_gives_a_route_a_new_pair_unless_it_is_pinned(pinned, cost):
    responder = Responder(TRAP)
    ask(responder, route("r", "S", "T", protect="link", pinned=pinned), switch(1, "Sb", False))
    ask(responder, switch(2, "ST", False), switch(3, "Sb", True))
    assert responder.summary().cost == cost


def test_a_drained_link_wakes_for_a_route_that_has_no_other_way():
    responder = Responder(network_of("A B"))
    assert told(ask(responder, drain("d", "AB"), route("r", "A", "B")))[1] == "r assigned AB"
    assert responder.link_states() == ["on"]


def counted(monkeypatch):
    """A list that grows with each row that is read from the store."""
    reads, get_each = [], MemoryStore.get_each
    monkeypatch.setattr(MemoryStore, "get_each", lambda *given: reads.append(1) or get_each(*given))
    return reads


@pytest.mark.parametrize("more", [{}, {"max_hops": 9}])
def test_a_drain_in_vain_is_not_tried_again_until_a_link_changes(more, monkeypatch):
    responder = Responder(network_of("A B", "B C", ("A C", {"id": "spare"})))
    ask(responder, switch("cut", "spare", False), *(route(n, "A", "B") | more for n in range(200)))
    ask(responder, drain("drain", "AB"))
    reads = counted(monkeypatch)
    assert len(ask(responder, switch("again", "BC", True))) == 1 and not reads
    assert len(ask(responder, switch("back", "spare", True))) == 201


def test_a_drain_that_lacked_room_is_tried_again_once_room_is_freed(monkeypatch):
    links = [(ends, {"capacity": 100}) for ends in ("A B", "B C", "A C")]
    responder = Responder(network_of(*links), policy="shortest-path")
    ask(responder, route("big", "A", "C", 100), *(route(n, "A", "B") for n in range(50)))
    ask(responder, drain("drain", "AB"))
    reads = counted(monkeypatch)
    assert len(ask(responder, switch("again", "BC", True))) == 1 and not reads
    ask(responder, release("end", "big"), switch("once more", "BC", True))
    assert responder.requests_on("AB", 0, 99) == []


def test_a_backup_is_not_sought_again_until_a_link_changes(monkeypatch):
    responder = Responder(network_of("A B", "B C", "A C"))
    ask(responder, *(route(n, "A", "B", protect="link") for n in range(50)))
    ask(responder, switch("cut", "AC", False))
    reads = counted(monkeypatch)
    assert len(ask(responder, switch("again", "BC", True))) == 1 and not reads
    assert all("backup" in reply for reply in ask(responder, switch("back", "AC", True))[1:])
