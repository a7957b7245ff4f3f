"""Restarts with other files and plans, and long work, on the simulated broker."""

import json

import pytest

from gnd_worker.engine import responder
from gnd_worker.kafka.interface import BrokerError
from gnd_worker.model.errors import InputError
from gnd_worker.model.network import Network
from gnd_worker.model.plan import Plan, Stage
from gnd_worker.stream import worker as worker_module
from gnd_worker.stream.partitions import partition
from tests.support.simulation_world import DEAD_LETTERS, JOURNAL, REPLIES, REQUESTS, Killed
from tests.support.worker_traffic import Unbroken, mixed, ring, ring_file, route, routes


def test_an_edited_file_keeps_the_loads_and_may_be_edited_back(world, caplog):
    before = world.serve(routes(30))["ring"]
    edited = ring_file(sigma=70)
    edited["links"].append({"id": "new", "source": "n0", "target": "n99"})
    after = world.serve(networks=[Network.model_validate(edited)])["ring"]
    assert after.loads.tolist() == [*before.loads, 0]
    assert after.summary.cost == before.summary.cost + 50 * (before.loads > 0).sum()
    assert "its file differs" in caplog.text
    assert world.serve(folder="b")["ring"].summary.cost == before.summary.cost


def test_removing_a_loaded_link_is_refused_and_harms_nothing(world):
    before = world.serve(routes(30))["ring"]
    smaller = Network.model_validate(ring_file() | {"links": ring_file()["links"][1:]})
    with pytest.raises(InputError, match="'L0' was removed, but still carries load"):
        world.serve(networks=[smaller])
    assert world.serve()["ring"].summary == before.summary


def test_an_earlier_file_is_refused_while_the_group_has_another(world):
    world.serve(routes(3))
    owner = world.start("a", [ring(sigma=70)])
    world.settle()
    world.start("b")
    world.settle()
    world.start("c", [ring(sigma=70)])
    world.settle()
    owner.stop()
    with pytest.raises(InputError, match="different network file"):
        world.settle()


def test_a_network_that_is_left_out_for_a_while_keeps_its_state(world):
    both = [ring("x"), ring("y")]
    before = world.serve(routes(20, ["x", "y"]), networks=both)
    assert list(world.serve([route("meanwhile", "y")], networks=both[:1])) == ["x"]
    assert json.loads(world.values()[-1])["error"]["code"] == "unknown_network"
    assert world.serve(networks=both, folder="b")["y"].summary == before["y"].summary


def test_a_restart_with_a_new_plan_keeps_the_state(world):
    def plan(*links):
        return Plan(network="ring", expected_demand=9, stages=[Stage(up_to=9, switch_on=links)])

    world.serve([route(1, target=1)], plans=[plan("L0")])
    view = world.serve([route(2, source=2, target=4)], plans=[plan("L2", "L3")])["ring"]
    assert (view.summary.policy, view.summary.sequence) == ("planned", 2)
    assert view.loads.nonzero()[0].tolist() == [0, 2, 3]


@pytest.mark.parametrize("names", [["x"], ["x", "y"]])
def test_rerouting_goes_on_over_many_transactions_and_kills(world, monkeypatch, names):
    monkeypatch.setattr(responder, "_MAX_REROUTES_PER_CALL", 3)
    monkeypatch.setattr(worker_module, "_BATCH_SECONDS", -1)
    failure = json.dumps({"id": "cut", "network": "x", "kind": "link", "link": "L0", "up": False})
    messages = [*routes(150, names), failure.encode(), *routes(9, names, "after")]
    world.networks = list(map(ring, names))
    world.send(messages)
    kills = 0

    def kill_while_rerouting(process, call, moment):
        nonlocal kills
        committed = (call, moment) == ("end_transaction", "after") and process.watcher.views
        if committed and kills < 3 and b"rerouted" in b"".join(world.values()[-1:]):
            kills += 1
            raise Killed

    world.interfere = kill_while_rerouting
    while kills < 3:
        process = world.start()
        while process.alive:
            world.step()
            assert world.broker.now < 200
    world.serve()
    assert world.values() == Unbroken(world.networks, messages).replies


