import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnd_worker.engine.reading.parsing import addressee
from gnd_worker.engine.responder import Responder
from gnd_worker.engine.writing.replies import refuse
from gnd_worker.model.replies import Reply
from tests.support.plain_model import ask, encode, network_of, route

NETWORK = network_of(
    "Paris Lyon",
    "Lyon 7",
    nodes=[
        {"id": "7", "label": "Nice"},
        {"id": "x", "label": "Twin"},
        {"id": "y", "label": "Twin"},
    ],
)
ENDS = b'"source": "Paris", "target": "Lyon"'


@pytest.mark.parametrize(
    ("fields", "code", "message"),
    [
        (b'"source": "Pariss", "target": "Lyon"', "unknown_node", "did you mean 'Paris'?"),
        (b'"source": "Twin", "target": "Lyon"', "unknown_node", "use an id: 'x', 'y'"),
        (b'"sorce": "Paris", "target": "Lyon"', "invalid_request", "did you mean 'source'?"),
        (b'"source": "Paris", "target": "x"', "unreachable", "no path from 'Paris' to 'x'"),
        (b'"source": "\\ud800", "target": "Lyon"', "invalid_request", "'source'"),
        (b'"terminals": ["Paris"]', "invalid_request", 'add "kind": "connect"'),
        (b'"kind": "connect", "terminals": []', "invalid_request", "'terminals' is empty"),
        (b'"kind": "conect"', "invalid_request", "did you mean 'connect'?"),
        (b'"kind": ["route"]', "invalid_request", "unknown kind"),
        (b'"kind": "link", "link": "Lyon7", "up": "no"', "invalid_request", "'up'"),
        (b'"kind": "link", "link": "Lyon8", "up": true', "unknown_resource", "'Lyon7'?"),
        (b'"kind": "choose", "options": [["gpu"]]', "unknown_resource", "'gpu'"),
        (ENDS + b', "avoid": ["Rome"]', "unknown_resource", "no link or node 'Rome'"),
        (ENDS + b', "weights": {"ParisLyon": 0}', "invalid_request", "greater than 0"),
        (ENDS + b', "\\udc00": 1', "invalid_request", ""),
        (ENDS + b', "demand": NaN', "invalid_request", "finite"),
        (ENDS + b', "demand": 1e999', "invalid_request", "finite"),
        (ENDS + b', "demand": 1' + b"0" * 400, "invalid_request", "'demand'"),
        (ENDS + b', "demand": -1', "invalid_request", "greater than 0, not -1"),
        (ENDS + b', "demand": true', "invalid_request", "'demand'"),
        (ENDS + b', "demand": "5"', "invalid_request", "'demand'"),
        (ENDS + b', "demand": 1e200', "too_large", "check its unit"),
        (ENDS + b', "network": "nett"', "unknown_network", "did you mean 'net'?"),
        (ENDS + b', "network": ["net"]', "unknown_network", "use one of 'net'"),
        (ENDS + b" " * 1_000_000, "too_large", "over the limit of 1,000,000"),
        (ENDS + b', "avoid": [' + b"7," * 20_000 + b"7]", "too_large", "limit of 20000"),
        (ENDS + b', "avoid": ' + b"[" * 20 + b"]" * 20, "too_large", "16 levels"),
    ],
    ids=lambda value: repr(value)[-40:],
)
def test_a_bad_request_is_rejected_helpfully_and_the_stream_goes_on(fields, code, message):
    responder = Responder(NETWORK)
    bad = b'{"id": "bad", ' + fields + b"}"
    first, again, good = ask(responder, bad, bad, route("good", "Paris", "Lyon"))
    assert (first["status"], first["error"]["code"]) == ("rejected", code)
    assert message in first["error"]["message"]
    assert again["error"] == first["error"]
    assert good["marginal_cost"] == responder.summary().cost == 11


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"", "not valid JSON"),
        (b'{"id": "a", "source"', "not valid JSON"),
        (b'{"id": "\xff"}', "UTF-8"),
        (b"[1]", "not a JSON object"),
        (b'{"ID": "a"}', "rename 'ID'"),
        (b'{"id": null}', "text or a whole number"),
        (b'{"id": true}', "text or a whole number"),
        (b'{"id": "\\ud800"}', "text or a whole number"),
        (b'{"id": "' + b"x" * 257 + b'", ' + ENDS + b"}", "256 characters"),
        (b'{"id": ' + b"9" * 5000 + b"}", "digits"),
        (b"[" * 100_000, "nested"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_message_without_an_id_is_unreadable(message, cause):
    answers = Responder(NETWORK).answer(encode(route(1, "Paris", "Lyon"), message))
    assert [origin for origin, _ in answers.unreadable] == [1]
    assert cause in answers.unreadable[0].cause
    assert (answers.consumed, answers.keys) == (2, ["1"])


@pytest.mark.parametrize(
    "spelling",
    [
        b'{"target":7,"id":"5","source":"Paris","kind":"route","network":"net","demand":1.0}',
        b'{"id":5.0,"source":"Paris","target":"7","weights":null,"avoid":null,"max_latency":null}',
        b'\0\0\0\0\x2a{"id":5,"source":"Paris","target":"7"}',
        b'\xef\xbb\xbf{"id":5,"source":"Paris","target":"7"}\r\n',
    ],
)
def test_spellings_of_one_request_are_the_same_request(spelling):
    (reply,) = ask(Responder(NETWORK), spelling)
    first, second = ask(Responder(NETWORK), {"id": 5, "source": "Paris", "target": "7"}, spelling)
    assert first == reply
    assert second == first | {"duplicate": True}


def test_a_node_may_be_named_by_its_label():
    assert ask(Responder(NETWORK), route(1, "Lyon", "Nice"))[0]["path"] == ["Lyon", "7"]


def test_composed_and_decomposed_accents_name_the_same_node():
    composed, decomposed = "Z\u00fcrich", "Zu\u0308rich"
    for written, asked in ((composed, decomposed), (decomposed, composed)):
        (reply,) = ask(Responder(network_of(f"{written} Bern")), route(1, asked, "Bern"))
        assert reply["path"] == [written, "Bern"]


def test_with_several_networks_a_request_must_name_one():
    served = {"net", "7"}
    assert addressee(b'{"id": 1, "network": 7, "demand": NaN}', served) == "7"
    assert addressee(b'{"id": 1}', served) is None
    assert addressee(b'{"id": 1}', {"net"}) == "net"
    answers = refuse([b'{"id": 1}', b"junk"], served)
    assert "add 'network'" in json.loads(answers.replies[0])["error"]["message"]
    assert [origin for origin, _ in answers.unreadable] == [1]


json_values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["Paris", "Lyon7", "7"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=5,
)
FIELDS = "source target targets terminals options demand weights avoid max_latency request link up"
near_requests = st.fixed_dictionaries(
    {"id": st.integers(0, 5), "kind": st.sampled_from(["route", "connect", "choose", "release"])},
    optional=dict.fromkeys(FIELDS.split(), json_values),
)


@given(st.lists(near_requests | st.binary(max_size=20), max_size=8))
def test_every_message_gets_one_reply_or_is_unreadable(messages):
    answers = Responder(NETWORK).answer_all(encode(*messages))
    handled = answers.origins + [origin for origin, _ in answers.unreadable]
    assert sorted(handled) == list(range(len(messages)))
    assert [Reply.model_validate_json(reply).id for reply in answers.replies] == answers.keys
