"""Reading committed state from another thread, on the simulated broker."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from gnd_worker.engine.snapshot import load_snapshot
from gnd_worker.kafka.interface import BrokerError
from gnd_worker.state.store import MemoryStore
from gnd_worker.stream import lookups
from gnd_worker.stream.lookups import (
    Lookups,
    NotServedError,
    ServedElsewhereError,
    TryLaterError,
)
from tests.support.worker_traffic import Unbroken, live, ring, route


def ask(world, process, question=lambda responder: responder.current_reply("r"), network="ring"):
    return meanwhile(world, process.worker.lookups.ask, network, question, 60)


def meanwhile(world, *call):
    with ThreadPoolExecutor(1) as pool:
        asked = pool.submit(*call)
        while not asked.done():
            time.sleep(0.002)
            world.step()
        return asked.result()


def test_the_owner_answers_and_a_spare_says_that_another_serves(world):
    owner = world.start("a")
    world.send([route("r")])
    world.settle()
    spare = world.start("b")
    world.settle()
    assert ask(world, owner) == world.values()[0]
    with pytest.raises(ServedElsewhereError, match="partition 0, which another worker"):
        ask(world, spare)
    with pytest.raises(NotServedError, match="did you mean 'ring'"):
        ask(world, owner, network="rang")
    with pytest.raises(ZeroDivisionError):
        ask(world, owner, lambda _: 1 / 0)
    assert json.loads(ask(world, owner))["status"] == "assigned"


def test_a_reply_whose_commit_failed_is_never_shown(world):
    process = world.start()
    world.settle()

    def refuse_commits(_, call, moment):
        if (call, moment) == ("add_offset", "before"):
            raise BrokerError("no answer in time")

    world.interfere = refuse_commits
    world.send([route("r")])
    for _ in range(10):
        with pytest.raises(TryLaterError, match="being restored"):
            ask(world, process)


def test_a_frozen_network_outlasts_later_checkpoints_and_few_are_open_at_once(world, tmp_path):
    process, messages = world.start(), live(300)
    desk, views = process.worker.lookups, []
    with ExitStack() as stack:
        for start in range(0, 400, 100):
            world.settle()
            views.append(meanwhile(world, stack.enter_context, desk.frozen("ring", 60)))
            world.send(messages[start : start + 100] or [route("last")])
        with pytest.raises(TryLaterError, match="4 lists or snapshots"):
            stack.enter_context(desk.frozen("ring", 0))
        world.settle()
        process.worker.close()
        assert [view.place.offset for view in views] == [0, 100, 200, 300]
        for view in views:
            (tmp_path / "state").write_bytes(b"".join(view.snapshot()))
            load_snapshot(tmp_path / "state", "ring", store := MemoryStore())
            before, after = messages[: view.place.offset], messages[view.place.offset :]
            joined = (
                Unbroken([ring()], before).replies + Unbroken([ring()], after, store=store).replies
            )
            assert joined == Unbroken([ring()], messages).replies


def test_questions_get_a_bounded_share_of_a_busy_loop_and_a_bounded_queue(monkeypatch):
    monkeypatch.setattr(lookups, "MAX_WAITING", 8)
    clock, answered = [0.0], []
    desk = Lookups(["ring"], lambda: clock[0])

    def slow(_):
        clock[0] += 0.015
        answered.append(clock[0])

    with ThreadPoolExecutor(8) as pool:
        asked = [pool.submit(desk.ask, "ring", slow, 60) for _ in range(8)]
        while not desk._waiting.full():
            time.sleep(0.002)
        with pytest.raises(TryLaterError):
            desk.ask("ring", slow)
        while len(answered) < 8:
            clock[0] += 0.01
            desk.answer(lambda _: None, None, idle=False)
    assert [question.result() for question in asked] == [None] * 8
    # The first two fit into the burst.
    assert answered[-1] > 5 * 0.015 / 0.05
