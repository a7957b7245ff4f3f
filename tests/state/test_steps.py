import random

import pytest

from gnd_worker.model.errors import GndError
from gnd_worker.state.steps import CLAIM, Changes, PartitionProgress, Step, from_records, to_records

CHANGES = Changes({1: ("r", random.Random(0).randbytes(900), b""), 1 << 60: None}, {"v": None})
STEP = Step(-1, PartitionProgress("requests", "id", 5), {"net": CHANGES}, {}, None, 0)


def test_a_step_is_cut_into_records_and_comes_back():
    records, size = to_records(STEP, 100)
    assert len(records) > 9
    assert max(map(len, records)) == 100
    assert list(from_records(enumerate([CLAIM, *records, CLAIM]))) == [(STEP, 1, size)]


def test_part_of_a_step_is_no_step():
    records, _ = to_records(STEP, 100)
    journal = [*records[3:], *records[:4], *records[5:], *records]
    assert [step.offset for step in from_records(enumerate(journal))] == [
        len(journal) - len(records)
    ]


def test_a_newer_format_is_refused():
    with pytest.raises(GndError, match=r"format 2.*upgrade"):
        list(from_records([(0, b"\2" + CLAIM[1:])]))
