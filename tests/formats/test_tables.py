"""CSV and its relatives, as networks and as recordings."""

import json

import pytest

from gnd_worker.formats.files.cells import Numerals
from gnd_worker.formats.networks.load import load_network, write_network
from gnd_worker.formats.recordings.load import read_recording
from gnd_worker.model.errors import InputError
from gnd_worker.model.network import Network

LINK_TABLES = {
    "plain": "source,target,xi\nMalmö,Lund C,1.5\nLund C,007,1200\n",
    "tabs": "From\tTo\tXI\nMalmö\tLund C\t1.5\nLund C\t007\t1200",
    "padded": ' Node A , Node B , xi (EUR)\r Malmö , "Lund C" , 1.5\rLund C,="007","1,200"\r',
    "excel": "sep=;\r\nLinks from here to there;;\r\n;;\r\nSRC;DST;Xi\r\nMalmö;Lund C;1,5\r\n"
    ";;\r\nLund C;007;1.200\r\n".encode("cp1252"),
    "unicode-text": "from\tto\txi\r\nMalmö\tLund C\t1,5\r\nLund C\t007\t1 200\r\n".encode("utf-16"),
    "spaces": '# u v xi\nMalmö  "Lund C"  1.5\n# more\n"Lund C" 007 1.2e3\n',
    "notes": 'from,to,xi,note\nMalmö,Lund C,1.5,"two\nlines"\nfrom,to,xi,note\nLund C,007,1200\n',
    "look-alikes": "from,to,xi\nMalmo\u0308,Lund\xa0C,1.5\nLund C,007,1200\n",
}


def lines_in(path):
    return {
        batch.place(index): value
        for batch in read_recording(path)
        for index, value in enumerate(batch.values)
    }


def requests_in(path):
    return [json.loads(value) for value in lines_in(path).values()]


@pytest.mark.parametrize("form", LINK_TABLES)
def test_every_spelling_gives_the_same_links(file, form):
    links = load_network(file(LINK_TABLES[form])).links
    assert [(link.source, link.target, link.cost.xi) for link in links] == [
        ("Malmö", "Lund C", 1.5),
        ("Lund C", "007", 1200),
    ]


def test_empty_cells_take_the_default_and_unused_columns_are_named(file, caplog):
    table = "id,from,to,sigma,capacity,latncy\nL1,a,b,,unlimited,1\n,a,b,4,10,2\n"
    network = load_network(file(table), sigma=9)
    assert [(item.id, item.cost.sigma, item.capacity) for item in network.loadables()] == [
        ("L1", 9, None),
        ("a-b", 4, 10),
    ]
    assert "columns not used: 'latncy'; did you mean 'latency'?" in caplog.text


@pytest.mark.parametrize(
    ("column", "cell", "directed"),
    [("Type", "Directed", True), ("Type", "fibre", False), ("directed", "yes", True)],
)
def test_a_column_may_say_that_links_are_directed(file, column, cell, directed):
    assert load_network(file(f"Source,Target,{column}\na,b,{cell}\n")).directed is directed


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to,xi\na,b,1,5\n", "line 2: 4 cells under 3 headings"),
        ("from,to,xi\n\na,b,lots\n", "line 3: column 'xi': 'lots' is not a number"),
        ("from;to;xi\na;b;1.250\n", "line 2: .* write 1250 or 1.2500"),
        ("from,to,xi\na,b,-1\n", "line 2, link from 'a' to 'b': 'cost.xi'"),
        ("from,to,xi\na,b,1\nc,,1\n", "line 3: 'to' is empty"),
        ('from,to\n"a,b\nc,d\n', "line 2: a quote is not closed"),
        ("from,to,xi,Xi\na,b,1,2\n", "two columns are named"),
        ("id,from,to\nL,a,b\nL,b,c\n", "'L' is used 2 times"),
        ("from,to,type\na,b,directed\nb,c,undirected\n", "line 3: .* mixed"),
        ("a,b,note\nb,c,x\n", "heading such as source,target"),
        ("from,to\nZürich,Bern\n".encode("cp850"), "line 2: .* save the file as UTF-8"),
        ("from,to\nМосква,Тверь\n".encode("cp1251"), "line 2: .* save the file as UTF-8"),
        ("from,to\nZürich,Bern\n".encode() + b"Gen\xe8ve,Bern\n", "line 3: the byte 0xE8"),
    ],
)
def test_a_bad_link_table_is_refused_by_line(file, content, message):
    with pytest.raises(InputError, match=message):
        load_network(file(content))


