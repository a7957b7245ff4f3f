"""Brokers that refuse, ration or hold back, and other groups' copies, on the simulated broker."""

import json

import pytest

from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.kafka.failures import NotReadyError, from_code
from gnd_worker.model.network import Network
from gnd_worker.stream.partitions.copies import AnsweredCopies
from gnd_worker.stream.topics.forwarding import mark
from tests.support.simulation_world import DEAD_LETTERS, JOURNAL, LINKS, REQUESTS
from tests.support.worker_traffic import Unbroken, ring, ring_file, route, routes

HOME, AWAY = 0, 1


def unbroken(messages):
    return Unbroken([ring()], messages).replies


def copy_namelessly(world, messages):
    for offset, message in enumerate(messages):
        world.broker.write(REQUESTS, message, HOME, headers=mark("", AWAY, offset)[1:])


def test_an_upgraded_group_does_not_answer_a_second_nameless_copy(world, monkeypatch):
    messages = routes(10)
    world.broker.create_topic(REQUESTS, 2)
    copy_namelessly(world, messages[:6])
    with monkeypatch.context() as first_release:  # It kept no record of copies.
        first_release.setattr(AnsweredCopies, "_write", lambda *_: None)
        world.serve()
    copy_namelessly(world, messages)
    world.serve()
    assert world.values() == unbroken(messages)


def test_our_own_copy_on_a_wrong_partition_is_a_dead_letter(world):
    world.broker.create_topic(REQUESTS, 2)
    world.send([route(1)], AWAY, headers=mark("gnd", 5, 0))
    world.serve()
    assert world.values(DEAD_LETTERS) == world.values(REQUESTS) == [route(1)]


def test_demands_that_an_acl_hides_are_learnt_from_one_refusal(world):
    world.broker.hides_settings = True
    world.broker.create_topic(REQUESTS, 2, {"message.timestamp.before.max.ms": "60000"})
    world.broker.create_topic(DEAD_LETTERS, 1, {"cleanup.policy": "compact"})
    world.send([route(1), b"garbage"], AWAY)
    process = world.start()
    world.settle()
    assert (world.values(), world.values(DEAD_LETTERS)) == (unbroken([route(1)]), [b"garbage"])
    assert process.watcher.events["failed transactions"] == 1


def test_a_batch_that_times_out_is_not_tried_again_as_it_is(world, caplog):
    messages = routes(4000)
    world.send(messages)
    world.broker.byte_rate = 10_000
    process = world.start()
    world.run(40)
    assert 0 < len(world.values()) < len(messages)
    assert "throttled" in caplog.text
    world.broker.byte_rate = float("inf")
    world.settle()
    assert world.values() == unbroken(messages)
    assert process.watcher.events["failed transactions"] <= 2


def test_the_observer_hears_how_long_an_open_transaction_holds_requests_up(world):
    process = world.start()
    world.settle()
    world.broker.leave_open(REQUESTS, 0, 60)
    world.send(routes(5))
    world.run(30)
    assert process.watcher.hold_ups[0] == pytest.approx((29, 29), abs=2)
    world.settle()
    assert (process.watcher.hold_ups[0], len(world.values())) == ((0, 0), 5)


def test_a_registry_that_is_away_costs_no_restore_and_no_dead_letter(world, caplog):
    process = world.start()
    world.settle()
    world.registry_away_until = world.broker.now + 400
    world.send(routes(5))
    journal = world.broker.topics[JOURNAL].logs[1]
    end = journal.span().end
    world.run(350)
    assert process.watcher.last_health.healthy
    assert process.watcher.hold_ups[0] == pytest.approx((349, 0), abs=2)
    assert caplog.text.count("schema registry does not answer") == 1
    assert journal.span().end == end
    world.settle()
    assert (world.values(), process.watcher.sources) == (unbroken(routes(5)), ["empty"])


@pytest.mark.parametrize("brokers", [1, 3])
def test_a_journal_with_one_replica_among_several_brokers_is_warned_of(world, caplog, brokers):
    world.broker.brokers = brokers
    world.serve()
    assert ("has one replica" in caplog.text) == (brokers > 1)


@pytest.mark.parametrize(
    "code", [2, 3, 5, 6, 7, 9, 13, 14, 15, 16, 19, 20, 41, 56, 74, 75, 89, 100]
)
def test_what_kafka_marks_as_retriable_is_retried(code):
    assert isinstance(from_code(ConnectionSettings(), "list offsets", code, ""), NotReadyError)


def test_links_that_a_start_wakes_are_announced_once_and_only_when_asked(world):
    world.serve([route(1, target=1)])
    assert LINKS not in world.broker.topics
    for folder in "ab":
        world.serve(folder=folder, links_topic=LINKS, survive="link")
    events = [json.loads(event) for event in world.values(LINKS)]
    links = [event["link"] for event in events]
    assert "L0" in links and 3 <= len(links) == len(set(links))
    assert {(event["state"], event["sequence"]) for event in events} == {("on", 1)}


def test_the_engines_warning_is_logged_once_however_often_it_is_restored(world, caplog):
    world.serve([route(1, target=1, demand=5)])
    process = world.start(networks=[Network.model_validate(ring_file(capacity=1))])
    world.settle()
    world.broker.fence("gnd-0")
    world.send([route(2, source=2)])
    world.settle()
    assert len(process.watcher.sources) == 2
    assert caplog.text.count("over its capacity") == 1
