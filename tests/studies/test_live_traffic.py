"""Days of requests that come and go."""

from itertools import accumulate, count, islice

import pytest

from gnd_worker.studies.live_traffic import live_stream


def stream(**options):
    return live_stream(({"id": f"r{number}", "kind": "route"} for number in count()), **options)


def active_by_hour(timed):
    steps = [-1 if message["kind"] == "release" else 1 for _, message in timed]
    return {int(hour): active for (hour, _), active in zip(timed, accumulate(steps), strict=True)}


def test_each_release_ends_an_active_request_and_time_runs_forward():
    timed, active = list(stream(peak_active=50, days=3)), set()
    for _, message in timed:
        if message["kind"] == "release":
            active.remove(message["request"])
        else:
            active.add(message["id"])
    hours = [hour for hour, _ in timed]
    assert hours == sorted(hours) and hours[0] == 0 and 71 < hours[-1] <= 72
    assert len({message["id"] for _, message in timed}) == len(timed)


def test_both_days_rise_to_the_peak_and_fall_at_night():
    active = active_by_hour(list(stream(peak_active=2000, days=2)))
    for day in (0, 24):
        assert max(active[day + hour] for hour in range(24)) == pytest.approx(2000, rel=0.08)
        assert active[day] == pytest.approx(0.45 * 2000, rel=0.2)


def test_a_night_like_the_day_gives_steady_traffic():
    active = active_by_hour(list(stream(peak_active=1000, days=1, night=1)))
    assert 880 < min(active.values()) <= max(active.values()) < 1120


def test_the_seed_fixes_the_stream_and_its_length_does_not():
    day = list(stream(peak_active=20, days=1))
    assert day == list(islice(stream(peak_active=20), len(day)))
    assert day != list(stream(peak_active=20, days=1, seed=1))
