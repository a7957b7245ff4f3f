"""Moving to a new cluster, and going back to a backup of the state folder, in simulation."""

import json
import random
import shutil

import pytest

from gnd_worker.policies.names import PolicyName
from gnd_worker.stream.partitions.versions import NetworkVersions
from tests.support.simulation_world import JOURNAL, LINKS, Killed
from tests.support.worker_traffic import (
    Unbroken,
    last_states,
    live,
    numbers_rise,
    ring,
    routes,
    unnumbered,
)

MESSAGES = routes(40)
LINK_IDS = [link.id for link in ring().links]


def states_of(responder):
    return dict(zip(LINK_IDS, responder.link_states(), strict=True))


@pytest.mark.parametrize("by_an_earlier_release", [False, True])
def test_a_file_can_be_edited_after_a_move(world, monkeypatch, by_an_earlier_release):
    world.serve(MESSAGES[:30], batch_size=1)
    world.serve(networks=[ring(sigma=21)])
    world.move_to_a_new_cluster()
    with monkeypatch.context() as patch:
        if by_an_earlier_release:
            patch.setattr(NetworkVersions, "note_lost_journal", lambda *_, **__: None)
        world.serve(networks=[ring(sigma=21)], accept_data_loss=True)
    views = world.serve(MESSAGES[30:], networks=[ring(sigma=22)])
    assert views["ring"].summary.active_requests == 40


def test_a_move_may_bring_another_file(world):
    world.serve(MESSAGES[:30])
    world.move_to_a_new_cluster()
    views = world.serve(networks=[ring(sigma=21)], accept_data_loss=True)
    assert views["ring"].summary.active_requests == 30


@pytest.mark.parametrize("change", ["moved", "moved without events", "deleted", "renamed"])
def test_a_new_links_topic_gets_every_state_once(world, change):
    world.serve(MESSAGES[:2], links_topic=LINKS)
    topic = "renamed" if change == "renamed" else LINKS
    if change == "deleted":
        world.broker.delete_topic(LINKS)
    elif change != "renamed":
        world.move_to_a_new_cluster()
        world.serve(accept_data_loss=True, links_topic=LINKS if change == "moved" else None)
    for folder in "ab":
        world.serve(folder=folder, links_topic=topic)
    expected = states_of(Unbroken([ring()], MESSAGES[:2]).responders["ring"])
    assert last_states(world.values(topic)) == expected
    assert len(world.values(topic)) == len(expected)


def test_a_network_that_is_left_out_during_a_move_is_mended_when_it_returns(world):
    both = {"networks": [ring(), ring("other")], "partitions": 1, "links_topic": LINKS}
    world.serve(routes(2, ["other"]), **both)
    before = world.values()
    world.move_to_a_new_cluster()
    world.serve(accept_data_loss=True)
    world.serve(routes(1, ["other"], "new"), **both)
    assert numbers_rise(before + world.values())
    events = [event for event in world.values(LINKS) if json.loads(event)["network"] == "other"]
    assert last_states(events).keys() == set(LINK_IDS)


@pytest.mark.parametrize("seed", range(12))
def test_going_back_to_a_backup_twice_reuses_no_number_and_leaves_no_stale_state(world, seed):
    draw, sent = random.Random(seed), []
    settings = {"links_topic": LINKS, "batch_size": draw.choice([2, 100]), "session_timeout": 2}
    settings |= {"policy": PolicyName.ADAPTIVE if seed % 6 == 0 else None}
    first, lost, *later = (live(draw.randint(5, 40), seed=4 * seed + part) for part in range(4))
    later = [[m and m.replace(b'"m', b'"again') for m in messages] for messages in later]
    world.serve(first, **settings)
    shutil.copytree(world.path / "a", world.path / "backup")
    world.serve(lost, **settings)

    def kill_now_and_then(process, call, moment):
        if draw.random() < 0.03:
            raise Killed

    for turn, messages in enumerate(later):
        if draw.random() < 0.5:
            world.broker.delete_topic(JOURNAL)
        else:
            sent += world.values()
            world.move_to_a_new_cluster()
        shutil.copytree(world.path / "backup", world.path / f"restored-{turn}")
        restored = settings | {"folder": f"restored-{turn}", "accept_data_loss": True}
        world.send(messages)
        world.interfere = kill_now_and_then
        for _ in range(3):
            process = world.start(**restored)
            world.run(3)
            process.kill()
        del world.interfere
        view = world.serve(**restored)["ring"]

        assert numbers_rise(sent + world.values())
        assert last_states(world.values(LINKS)) == dict(
            zip(LINK_IDS, view.link_states, strict=True)
        )
        if not settings["policy"]:
            replies = Unbroken([ring()], first + messages).replies
            replies = replies[len(Unbroken([ring()], first).replies) :]
            assert unnumbered(world.values()[-len(replies) :]) == unnumbered(replies)
