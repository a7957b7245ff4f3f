"""Traffic matrices, series, bookings, workbooks, and slips in JSON requests."""

import json
from datetime import datetime

import openpyxl
import pytest

from gnd_worker.formats.networks.load import load_network
from gnd_worker.formats.recordings import json_items
from gnd_worker.formats.recordings.load import read_recording
from gnd_worker.formats.replies import reply_encoder
from gnd_worker.model.errors import InputError


def story(requests):
    """Such as `AB 5`, `resize A>B 2` and `release A>B`."""

    def told(request):
        ends = request.get("source", "") + request.get("target", "")
        what = ends or f"{request['kind']} {request['request']}"
        return f"{what} {request['demand']:g}" if "demand" in request else what

    assert len({request["id"] for request in requests}) == len(requests)
    return list(map(told, requests))


@pytest.mark.parametrize(
    "matrix",
    [
        ",A,B,C\nA,-,0,2\nB,1,-,\nC,0,0,-\n",
        "In Mbit/s\n\nsrc/dst;A;B;C;Total\nA;0;0;2000;2000\nB;1000;0;0;1000\nSum;1;0;2;3\n",
        "to\\from,A,B\nA,0,1\nC,2,0\n",
        ",,A,B,C,Notes\n,A,,,2G,checked\n,B,1000M,,,\n",
    ],
)
def test_a_matrix_has_its_sources_in_the_rows(requests_from, matrix):
    assert sorted(story(requests_from(matrix, unit="Gbit/s"))) == ["AC 2", "BA 1"]


SERIES = [
    "time,from,to,demand\n08:15,A,B,2\n08:00,A,B,5\n08:00,B,C,4\n08:15,B,C,0\n09:00,B,C,1\n",
    "Date,Time,from,to,demand\n31/01/2026,9:00,A,B,5\n31/01/2026,9:00,B,C,4\n"
    "01/02/2026,8:00,A,B,2\n01/02/2026,8:00,B,C,0\n01/02/2026,10:00,B,C,1\n",
    "interval,A->B,B->C\n9,5,4\n10,2,0\n11,,1\n",
    "time,A>B,B>C,Remarks\n9,5,4,calm\n10,2,0,\n11,,1,\n",
    "time,from,A,B,C\nnight,A,,5,\nnight,B,,,4\nday,A,,2,\nday,B,,,0\ndusk,B,,,1\n",
]


@pytest.mark.parametrize("table", SERIES)
def test_a_series_routes_resizes_and_releases(requests_from, table):
    told = story(requests_from(table, series=True))
    assert told == ["AB 5", "BC 4", "resize A>B 2", "release B>C", "BC 1"]


def test_a_series_makes_room_before_it_takes_any(requests_from):
    told = story(requests_from("t,A>B,B>C\n1,0,5\n2,5,1\n", series=True))
    assert told == ["BC 5", "resize B>C 1", "AB 5"]


def test_a_series_is_read_as_one_only_when_asked(requests_from, caplog):
    assert story(requests_from(SERIES[0])) == ["AB 2", "AB 5", "BC 4", "BC 1"]
    assert "add --series" in caplog.text
    with pytest.raises(InputError, match="add --series"):
        requests_from(SERIES[2])
    with pytest.raises(InputError, match="needs a column for the time"):
        requests_from("from,to,demand\nA,B,1\n", series=True)


@pytest.mark.parametrize(
    "table",
    [
        "id,A,Z,start,end\n2,y,z,2026-03-01 09:00,\n1,x,y,2026-03-01,2026-03-01T10:00+01:00\n",
        "id,src,dst,Begin,Until\n2,y,z,3/1/2026 9:00 AM,never\n1,x,y,2/28/2026,3/1/2026 9:00\n",
        "id,from,to,time,duration (min)\n2,y,z,09:00,\n1,x,y,08:00,60\n",
        "id,from,to,start,duration\n2,y,z,10,\n1,x,y,9,1\n",
    ],
)
def test_bookings_are_ordered_and_released_before_the_next_starts(requests_from, table):
    assert story(requests_from(table)) == ["xy", "release 1", "yz"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x,y,09:00,08:00", "line 2: the end '08:00' is not after the start"),
        ("x,y,08:00,soon", "line 2: 'soon' is no time"),
        ("x,y,01/02/2026,\nx,y,02/01/2026,", "may have the day or the month first"),
    ],
)
def test_a_doubtful_time_is_refused(requests_from, rows, message):
    with pytest.raises(InputError, match=message):
        requests_from(f"from,to,start,end\n{rows}\n")


def hours(file, table, **hints):
    """When each message is due, in hours since 1970."""
    batches = read_recording(file(table), **hints)
    records = (record for batch in batches for record in batch.records())
    return [record.timestamp_ms / 3_600_000 for record in records if b"tick" not in record.value]


