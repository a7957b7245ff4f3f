import random
from contextlib import closing

import pytest

from gnd_worker.model.errors import GndError, InputError
from gnd_worker.state import checkpoint as checkpoint_module
from gnd_worker.state.checkpoint import Checkpoint, DamageError, DiskError, Head, StateFolder
from gnd_worker.state.steps import Changes, PartitionProgress

HEAD = Head("journal", "id", 7, PartitionProgress("requests", "id", 3), 0, 0, since=-1, whole=True)
ENTRIES = {
    slot: (f"r{slot}", b"request %d" % slot, random.Random(slot).randbytes(150))
    for slot in range(1, 300)
}
VALUES = {"progress": b"\0\1\2", "load:L1": b"12345678"}


@pytest.fixture
def file(tmp_path):
    with closing(Checkpoint(tmp_path / "file")) as checkpoint:
        checkpoint.write({"net": Changes(dict(ENTRIES), dict(VALUES))}, HEAD)
    return checkpoint.path


def read(path, **how):
    with closing(Checkpoint(path)) as checkpoint:
        checkpoint.open(**how)
        return checkpoint.head, dict(checkpoint.scan("net", 0, 1000)), checkpoint.values("net")


def test_damage_is_noticed_or_harmless(file):
    draw, sound, noticed = random.Random(0), file.read_bytes(), 0
    # Headers of the file and its pages matter most, and a random byte would seldom hit one.
    headers = [page + at for page in range(0, len(sound), 4096) for at in range(12)]
    for place in [*range(110), *headers, *draw.sample(range(len(sound)), 200)]:
        garbled = bytearray(sound)
        garbled[place] ^= 1 << draw.randrange(8)
        Checkpoint(file).delete()
        file.write_bytes(garbled)
        try:
            assert read(file) == (HEAD, ENTRIES, VALUES)
        except DamageError:
            noticed += 1
    assert noticed > 200


@pytest.mark.parametrize("length", [0, 50, 4096, 20_000, -1])
def test_a_truncated_file_is_damaged(file, length):
    file.write_bytes(file.read_bytes()[:length])
    with pytest.raises(DamageError):
        read(file)


def test_a_full_disk_leaves_the_last_checkpoint(file):
    more = {"net": Changes({slot + 1000: entry for slot, entry in ENTRIES.items()} | {1: None})}
    with closing(Checkpoint(file)) as checkpoint:
        checkpoint.open()
        checkpoint._database.execute("PRAGMA max_page_count = 1")
        with pytest.raises(DiskError):
            checkpoint.write(more, HEAD)
        assert read(file, read_only=True) == (HEAD, ENTRIES, VALUES)
        checkpoint._database.execute("PRAGMA max_page_count = 1000")
        checkpoint.write(more, HEAD)
    assert len(read(file)[1]) == 2 * len(ENTRIES) - 1


def test_the_file_shrinks_when_requests_are_gone(file):
    before = file.stat().st_size
    with closing(Checkpoint(file)) as checkpoint:
        checkpoint.open()
        checkpoint.write({"net": Changes(dict.fromkeys(ENTRIES))}, HEAD)
    assert file.stat().st_size < before / 2


def test_a_newer_format_is_refused_and_not_taken_for_damage(file, monkeypatch):
    monkeypatch.setattr(checkpoint_module, "VERSION", 0)
    with pytest.raises(GndError, match="upgrade") as raised:
        read(file)
    assert not isinstance(raised.value, DamageError)


def test_a_folder_has_one_worker_at_a_time(tmp_path):
    first, second = StateFolder(tmp_path / "state"), StateFolder(tmp_path / "state")
    first.lock()
    with pytest.raises(InputError, match="in use"):
        second.lock()
    first.unlock()
    second.lock()
    second.unlock()
    with pytest.raises(InputError, match="cannot write"):
        StateFolder(tmp_path / "state" / "lock").lock()
