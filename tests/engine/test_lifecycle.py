import pytest

from gnd_worker.engine.responder import Responder
from tests.support.plain_model import ask, encode, network_of, release, route, switch

SLOW_DIRECT = network_of(
    ("A B", {"latency": 9, "capacity": 4}),
    ("A C", {"latency": 1, "capacity": 2}),
    ("C B", {"latency": 2}),
)


def test_a_transcript():
    requests = [
        route("r1", "A", "B", 2),
        route("r2", "A", "B", 1),
        route("r1", "A", "B", 3),
        switch("down", "AB", False),
        route("r1", "A", "B", 2),
        release("end", "r1"),
        route("r1", "A", "B", 2),
    ]
    replies = Responder(SLOW_DIRECT).answer_all(encode(*requests)).replies
    assert b"\n".join(replies).decode().replace('"network":"net",', "") == (
        '{"id":"r1","sequence":1,"status":"assigned","resources":["AB"],"path":["A","B"],'
        '"marginal_cost":14.0}\n'
        '{"id":"r2","sequence":2,"status":"assigned","resources":["AB"],"path":["A","B"],'
        '"marginal_cost":5.0}\n'
        '{"id":"r1","sequence":3,"status":"rejected","error":{"code":"id_conflict",'
        '"message":"the id \'r1\' was used for another request; give this one a new id"}}\n'
        '{"id":"down","sequence":4,"status":"applied","link":"AB","up":false,"marginal_cost":0.0}\n'
        '{"id":"r1","sequence":5,"status":"rerouted","resources":["AC","CB"],"path":["A","C","B"],'
        '"marginal_cost":20.0}\n'
        '{"id":"r2","sequence":6,"status":"dropped","marginal_cost":-11.0,"error":{"code":'
        "\"no_capacity\",\"message\":\"no path from 'A' to 'B' has the capacity ('AC' has 0 of 2 "
        'free); lower the demand, or release other requests"}}\n'
        '{"id":"r1","sequence":5,"status":"rerouted","resources":["AC","CB"],"path":["A","C","B"],'
        '"marginal_cost":20.0,"duplicate":true}\n'
        '{"id":"end","sequence":7,"status":"released","request":"r1","resources":["AC","CB"],'
        '"marginal_cost":-28.0}\n'
        '{"id":"r1","sequence":7,"status":"released","resources":["AC","CB"],'
        '"marginal_cost":-28.0,"duplicate":true}'
    )


@pytest.mark.parametrize(
    ("down", "fields", "code", "named"),
    [
        ([], {"max_latency": 2}, "unreachable", "'max_latency' 2; the quickest takes 3"),
        ([], {"avoid": ["AB", "C"]}, "unreachable", "'avoid'"),
        ([], {"avoid": ["node:A"]}, "unreachable", "'avoid'"),
        ([], {"demand": 5}, "no_capacity", "capacity"),
        ([], {"demand": 3, "max_latency": 5}, "no_capacity", "'AC' has 2 of 2 free"),
        (["AB", "CB"], {}, "unreachable", "is down, such as 'AB'"),
    ],
)
def test_a_refusal_names_its_constraint(down, fields, code, named):
    failures = [switch(link, link, False) for link in down]
    *_, reply = ask(Responder(SLOW_DIRECT), *failures, route("r", "A", "B", **fields))
    assert reply["error"]["code"] == code
    assert named in reply["error"]["message"]


def test_loads_return_exactly():
    responder = Responder(network_of("A B"))
    demands = [0.1, 1e17, 0.2, 1e-30, 1e60]
    ask(responder, *(route(n, "A", "B", demand) for n, demand in enumerate(demands)))
    ask(responder, *(release(f"x{n}", n) for n in (4, 1, 2, 3)))
    assert (responder.loads()[0], responder.summary().cost) == (0.1, 10 + 0.1 * 0.1)
    assert responder.workload().volumes.sum() <= 0.1
    ask(responder, release("last", 0))
    assert (responder.loads()[0], responder.summary().cost) == (0, 0)


def test_decimal_demands_fill_a_capacity():
    responder = Responder(network_of(("A B", {"capacity": 0.3})))
    replies = ask(responder, *(route(n, "A", "B", 0.1) for n in range(4)))
    assert [reply["status"] for reply in replies] == ["assigned"] * 3 + ["rejected"]


def test_a_released_id_is_remembered_for_the_window_and_no_longer():
    responder = Responder(network_of("A B"), retry_window=3)
    retry = route("r", "A", "B")
    ask(responder, retry, release("x", "r"), switch("y", "AB", True))
    assert ask(responder, retry)[0]["status"] == "released"
    assert ask(responder, switch("z", "AB", True), retry)[1]["status"] == "assigned"


def test_a_large_evacuation_takes_several_calls_and_comes_before_the_next_request():
    responder = Responder(network_of("A B", "A C", "C B"), policy="shortest-path")
    ask(responder, *(route(n, "A", "B") for n in range(2500)))
    messages = encode(switch("down", "AB", False), route("next", "A", "B"))
    first = responder.answer(messages)
    assert responder.busy
    assert first.consumed == 1
    keys = first.keys + responder.answer_all(messages[1:]).keys
    assert keys == ["down", *map(str, range(2500)), "next"]


def test_a_reply_over_the_size_limit_adds_no_load():
    responder = Responder(network_of(*(f"{n} {n + 1}" for n in range(300))))
    responder.max_reply_bytes = 2500
    long, short = ask(responder, route("long", 0, 300), route("short", 0, 1))
    assert long["error"]["code"] == "too_large"
    assert responder.summary().cost == short["marginal_cost"]