MARCH_1 = 20_513 * 24


@pytest.mark.parametrize(
    ("start", "hour"),
    [
        ("2026-03-01 10:00 UTC+2", 8),
        ("2026-03-01 10:00 utc +02:00", 8),
        ("2026-03-01 10:00 GMT−3:30", 13.5),
        ("2026-03-01T10:00:00GMT+0200", 8),
        ("Sun Mar 01 2026 10:00:00 GMT+0200 (Eastern European Standard Time)", 8),
        ("2026-03-01 10:30 CET", 9.5),
        ("2026-03-01 10:30 CET+1", 9.5),
        ("2026-03-01 10:30 +0530 IST", 5),
        ("Sun Mar  1 10:30:00 EST 2026", 15.5),
        ("1 March 2026 1:00 pm aedt", 2),
        ("46082.25", 6),
    ],
)
def test_a_time_is_read_in_its_zone(file, start, hour):
    found = hours(file, f"from,to,start,duration\nx,y,{start},1h\n")
    assert found == [MARCH_1 + hour, MARCH_1 + hour + 1]


@pytest.mark.parametrize("zone", ["IST", "CST", "XYZT", "Europe/Oslo", "Pacific Time", "(CET)"])
def test_an_unclear_zone_is_refused(requests_from, zone):
    with pytest.raises(InputError, match=r"line 2: .* ambiguous or unknown; write its offset"):
        requests_from(f"from,to,start,end\nx,y,2026-03-01 10:30 {zone},\n")


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("start,end\nx,y,22:00,02:00", [22, 26]),
        ("start,end\nx,y,10 PM,2:00 CET", [22, 25]),
        ("date,start,end\nx,y,2026-03-01,18:00,06:00", [MARCH_1 + 18, MARCH_1 + 30]),
        ("start,duration\nx,y,46082,0.5", [MARCH_1, MARCH_1 + 12]),
        ("start,duration\nx,y,3600,1800", [1, 1.5]),
    ],
)
def test_a_booking_ends_after_it_starts(file, table, expected):
    assert hours(file, f"from,to,{table}\n") == expected


def series_at(times):
    return "time,A>B\n" + "".join(f"{time},{at + 1}\n" for at, time in enumerate(times.split(",")))


@pytest.mark.parametrize(
    ("times", "order"),
    [
        ("23:30,23:45,00:00,00:15", [1, 2, 3, 4]),
        ("00:15,00:00,23:45,23:30", [4, 3, 2, 1]),
        ("11:30 PM,12:00 AM,01:00", [1, 2, 3]),
        ("00:00,08:00,21:00", [1, 2, 3]),
        ("08:00,22:00,09:00", [1, 3, 2]),
        ("02:00 CEST,02:30 CEST,02:00 CET,02:30 CET,03:00 CET", [1, 2, 3, 4, 5]),
        ("09:00 peak,08:00 calm", [1, 2]),
        ("2026-10-25 02:00Z,2026-10-25 02:00Z", [3]),
        ("01:00,02:00,09:00,01:00,02:00,09:00", [5, 7, 9]),
    ],
)
def test_a_series_is_put_in_order(requests_from, times, order):
    assert [r["demand"] for r in requests_from(series_at(times), series=True)] == order


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ("02:00,02:30,02:00,02:30,03:00", "line 2: '02:00' comes twice.* zone"),
        ("2026-10-25 01:00,2026-10-25 02:00,2026-10-25 02:00", "line 3: .* comes twice"),
        ("11/1/2026 1:00 AM,11/1/2026 1:00 AM,11/1/2026 2:00 AM", "comes twice"),
        ("00:00,12:00,23:00,00:00", "another day; add the dates"),
    ],
)
def test_a_time_that_stands_for_two_is_refused(requests_from, times, message):
    with pytest.raises(InputError, match=message):
        requests_from(series_at(times), series=True)


@pytest.mark.parametrize("cell", ["undefined", "null", "N/A", "-", "#DIV/0!", "-1"])
def test_a_cell_with_no_demand_concerns_only_its_pair(requests_from, cell):
    told = story(requests_from(f"time,A>B,B>C\n1,5,4\n2,{cell},3\n", series=True))
    assert told == ["AB 5", "BC 4", "resize B>C 3"]


def test_start_and_end_may_still_be_nodes(requests_from):
    assert story(requests_from("start,end,demand\nx,y,2\n")) == ["xy 2"]


def test_a_demand_of_0_is_counted_and_a_blank_one_is_named(file, caplog):
    (batch,) = read_recording(file("from,to,demand\nx,y,0\nx,y,\nx,y,2,5\n"))
    assert (batch.zero_demands, len(batch.values), batch.explained) == (1, 2, {1})
    assert "line 3: the demand is blank" in caplog.text


