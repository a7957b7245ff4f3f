"""Pacing a recording, and reading times as users write them."""

import time

import pytest

from gnd_worker.formats.recordings.batches import Record
from gnd_worker.tools.player import Pace
from gnd_worker.tools.recorder import parse_time


def test_records_go_out_when_they_are_due_and_never_out_of_order():
    now = [0.0]
    pace = Pace(2, lambda: now[0], lambda seconds: now.append(now.pop() + seconds))
    batches = [[5000, 5000, 7000, None, 6000], [8000, 205_000]]
    sent = [
        (now[0], [record.timestamp_ms for record in run])
        for times in batches
        for run in pace.runs([Record(b"", timestamp_ms=each) for each in times])
    ]
    assert sent == [(0, [5000, 5000]), (1, [7000, None, 6000]), (1.5, [8000]), (100, [205_000])]


@pytest.mark.parametrize(
    "text",
    [
        "2025-03-01T12:00:00Z",
        "2025-03-01 12:00",
        "2025-03-01T13:00+01:00",
        "1740830400",
        "1740830400000",
    ],
)
def test_one_moment_in_each_spelling(text):
    assert parse_time(text, "since") == 1_740_830_400_000


def test_an_age_counts_back_from_now():
    assert parse_time("1.5h", "since") == pytest.approx((time.time() - 5400) * 1000, abs=60_000)
