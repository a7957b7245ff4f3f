"""Seeded fault schedules, and proof that they can catch a fault in the worker."""

from collections import Counter

import pytest

from gnd_worker.state.partition_state import JournalCopy
from tests.support.simulation import simulate
from tests.support.simulation_client import TransactionalProducer
from tests.support.simulation_world import REPLIES


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_nothing_is_lost_or_doubled(first):
    seen = sum(map(simulate, range(first, first + 50)), Counter())
    expected = {"garble", "outage", "snapshots", "forwarded", "failed checkpoints"}
    expected |= {"quota", "no coordinator", "open transaction", "no registry"}
    expected |= {"copies by other groups", "link events", "moves: saving", "moves: failure"}
    expected |= {"ticks", "expired", "events of bundles", "members up"}
    expected |= {"circuits", "restores from snapshots"}
    expected |= {f"restored from {source}" for source in ("checkpoint", "journal")}
    expected |= {f"{fault} after end_transaction" for fault in ("kill", "freeze", "error")}
    assert expected <= seen.keys()


def test_a_seed_reproduces_its_run():
    assert simulate(3) == simulate(3)


def test_replies_outside_the_transaction_are_caught(monkeypatch):
    in_the_transaction = TransactionalProducer.send

    def send_at_once(producer, messages):
        if messages.topic != REPLIES:
            return in_the_transaction(producer, messages)
        for value in messages.values:
            producer.broker.write(messages.topic, value, messages.partition or 0)
        return None

    monkeypatch.setattr(TransactionalProducer, "send", send_at_once)
    with pytest.raises(AssertionError):
        list(map(simulate, range(20)))


def test_a_snapshot_that_leaves_out_requests_is_caught(monkeypatch):
    whole = JournalCopy.next_slice

    def without_entries(snapshot, *arguments):
        copies = whole(snapshot, *arguments)
        for copy in copies.values():
            copy.entries.clear()
        return copies

    monkeypatch.setattr(JournalCopy, "next_slice", without_entries)
    # The engine may notice first, when a failed link has load and no request.
    with pytest.raises((AssertionError, RuntimeError)) as caught:
        list(map(simulate, range(50)))
    assert caught.type is AssertionError or "no stored request is on it" in str(caught.value)
