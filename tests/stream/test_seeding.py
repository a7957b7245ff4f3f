"""`gnd export` and `gnd run --from`, on the simulated broker."""

import json
import logging
from pathlib import Path

import pytest

from gnd_worker.model.errors import GndError, InputError
from gnd_worker.model.network import Network
from gnd_worker.policies.names import PolicyName
from gnd_worker.state import partition_state
from gnd_worker.stream.topics.deployment import DataLossError
from tests.support.simulation_world import JOURNAL, LINKS, REPLIES, REQUESTS, Killed, World
from tests.support.worker_traffic import (
    Unbroken,
    last_states,
    live,
    numbers_rise,
    ring,
    ring_file,
    routes,
)

MESSAGES = live(90)
REPLIES_TO = {count: Unbroken([ring()], MESSAGES[:count]).replies for count in (30, 60, 90)}
AFTER_30 = REPLIES_TO[90][len(REPLIES_TO[30]) :]


def seeded(*paths, **settings):
    return {"from": list(paths), **settings}


def journal_log(world):
    return world.broker.topics[JOURNAL].logs[1]


@pytest.fixture
def backup(world):
    world.serve(MESSAGES[:30])
    world.has_every_reply = False
    return world.export()


def test_another_cluster_goes_on_and_then_needs_neither_file_nor_disk(world, backup, caplog):
    world.move_to_a_new_cluster()
    world.serve(folder="idle", links_topic=LINKS)
    world.serve(MESSAGES[30:45], **seeded(backup, folder="idle", links_topic=LINKS))
    assert len(last_states(world.values(LINKS))) == len(ring().links)
    world.serve(MESSAGES[45:60], folder="b")
    with caplog.at_level(logging.INFO):
        world.serve(MESSAGES[60:], **seeded(backup, folder="c"))
    assert "has state, and goes on from it" in caplog.text
    assert world.values() == AFTER_30


@pytest.mark.parametrize("started_empty", [False, True])
def test_a_lost_journal_is_caught_up_and_no_reply_is_doubled(world, backup, started_empty):
    world.serve(MESSAGES[30:60])
    world.lose_journal_and_disks()
    if started_empty:
        world.serve(accept_data_loss=True)
    world.serve(MESSAGES[60:], **seeded(backup))
    assert world.values() == REPLIES_TO[90]


def test_a_seed_from_another_cluster_is_caught_up_from_the_topics_start(world, backup):
    world.move_to_a_new_cluster()
    world.serve(MESSAGES[30:60], **seeded(backup, folder="b"))
    world.lose_journal_and_disks()
    world.serve(MESSAGES[60:], **seeded(backup))
    assert world.values() == AFTER_30


def test_requests_deleted_since_the_snapshot_are_a_loss(world, backup):
    world.serve(MESSAGES[30:60])
    world.lose_journal_and_disks()
    world.broker.topics[REQUESTS].logs[0].start = 50
    with pytest.raises(DataLossError, match="offsets 30 to 49"):
        world.serve(**seeded(backup))
    views = world.serve(MESSAGES[60:], **seeded(backup, accept_data_loss=True))
    kept = Unbroken([ring()], MESSAGES[:30] + MESSAGES[50:]).responders["ring"]
    assert views["ring"].loads.tolist() == kept.loads().tolist()
    assert numbers_rise(world.values())


def test_catching_up_under_another_policy_uses_no_number_twice(world, backup):
    world.serve(MESSAGES[30:60])
    world.lose_journal_and_disks()
    views = world.serve(MESSAGES[60:], **seeded(backup, policy=PolicyName.GREEDY))
    assert views["ring"].summary.sequence > 1e15


@pytest.mark.parametrize("partitions", [1, 3])
def test_a_new_group_answers_only_what_each_snapshot_lacks(tmp_path, partitions):
    names = ["x", "y", "z"]
    messages, files, held = routes(90, names), [], []
    with World(tmp_path, list(map(ring, names))) as world:
        world.broker.create_topic(REQUESTS, partitions)
        world.start()
        for part, name in enumerate(names):
            for at, message in enumerate(messages[30 * part : 30 * part + 30]):
                world.send([message], at % partitions)
            world.settle()
            files.append(world.export(name))
            held += [reply for reply in world.values() if json.loads(reply)["network"] == name]
        world.processes[0].stop()
        world.serve(**seeded(*files, folder="b", group="new", replies_topic="new-replies"))
        lacking = {json.loads(reply)["id"] for reply in set(world.values()) - set(held)}
        again = [json.loads(reply)["id"] for reply in world.values("new-replies")]
        assert lacking and sorted(again) == sorted(lacking)


