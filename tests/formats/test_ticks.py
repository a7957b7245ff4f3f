"""The ticks, leases and cost unit of files."""

import json

import pytest

from gnd_worker.formats.networks.load import load_network, write_network
from gnd_worker.formats.recordings.load import read_recording
from gnd_worker.model.errors import InputError
from gnd_worker.model.ticks import seconds_of

EIGHT = 1_772_438_400  # 2026-03-02T08:00Z
DAY = 86_400


@pytest.fixture
def told(file):
    """A tick as its seconds, and any other message as its id."""

    def read(content, **hints):
        batches = read_recording(file(content), **hints)
        messages = (json.loads(value) for batch in batches for value in batch.values)
        return [m.get("id") or seconds_of(m["time"]) for m in messages]

    return read


@pytest.mark.parametrize("unit", [1, 10**3, 10**6, 10**9])
def test_times_since_1970_may_be_in_any_unit(told, unit):
    start, end = EIGHT * unit, (EIGHT + 60) * unit
    assert told(f"time,A>B\n{end},2\n{start},1\n", series=True)[::2] == [EIGHT, EIGHT + 60]
    assert told(f"id,from,to,start,end\nr,A,B,{start},{end}\n") == [EIGHT, "r", EIGHT + 60, "r@end"]
    rows = f"kind,time,id,from,to\ntick,{start},,,\n,,r,A,B\nTick,{end},,,\n"
    lines = f'{{"kind":"tick","time":{start}}}\n{{"id":"r"}}\n{{"kind":"tick","time":"{end}"}}\n'
    array = json.dumps(list(map(json.loads, lines.splitlines())), indent=1)
    assert told(rows) == told(lines) == told(array) == [EIGHT, "r", EIGHT + 60]


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("time,A>B\n08:00,0\n09:00,1\n", [8 * 3600, 9 * 3600, "A>B@1"]),
        ("time,A>B\n00:30 CET,0\n01:30 CET,0\n", [DAY - 1800, DAY + 1800]),
        ("time,A>B\n1,n/a\n2,5\n3,n/a\n", [1, 2, "A>B", 3]),
        ("hour,A>B\n0,0\n2,0\n", [0, 7200]),
        ("time (min),A>B\n0,0\n2,0\n", [0, 120]),
        ("time,A>B\nnight,1\nday,2\n", ["A>B", "A>B@1"]),
        ("time,A>B\n1970-01-01,0\n1970-03-12,0\n", [0, 30 * DAY, 60 * DAY, 70 * DAY]),
    ],
)
def test_a_series_ticks_at_each_of_its_times(told, table, expected):
    assert told(table, series=True) == expected


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id,to,start,end\n1,B,1,2\n", "line 1: no column for the 'source', as 'start' holds"),
        ("start,end,demand\n2026-03-02 08:00,2026-03-02 09:00,1\n", "--column source=HEADING"),
        (f"from,to,start,end\nA,B,{EIGHT},{EIGHT}999\n", "line 2: .* write all times in one unit"),
    ],
)
def test_times_that_would_mislead_are_refused(told, table, message):
    with pytest.raises(InputError, match=message):
        told(table)


def test_a_ttl_is_a_duration_whatever_the_demands_unit(requests_from):
    table = "id,from,to,demand,ttl (min),request\n1,A,B,1G,2,\n2,A,B,1G,1h,\n3,,,,3,1\n"
    found = [(r["kind"], r["ttl"]) for r in requests_from(table, unit="Mbit/s")]
    assert found == [("route", 120), ("route", 3600), ("resize", 180)]


@pytest.mark.parametrize("time", ["soon", "01/02/2026", "", "-5"])
def test_a_tick_row_without_a_clear_time_is_skipped(file, caplog, time):
    (batch,) = read_recording(file(f"kind,time,from,to\nroute,,A,B\ntick,{time},,\n"))
    assert batch.explained == {1} and "line 3: skipped" in caplog.text


@pytest.mark.parametrize("name", ["out.json", "out.csv"])
def test_the_cost_unit_survives_conversion(file, tmp_path, name):
    write_network(load_network(file("from,to\nA,B\n"), cost_unit="W"), tmp_path / name)
    assert load_network(tmp_path / name, direction="duplex").cost_unit == "W"
