"""What the worker does when Kafka has lost something, on the simulated broker."""

import pytest

from gnd_worker.model.errors import InputError
from gnd_worker.stream.topics.deployment import DataLossError
from tests.support.simulation_world import JOURNAL, REPLIES, REQUESTS
from tests.support.worker_traffic import Unbroken, numbers_rise, ring, routes, unnumbered

MESSAGES = routes(60)


def log(world, topic, partition=0):
    return world.broker.topics[topic].logs[partition]


def expire(world, topic, partition=0):
    log(world, topic, partition).start = log(world, topic, partition).span().end


def unbroken(messages=MESSAGES):
    return Unbroken([ring()], messages).replies


def test_what_was_gone_before_the_first_start_is_no_loss(world):
    world.send(MESSAGES[:10])
    expire(world, REQUESTS)
    world.serve(MESSAGES[10:])
    assert world.values() == unbroken(MESSAGES[10:])


def test_expired_transaction_markers_are_no_loss(world):
    world.send(MESSAGES[:10])
    log(world, REQUESTS).records.append(None)
    world.serve()
    expire(world, REQUESTS)
    world.serve(MESSAGES[10:])
    assert world.values() == unbroken()


def test_requests_lost_on_a_partition_that_was_never_read_are_noticed(world):
    world.broker.create_topic(REQUESTS, 3)
    home = world.serve()["ring"].partition
    world.send(MESSAGES[:4], (home + 1) % 3)
    expire(world, REQUESTS, (home + 1) % 3)
    with pytest.raises(DataLossError, match="offsets 0 to 3"):
        world.serve()


def test_accepting_one_loss_does_not_accept_the_next(world):
    world.start(accept_data_loss=True)
    world.settle()
    world.send(MESSAGES[:4])
    expire(world, REQUESTS)
    with pytest.raises(DataLossError, match="offsets 0 to 3"):
        world.settle()


def test_a_topic_that_is_deleted_under_a_worker_stops_it(world):
    world.start()
    world.settle()
    world.broker.delete_topic(REQUESTS)
    with pytest.raises(DataLossError, match=f"{REQUESTS} was deleted"):
        world.run(10)


def test_a_topic_that_is_recreated_between_two_polls_stops_the_worker(world):
    world.start()
    world.send(MESSAGES[:10])
    world.settle()
    world.broker.delete_topic(REQUESTS)
    world.send(MESSAGES[10:])
    with pytest.raises(DataLossError, match="recreated"):
        world.step()
    assert world.values() == unbroken(MESSAGES[:10])


def test_a_deleted_replies_topic_is_made_again(world):
    world.start()
    world.settle()
    world.broker.delete_topic(REPLIES)
    world.send(MESSAGES)
    world.settle()
    assert world.values() == unbroken()


def test_answered_requests_that_the_broker_lost_are_noticed(world):
    world.serve(MESSAGES[:10])
    del log(world, REQUESTS).records[7:]
    with pytest.raises(DataLossError, match="offsets 7 to 9"):
        world.serve()


def test_a_journal_cut_by_retention_is_made_whole_from_the_checkpoint(world):
    world.serve(MESSAGES[:30], batch_size=3)
    log(world, JOURNAL, 1).start = 10
    world.serve()
    world.serve(MESSAGES[30:], folder="b")
    assert world.values() == unbroken()


@pytest.mark.parametrize("harm", ["recreated", "expired", "tail lost"])
def test_a_lost_journal_never_costs_the_checkpoint(world, harm):
    world.serve(MESSAGES[:30], batch_size=3)
    if harm == "recreated":
        world.broker.delete_topic(JOURNAL)
    elif harm == "expired":
        expire(world, JOURNAL, 1)
    else:
        del log(world, JOURNAL, 1).records[10:]
    for _ in range(2):
        with pytest.raises(DataLossError, match="go on from that checkpoint"):
            world.serve()
    world.serve(MESSAGES[30:40], accept_data_loss=True)
    world.serve(MESSAGES[40:], folder="b")
    assert world.values() == unbroken()


def test_with_neither_journal_nor_checkpoint_no_request_is_answered_twice(world):
    world.serve(MESSAGES[:30])
    world.broker.delete_topic(JOURNAL)
    with pytest.raises(DataLossError, match="go on from offset 30 with no loads"):
        world.serve(folder="b")
    world.serve(MESSAGES[30:], folder="b", accept_data_loss=True)
    assert world.values()[:30] == unbroken(MESSAGES[:30])
    assert unnumbered(world.values()[30:]) == unnumbered(unbroken(MESSAGES[30:]))
    assert numbers_rise(world.values())


def test_another_groups_checkpoint_is_never_used(world):
    world.serve(MESSAGES[:5], folder="other", group="other", replies_topic=REPLIES)
    log(world, REPLIES).start = log(world, REPLIES).span().end
    with pytest.raises(DataLossError, match="another group's"):
        world.serve(folder="other")
    world.serve(MESSAGES[5:30])
    world.serve(MESSAGES[30:], folder="other")
    assert world.values() == unbroken()
    assert (world.path / "other" / "partition-0.sqlite.foreign").exists()


def test_a_lost_directory_is_rebuilt_from_checkpoints_or_noticed(world):
    world.broker.create_topic(REQUESTS, 1)
    before = world.serve(MESSAGES[:30])["ring"]
    world.broker.grow_topic(REQUESTS, 7)
    expire(world, JOURNAL)
    with pytest.raises(DataLossError, match="where each network lives"):
        world.serve(folder="b")
    after = world.serve()["ring"]
    assert (after.partition, after.summary) == (0, before.summary)


def test_stray_records_in_the_journal_are_passed_over(world):
    world.serve(MESSAGES[:30])
    for partition in (0, 1):
        for value in (MESSAGES[0], b"hello, world", None):
            world.broker.write(JOURNAL, value, partition)
    world.serve(MESSAGES[30:], folder="b")
    assert world.values() == unbroken()


def test_a_compacted_journal_is_refused(world):
    world.broker.create_topic(JOURNAL, 2, {"cleanup.policy": "compact"})
    with pytest.raises(InputError, match="compacted"):
        world.serve()
