"""The index of active requests, against a plain dict."""

import random

import numpy as np
import pytest

from gnd_worker.loads.active import PLAIN, ActiveRequests, Header, end_row, has_room, put, row_of


def random_placement(rng, resources, longest):
    used = np.array([rng.randrange(resources) for _ in range(rng.randint(0, longest))], np.int32)
    return used, rng.random(), Header(rng.randrange(2), rng.randrange(2), rng.randrange(3))


def add(active, slot, resources, demand, header):
    if not has_room(active.table, len(resources)):
        active.make_room(len(resources))
    put(active.table, slot, resources, demand, header)


@pytest.mark.parametrize(("resources", "longest"), [(3, 2), (90, 6), (9000, 60)])
def test_it_holds_what_a_dict_would_as_it_grows_and_drains(resources, longest):
    rng, active, expected, slots = random.Random(resources), ActiveRequests(), {}, []
    for step in range(1, 8001):
        draw = rng.random()
        if slots and draw < (0.2 if step < 4000 else 0.6):
            slot = slots.pop(rng.randrange(len(slots)))
            end_row(active.table, row_of(active.table, slot))
            del expected[slot]
        else:
            if not slots or draw < 0.9:
                slots.append(slot := 3 * step)
            else:
                slot = rng.choice(slots)
            expected[slot] = random_placement(rng, resources, longest)
            add(active, slot, *expected[slot])
        if step % 500 == 0:
            assert active.slots_after(0, step).tolist() == list(expected) and len(active) == len(
                expected
            )
            for resource in rng.sample(range(resources), 3):
                on_it = [slot for slot, placed in expected.items() if resource in placed[0]]
                assert active.slots_on(resource).tolist() == on_it
    for slot, (used, demand, header) in expected.items():
        found = active.columns(np.array([slot]))
        assert found.resources.tolist() == used.tolist()
        assert [column.item() for column in found[3:]] == [demand, *header]


def test_more_than_a_first_guess_on_one_resource():
    active, slots = ActiveRequests(), list(range(1, 10_001))
    for slot in slots:
        add(active, slot, np.array([0, slot], np.int32), 1.0, Header(0, 1, PLAIN))
    assert active.slots_after(7, 2).tolist() == [8, 9]
    assert active.slots_on(0).tolist() == slots
    assert active.slots_on(4096 + 7).tolist() == [4096 + 7]
