"""Both stores against the engine's own, whatever is in memory and whatever on disk."""

import random
from contextlib import closing

import pytest

from gnd_worker.state import partition_state
from gnd_worker.state.checkpoint import Checkpoint
from gnd_worker.state.partition_state import PartitionState
from gnd_worker.state.scratch import ScratchStore
from gnd_worker.state.steps import Logged, PartitionProgress
from gnd_worker.state.store import FIRST_FINISHED_SLOT, MemoryStore

PROGRESS = PartitionProgress("requests", "id", 0)


def everything(store, limit):
    entries, after = [], 0
    while page := store.scan(after, limit):
        assert len(page) <= limit
        entries += page
        after = page[-1][0]
    return entries, store.read_values()


def scribble(draw, *stores, longest_run=5):
    def slot():
        return draw.choice([1, FIRST_FINISHED_SLOT]) + draw.randrange(40)

    first, count = slot(), draw.choice([0, 1, 1, 2, 5, longest_run])
    entries = [("é", draw.randbytes(9), b"\0") for _ in range(count)]
    emptied = [slot() for _ in range(draw.randrange(6))]
    scattered = [slot() for _ in entries[:2]]
    emptied_run = range(start := slot(), start + draw.choice([0, 0, 0, longest_run]))
    values = {draw.choice("abc"): draw.choice([None, b"", draw.randbytes(3)])}
    for store in stores:
        store.put(first, entries)
        for empty in emptied:
            store.delete(empty)
        store.put_each(scattered, entries[: len(scattered)])
        store.delete_each(emptied_run)
        store.write_values(values)
    probes = [slot() for _ in range(draw.randrange(4))]
    assert len({tuple(store.get_each(probes)) for store in stores}) == 1


def commit(state):
    logged = Logged(state.draft(PROGRESS), state.head.offset + 2, 100)
    state.apply(logged)
    return logged


@pytest.mark.parametrize("memory_bytes", [0, 3000, 10**9])
def test_the_scratch_store_forgets_nothing(memory_bytes):
    draw, model = random.Random(0), MemoryStore()
    with closing(ScratchStore(memory_bytes)) as store:
        for turn in range(300):
            scribble(draw, store, model, longest_run=150)
            if turn % 50 == 0:
                assert everything(store, 7) == everything(model, 7)


@pytest.mark.parametrize("seed", range(5))
def test_the_layers_read_as_one_store_and_only_commits_are_checkpointed(tmp_path, seed):
    draw, model = random.Random(seed), MemoryStore()
    state = PartitionState(Checkpoint(tmp_path / "file"), "journal", "id")
    state.start_journal(PROGRESS)
    for _ in range(300):
        scribble(draw, state.store("net"), model)
        if draw.random() < 0.3:
            commit(state)
            committed = everything(model, 100)
        if draw.random() < 0.1:
            state.save()
        assert everything(state.store("net"), draw.randint(1, 9)) == everything(model, 100)
    state.store("net").put(1, [("uncommitted", b"", b"")])
    state.save()
    state.checkpoint.close()
    with closing(Checkpoint(tmp_path / "file")) as checkpoint:
        checkpoint.open()
        assert everything(PartitionState(checkpoint, "journal", "id").store("net"), 5) == committed


@pytest.mark.parametrize("seed", range(10))
def test_a_snapshot_taken_amid_writes_replaces_the_steps_before_it(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(partition_state, "_PAGE", 2)
    monkeypatch.setattr(partition_state, "_SLICE_BYTES", 1)
    draw, steps = random.Random(seed), []
    state, copy = (PartitionState(Checkpoint(tmp_path / "unused"), "journal", "id") for _ in "12")
    state.start_journal(PROGRESS)
    while len(steps) <= 60 or state.snapshot_under_way:
        if len(steps) == 60:
            state.start_snapshot()
        scribble(draw, state.store(draw.choice("xy")))
        steps.append(commit(state))
    kept = [logged for logged in steps if logged.offset >= state.head.base]
    assert 3 < len(kept) == len(steps) - 60
    for logged in kept:
        assert not copy.whole
        copy.apply(logged)
    assert copy.whole
    assert all(everything(copy.store(name), 9) == everything(state.store(name), 9) for name in "xy")
