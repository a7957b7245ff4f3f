import random

from gnd_worker.state.store import FIRST_FINISHED_SLOT, MemoryStore
from gnd_worker.studies.whatif import TrialStore

SLOTS = [*range(1, 30), *range(FIRST_FINISHED_SLOT, FIRST_FINISHED_SLOT + 5)]


def scanned(store, limit):
    found = []
    while page := store.scan(found[-1][0] if found else 0, limit):
        assert len(page) <= limit
        found += page
    return found


def test_it_acts_as_a_copy_of_the_active_requests_and_leaves_its_base_alone():
    rng = random.Random(0)
    for _ in range(50):
        base, copy = MemoryStore(), MemoryStore()
        for slot in rng.sample(SLOTS, 20):
            for store in (base, copy) if slot < FIRST_FINISHED_SLOT else (base,):
                store.put(slot, [(str(slot), b"old", b"")])
        base.write_values({"kept": b"1", "gone": b"2"})
        before, trial = scanned(base, 100), TrialStore(base)
        for slot in rng.choices(SLOTS, k=30):
            deletes = rng.random() < 0.7
            for store in (trial, copy):
                store.delete(slot) if deletes else store.put(slot, [(str(slot), b"new", b"")])
        trial.write_values({"gone": None, "new": b"3"})
        assert trial.get_each(SLOTS) == copy.get_each(SLOTS)
        assert scanned(trial, rng.randint(1, 6)) == scanned(copy, 100)
        assert trial.read_values() == {"kept": b"1", "new": b"3"}
        assert (scanned(base, 100), base.read_values()) == (before, {"kept": b"1", "gone": b"2"})