def test_a_thousand_networks_share_a_few_partitions(world):
    names = [f"site-{number}" for number in range(1000)]
    world.networks = list(map(ring, names))
    world.broker.create_topic(REQUESTS, 4)
    messages = routes(3000, names)
    world.send(messages)
    processes = [world.start(folder) for folder in "ab"]
    world.settle()
    assert all(400 < len(process.watcher.views) < 600 for process in processes)
    assert sorted(world.values()) == sorted(Unbroken(world.networks, messages).replies)


def test_the_journal_and_the_checkpoint_stay_flat_under_request_and_release(world):
    process, sizes = world.start(journal_slack_bytes=0, retry_window=100), []
    for turn in range(40):
        requests = routes(200, prefix=f"{turn}-")
        releases = [
            {"id": f"end{turn}-{n}", "kind": "release", "request": f"{turn}-{n}"}
            for n in range(200)
        ]
        for messages in (requests, [json.dumps(release).encode() for release in releases]):
            world.send(messages)
            world.run(1.5)
        span = world.broker.topics[JOURNAL].logs[1].span()
        sizes.append((span.end - span.start, process.folder.opened[-1].size_bytes))
    assert len(world.values()) == 40 * 400
    for measure in zip(*sizes, strict=True):
        assert max(measure[20:]) <= 1.2 * max(measure[:20])


def test_with_no_disk_the_worker_stops_taking_requests_before_memory_runs_out(world, monkeypatch):
    monkeypatch.setattr(partition, "MAX_UNSAVED_BYTES", 20_000)
    messages = mixed(300)
    world.send(messages)
    process = world.start(batch_size=10)
    process.disk_full = True
    world.run(20)
    assert 0 < len(world.values()) < 100
    assert not process.watcher.last_health.healthy
    assert process.watcher.lags[0] > 200
    process.disk_full = False
    world.settle()
    assert world.values() == Unbroken([ring()], messages).replies


@pytest.mark.parametrize("hidden", [False, True])
def test_a_limit_that_is_lowered_or_hidden_is_found(world, hidden):
    process = world.start()
    world.settle()
    world.broker.topics[DEAD_LETTERS].config["max.message.bytes"] = "5000"
    if hidden:
        process.cluster.topic_config = lambda name: {}
    world.send([b"x" * 100_000, route(1)])
    world.settle()
    assert len(world.values(REPLIES)) == 1
    assert 2000 < len(world.values(DEAD_LETTERS)[0]) < 5000


def test_a_repeat_of_a_reply_that_no_longer_fits_says_so(world):
    wide = Network.model_validate(
        ring_file() | {"resources": [{"id": f"machine-{n}"} for n in range(200)]}
    )
    options = [[f"machine-{n}" for n in range(200)]]
    request = json.dumps({"id": "wide", "kind": "choose", "options": options}).encode()
    world.serve([request], networks=[wide])
    world.broker.topics[REPLIES].config["max.message.bytes"] = "1500"
    world.serve([request], networks=[wide])
    assert "its reply stands" in json.loads(world.values()[1])["error"]["message"]


@pytest.mark.parametrize("moment", ["before", "after"])
def test_a_commit_with_no_known_outcome_is_counted_once(world, moment):
    process = world.start()
    world.settle()

    def lose_the_answer(_, call, now):
        if (call, now) == ("end_transaction", moment):
            world.interfere = lambda *_: None
            raise BrokerError("no answer in time")

    world.interfere = lose_the_answer
    world.send(routes(7))
    world.settle()
    assert process.watcher.events["failed transactions"] == 1
    assert process.watcher.events["replies"] == len(world.values()) == 7


def test_unused_partitions_cost_no_producer(world):
    world.broker.create_topic(REQUESTS, 50)
    world.start()
    world.settle()
    assert len(world.broker.epochs) == 1
    world.send([route(1)], 49)
    world.settle()
    assert len(world.broker.epochs) == 2
    assert len(world.values()) == 1