def test_a_network_that_is_ahead_of_its_partition_exports_its_own_place(world, backup):
    both = [ring(), ring("other")]
    process = world.start(networks=both, **seeded(backup, folder="b", group="new", batch_size=1))
    while not process.watcher.views:
        world.step()
    head = json.loads(world.export(group="new").read_bytes().splitlines()[0])
    assert world.broker.offsets["new", REQUESTS, 0] < head["place"]["offset"] == 30


@pytest.mark.parametrize("then", ["again", "empty"])
def test_a_kill_amid_seeding_leaves_no_state(world, backup, monkeypatch, then):
    monkeypatch.setattr(partition_state, "_PAGE", 2)
    monkeypatch.setattr(partition_state, "_SLICE_BYTES", 500)
    world.move_to_a_new_cluster()
    commits = iter(range(5))

    def kill_at_last(process, call, moment):
        if (call, moment) == ("end_transaction", "after") and next(commits, None) is None:
            raise Killed

    with monkeypatch.context() as patch:
        patch.setattr(world, "interfere", kill_at_last)
        process = world.start(**seeded(backup, folder="b"))
        world.run(10)
    assert not process.alive
    with pytest.raises(GndError, match="no state for 'ring' yet"):
        world.export()
    with pytest.raises(DataLossError, match="missing the rest of its snapshot"):
        world.serve(folder="b")
    settings = seeded(backup) if then == "again" else {"accept_data_loss": True}
    world.serve(MESSAGES[30:], folder="b", **settings)
    fresh = Unbroken([ring()], MESSAGES[30:]).replies
    assert world.values() == (AFTER_30 if then == "again" else fresh)


def test_a_bad_seed_is_refused_before_anything_changes(world, backup):
    world.move_to_a_new_cluster()
    cut = backup.with_name("cut")
    cut.write_bytes(b"".join(backup.read_bytes().splitlines(keepends=True)[:-1]))
    fewer = Network.model_validate(ring_file() | {"links": ring_file()["links"][8:]})
    for networks, files, complaint in [
        (None, [cut], "cut short after line"),
        (None, [backup.with_name("absent")], "absent"),
        (None, [Path("-")], "save it to a file"),
        (None, [backup, backup], "give only one"),
        ([ring("other")], [backup], "line 1: a snapshot of the network 'ring', which is not"),
        ([fewer], [backup], f"{backup.name}: .*'L"),
    ]:
        with pytest.raises(InputError, match=complaint):
            world.serve(networks=networks, **seeded(*files, folder="b"))
    assert REPLIES not in world.broker.topics


def test_an_export_begins_again_if_the_worker_trims_under_it(world):
    process = world.start()
    world.send(MESSAGES[:30])
    world.settle()
    readers = []

    def trim_once(call, moment):
        readers.extend([call] * ((call, moment) == ("reader", "after")))
        if len(readers) == 2 and not journal_log(world).start:
            world.send(MESSAGES[30:60])
            process.settings.journal_slack_bytes = -(1 << 30)
            world.run(1)
            assert journal_log(world).start

    head = json.loads(world.export(interfere=trim_once).read_bytes().splitlines()[0])
    assert head["place"]["offset"] == 60


def test_an_export_that_fails_says_why_and_leaves_no_file(world):
    with pytest.raises(InputError, match="gnd-state is missing or empty"):
        world.export()
    world.serve(MESSAGES[:30], batch_size=3)
    with pytest.raises(InputError, match="no network 'rung'; give --network with one of 'ring'"):
        world.export("rung")
    with pytest.raises(InputError, match="answers gnd-requests, not other"):
        world.export(requests_topic="other")
    journal_log(world).start = 10
    with pytest.raises(GndError, match="only a part of the state"):
        world.export()
    assert [path.name for path in world.path.iterdir()] == ["a"]
