"""The index of ids, when hashes collide and when it has grown large."""

import pytest

from gnd_worker.engine.ledger import ledger
from gnd_worker.engine.reading import columns
from gnd_worker.engine.registry import id_index, requests
from gnd_worker.engine.responder import Responder
from tests.support.plain_model import ask, network_of, release, route


def hash_with(monkeypatch, function):
    for module in (id_index, requests, columns, ledger):
        monkeypatch.setattr(module, "hash", function, raising=False)


def test_colliding_hashes_are_told_apart(monkeypatch):
    hash_with(monkeypatch, lambda text: 4095 * bool(text))
    responder = Responder(network_of("A B"), retry_window=2)
    routes = [route(n, "A", "B") for n in range(9)]
    ask(responder, *routes, *(release(f"x{n}", n) for n in (0, 4, 8)))
    replies = ask(responder, *routes)
    assert [n for n in range(9) if "duplicate" not in replies[n]] == [0, 4]


def test_a_run_never_answers_for_the_wrong_request(monkeypatch):
    hash_with(monkeypatch, lambda text: hash(text.replace("twin", "kept")))
    responder = Responder(network_of("A B"))
    ask(responder, route("kept", "A", "B"), route("first", "A", "B"), release("x", "first"))
    with pytest.raises(RuntimeError, match="same 64-bit hash"):
        ask(responder, release("y", "twin"))


def test_the_index_shrinks_again():
    index, ids = id_index.IdIndex(retry_window=1), [str(n) for n in range(100_000)]
    index.restore(ids, list(range(1, 100_001)))
    grown = len(index.tables.table)
    for slot, name in enumerate(ids[:-100], 1):
        id_index.remove(index.tables, hash(name), slot)
    for _ in range(5):
        index.reserve(1)
    assert len(index.tables.table) <= grown / 8
    found = [id_index.find(index.tables.table, hash(name), 0) for name in ids[-101:]]
    assert found == [0, *range(99_901, 100_001)]
