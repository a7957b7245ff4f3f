from gnd_worker.engine.responder import Responder
from tests.support.plain_model import ask, linear, network_of, route, switch, told

NETWORK = network_of(
    *((ends, linear(1)) for ends in ("A B", "B C", "C D")),
    ("A C", linear(5)),
    ("B D", linear(6)),
)


def test_it_takes_the_cheapest_path_within_the_limit():
    replies = ask(Responder(NETWORK), *(route(n, "A", "D", max_hops=n) for n in (3, 2, 1)))
    assert told(replies) == ["3 assigned AB BC CD", "2 assigned AC CD", "1 rejected unreachable"]
    assert replies[2]["error"]["message"].endswith("'max_hops' 1; the shortest has 2 links")


def test_it_holds_when_the_route_is_moved():
    replies = ask(Responder(NETWORK), route("r", "A", "D", max_hops=2), switch("f", "AC", False))
    assert told(replies)[2] == "r rerouted AB BD"
