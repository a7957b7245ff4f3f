"""The worker's own ticks, on the simulated broker."""

import json

import pytest

from gnd_worker.cli.commands.inspect import inspect
from gnd_worker.stream.topics.forwarding import tick_mark
from tests.support.simulation_world import DEAD_LETTERS, REQUESTS
from tests.support.worker_traffic import route, routes

TICK = b'{"kind": "tick", "time": 1000}'


def renewal(number):
    return json.dumps({"id": f"n{number}", "kind": "resize", "request": "a", "ttl": 30}).encode()


def statuses(world):
    return [json.loads(reply)["status"] for reply in world.values()]


def test_it_ticks_only_while_something_waits_on_time(world):
    world.send(routes(3))
    worker = world.start()
    world.run(40)
    assert len(world.values(REQUESTS)) == 3
    world.send([route("a", ttl=30)])
    world.run(30)
    assert "expired" not in statuses(world)
    world.run(30)
    assert statuses(world)[-1] == "expired"
    assert worker.watcher.events["replies"] == 5
    written = world.values(REQUESTS)
    world.run(40)
    assert world.values(REQUESTS) == written


def test_at_interval_0_it_follows_the_applications_ticks(world, capsys):
    world.send([route("a", ttl=30), TICK])
    world.send([TICK.replace(b"1000", b"9000")], headers=tick_mark("another group"))
    world.send([b'{"kind": "tick", "time": "noon"}'])
    worker = world.start(tick_interval=0)
    world.run(60)
    assert (statuses(world), len(world.values(DEAD_LETTERS))) == (["assigned"], 1)
    world.send([TICK.replace(b"1000", b"1010")])
    world.settle()
    worker.stop()
    inspect(world.path / "a")
    assert "1970-01-01T00:16:50Z" in capsys.readouterr().out


@pytest.mark.parametrize("partition", [0, 1], ids=["at home", "to be forwarded"])
def test_after_an_hour_the_renewals_that_waited_come_first(world, partition):
    world.broker.create_topic(REQUESTS, 2)
    world.send([route("a", ttl=30)])
    worker = world.start()
    world.run(25)
    worker.kill()
    world.broker.wait(3600)
    world.send([None] * 50 + [renewal(0)], partition)
    world.start(batch_size=1, tick_interval=0.01)
    world.run(20)
    assert statuses(world) == ["assigned", "resized"]


def test_a_tick_that_reaches_the_broker_late_is_withdrawn(world):
    def delay_one_tick(process, call, moment):
        ticks = process.worker._ticker._task
        if (call, moment) == ("produce", "before") and ticks and not delayed:
            delayed.append(world.broker.wait(5))
            world.send([route("b", ttl=4)])

    delayed = []
    world.send([route("a", ttl=100)])
    world.start(tick_interval=1, session_timeout=30)
    world.run(5)
    world.interfere = delay_one_tick
    world.run(9)
    assert statuses(world) == ["assigned", "assigned"]
    world.run(5)
    assert statuses(world)[2:] == ["expired"]


def test_ticks_do_not_pile_up_behind_a_backlog(world):
    world.send([route("a", ttl=1000)])
    world.start(tick_interval=1)
    world.run(5)
    before, world.registry_away_until = len(world.values(REQUESTS)), world.broker.now + 60
    world.run(50)
    assert len(world.values(REQUESTS)) <= before + 1