def test_the_newer_fields_have_columns(requests_from):
    table = """id,from,to,demand,via,protect,max hops,pinned,dry run,metadata,request,link,drain
1,a,b,2,c|d,Node,3,TRUE,yes,"{""ticket"": 7}",,,FALSE
2,,,4,,none,,FALSE,FALSE,,1,,FALSE
3,,,,,,,,,,,group:east,true
"""
    options = {"via": ["c", "d"], "protect": "node", "max_hops": 3, "pinned": True, "dry_run": True}
    route = {"source": "a", "target": "b", "demand": 2, "metadata": {"ticket": 7}}
    assert requests_from(table) == [
        {"id": "1", "kind": "route"} | route | options,
        {"id": "2", "kind": "resize", "request": "1", "demand": 4},
        {"id": "3", "kind": "link", "link": "group:east", "drain": True},
    ]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id,target,demand\n1,b,2\n", "no column for the 'source'"),
        ("a note\n" * 101 + "from,to\na,b\n", "line 102 is past the limit of 100 lines"),
    ],
    ids=["column", "title"],
)
def test_a_table_that_is_nearly_one_is_told_why_not(file, requests_from, table, message):
    for read in (requests_from, lambda content: load_network(file(content))):
        with pytest.raises(InputError, match=message):
            read(table)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbooks_sheets_are_told_apart_by_their_columns(tmp_path, requests_from):
    start, end = datetime(2026, 3, 1, 8), datetime(2026, 3, 2)
    path = workbook(
        tmp_path / "book.xlsx",
        Notes=[["Ask before editing"]],
        One=[["from", "to", "Mbps", "demand", "start", "end"], [7, 8, 0, 0.1 + 0.2, start, end]],
        Two=[["March"], [], [None, "from", "to", "capacity"], [None, 7, 8, 1.125]],
    )
    network = load_network(path)
    assert (network.name, network.link_ids(), network.links[0].capacity) == ("book", ["7-8"], 1.125)
    assert story(requests_from(path.read_bytes())) == ["78 0.3", "release row1"]


def test_sheets_that_fit_alike_need_a_name(tmp_path):
    rows = [["from", "to"], ["a", "b"]]
    path = workbook(tmp_path / "book.xlsx", North=rows, South=[*rows, ["b", "c"]])
    with pytest.raises(InputError, match="2 sheets might hold the links"):
        load_network(path)
    assert len(load_network(f"{path}#south").links) == 2


def test_a_far_cell_cannot_exhaust_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="over the limit of 20,000,000 cells"):
        load_network(tmp_path / "far.xlsx")


@pytest.mark.parametrize(
    "content",
    [
        '{"id": "Åre", "demand": "2.5"}\n{"id": "b,}", "demand": 1}\n',
        '{"id": "Åre", "demand": 2.5,}\n{"id": "b,}", "demand": 1},\n',
        '{"id": "Åre", "demand": 2.5}\n{"id": "b,}", "demand": 1}\n'.encode("cp1252"),
        '```json\n[\n {"id": "Åre", "demand": "2.5",},\n {"id": "b,}", "demand": 1},\n]\n```\n',
        '[{"id": "Åre", "demand": 2.5,}, {"id": "b,}", "demand": 1}]'.encode("cp1252"),
    ],
)
def test_slips_in_json_requests_are_mended(requests_from, content):
    assert requests_from(content) == [{"id": "Åre", "demand": 2.5}, {"id": "b,}", "demand": 1}]


def test_the_encoding_is_mended_however_late(requests_from, monkeypatch):
    monkeypatch.setattr(json_items, "CLEAN_ENOUGH", 2)
    content = b'{"id": 1}\n' * 3 + '{"id": "Åre"}\n'.encode("cp1252")
    assert requests_from(content)[-1] == {"id": "Åre"}


def test_a_recording_of_a_topic_is_not_mended(requests_from):
    record = {"partition": 0, "offset": 0, "payload": '{"id": 1, "demand": "2"}'}
    assert requests_from(json.dumps(record) + "\n") == [{"id": 1, "demand": "2"}]


def test_replies_as_a_table_keep_formulas_as_text():
    encode = reply_encoder("out.CSV")
    reply = {"id": "=1+1", "status": "assigned", "path": ["a", "b"], "marginal_cost": -2.5}
    heading, row = (encode([]) + encode([json.dumps(reply).encode()])).decode().splitlines()
    cells = {
        name: cell for name, cell in zip(heading.split(","), row.split(","), strict=True) if cell
    }
    assert cells == {"id": "'=1+1", "status": "assigned", "path": "a|b", "marginal_cost": "-2.5"}
