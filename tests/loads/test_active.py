"""The index of active requests, against a plain dict."""

import random

import numpy as np
import pytest

from gnd_worker.loads.active import PLAIN, ActiveRequests, Placed, PlacedColumns


def random_placement(rng, resources, longest):
    used = np.array([rng.randrange(resources) for _ in range(rng.randint(0, longest))], np.int32)
    return Placed(used, rng.random(), rng.randrange(2), rng.randrange(2), rng.randrange(3))


@pytest.mark.parametrize(("resources", "longest"), [(3, 2), (90, 6), (9000, 60)])
def test_it_holds_what_a_dict_would_as_it_grows_and_drains(resources, longest):
    rng, active, expected, slots = random.Random(resources), ActiveRequests(), {}, []
    for step in range(1, 8001):
        draw = rng.random()
        if slots and draw < (0.2 if step < 4000 else 0.6):
            slot = slots.pop(rng.randrange(len(slots)))
            active.remove(slot)
            del expected[slot]
        else:
            if not slots or draw < 0.9:
                slots.append(slot := 3 * step)
            else:
                slot = rng.choice(slots)
            expected[slot] = random_placement(rng, resources, longest)
            active.add(slot, expected[slot])
        if step % 500 == 0:
            assert active.slots_after(0, step).tolist() == list(expected) and len(active) == len(
                expected
            )
            for resource in rng.sample(range(resources), 3):
                on_it = [slot for slot, placed in expected.items() if resource in placed.resources]
                assert active.slots_on(resource).tolist() == on_it
    for slot, placed in expected.items():
        found = active.placed(slot)
        assert (found.resources.tolist(), *found[1:]) == (placed.resources.tolist(), *placed[1:])


def test_many_at_once_and_more_than_a_first_guess_on_one_resource():
    count, active = 10_000, ActiveRequests()
    slots = np.arange(1, count + 1)
    resources = np.column_stack((np.zeros(count), slots)).astype(np.int32).ravel()
    headers = (np.full(count, value, np.int32) for value in (0, 1, PLAIN))
    given = PlacedColumns(slots, np.arange(0, 2 * count + 1, 2), resources, slots / 2, *headers)
    active.add_all(given)
    assert all(map(np.array_equal, active.columns(slots), given))
    assert active.slots_after(7, 2).tolist() == [8, 9]
    assert active.slots_on(0).tolist() == slots.tolist()
    assert active.slots_on(4096 + 7).tolist() == [4096 + 7]


def test_a_slot_that_has_ended_is_unknown():
    active = ActiveRequests()
    active.add(5, Placed(np.zeros(1, np.int32)))
    active.remove(5)
    with pytest.raises(KeyError):
        active.placed(5)