@pytest.mark.parametrize(
    ("separator", "others", "cell", "number"),
    [
        (",", [], "1.250", 1.25),
        (",", [], "1,250", None),
        (",", ["2.5"], "1,250", 1250),
        (",", ["2,5"], "1,250", 1.25),
        (";", [], "1,250", 1.25),
        (";", ["0.125"], "1.250", 1.25),
        (";", ["2,5"], "1.250", 1250),
        (";", ["2,5", "2.5"], "1.250", None),
        (";", [], "1.234.567,5", 1234567.5),
        (";", [], "1'250.5", 1250.5),
        (";", [], "1,5E+03", 1500),
        (",", [], "1.2.3", None),
        (",", [], "1e999", None),
    ],
)
def test_a_number_is_read_only_where_the_table_leaves_no_doubt(separator, others, cell, number):
    numerals = Numerals(separator)
    numerals.learn([*others, cell])
    if number is None:
        with pytest.raises(ValueError, match=cell):
            numerals.read(cell)
    else:
        assert numerals.read(cell) == number


def test_columns_cover_every_kind(file):
    table = """id;kind;from;to;terminals;targets;options;weights;avoid;Max latency;request;link;up
1;Route;a;b;;;;L1=2,5|L2=1;L3|c;9
2;;;;a|b|c
3;;a;;;"[""b"", 7]"
4;;;;;;L1+L2|gpu
5;release;;;;;;;;;1
6;;;;;;;;;;;L1;FALSE
"""
    route = {"source": "a", "target": "b", "avoid": ["L3", "c"], "max_latency": 9}
    assert requests_in(file(table)) == [
        {"id": "1", "kind": "route", "weights": {"L1": 2.5, "L2": 1}, **route},
        {"id": "2", "kind": "connect", "terminals": ["a", "b", "c"]},
        {"id": "3", "kind": "multicast", "source": "a", "targets": ["b", 7]},
        {"id": "4", "kind": "choose", "options": [["L1", "L2"], ["gpu"]]},
        {"id": "5", "kind": "release", "request": "1"},
        {"id": "6", "kind": "link", "link": "L1", "up": False},
    ]


def test_ids_are_made_where_there_are_none(file):
    requests = requests_in(file("Origin,Destination,Volume\n" + "a,b,2\n\n" * 9000))
    assert [request["id"] for request in requests] == [f"row{n}" for n in range(1, 9001)]
    assert requests[-1]["demand"] == 2


def test_a_bad_row_harms_no_other(file, caplog):
    rows = [
        b"id,from,to,demand",
        b'1,"a,b,1',
        b"2,\xff,b,1",
        b"3,a,b,1,5",
        b"4,a,b,x",
        b"5,\xc3\xa5,b,",
    ]
    lines = lines_in(file(b"\n".join(rows)))
    assert [lines[f"line {n}"] for n in (2, 3, 4)] == rows[1:4]
    assert json.loads(lines["line 5"])["demand"] == "x"
    assert json.loads(lines["line 6"]) == {"id": "5", "kind": "route", "source": "å", "target": "b"}
    said = [message.split(", ")[1][:6] for message in caplog.messages]
    assert sorted(said) == [f"line {n}" for n in (2, 3, 4, 5, 6)]


@pytest.mark.parametrize(
    "table",
    [
        'from,to,"Capacity\n(Gbit/s)"\nA,B,10\n',
        'Links\r\n"Capacity\n(in\nGbit/s)";from;to\r\n10;A;B\r\n"Capacity\n(in\nGbit/s)";from;to\r\n',
    ],
)
def test_a_heading_may_have_line_breaks(file, table):
    network = load_network(file(table))
    assert (network.link_ids(), network.links[0].capacity, network.unit) == (["A-B"], 10, "Gbit/s")


def test_a_name_with_a_line_break_passes_through_tables(tmp_path, file):
    write_network(Network(links=[{"source": "Gare,\nNord", "target": "B"}]), tmp_path / "n.csv")
    assert load_network(tmp_path / "n.csv").node_ids() == ["Gare,\nNord", "B"]
    (request,) = requests_in(file('from,to,"Demand\r\n(total)"\r\n"Gare\r\nNord",B,2\r\n'))
    assert (request["source"], request["demand"]) == ("Gare\nNord", 2)


def test_two_stray_quotes_do_not_make_one_row_of_two(file):
    with pytest.raises(InputError, match="line 2: a quote is not closed"):
        load_network(file('from,to,xi\n"a,b,1\n"c,d,2\n'))


@pytest.mark.parametrize(
    ("below", "line"),
    [
        ("source,target,demand", 3),
        ("\nDemands,,\nid,from,to,Traffic (Gbps)", 5),
        ("\nsrc,dst", 4),
        ("# Demands\nfrom,to,note", 4),
    ],
)
def test_a_second_table_under_the_links_is_refused_by_its_heading(file, below, line):
    with pytest.raises(InputError, match=f"line {line}: a second table starts at the heading"):
        load_network(file(f"from,to,note\nx,y,\n{below}\nx,z,5\n"))


def test_nodes_may_be_named_as_columns_are(file):
    assert len(load_network(file("from,to,note\nsource,sink,\nA,B,traffic\n\ns,t,\n")).links) == 3
