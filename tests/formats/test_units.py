"""Units in headings, cells and attributes, and `--column`."""

import json

import networkx as nx
import pytest

from gnd_worker.formats.files.units import known_unit
from gnd_worker.formats.networks.load import load_network, network_from_graph
from gnd_worker.model.errors import InputError


@pytest.mark.parametrize(
    ("spellings", "name", "size"),
    [
        (["Gbps", "gbps", "GBPS", "Gb/s", "Gbit/s", "G", "GbE", "gigabits/sec"], "Gbit/s", 1e9),
        (["MB/s", "MBps", "Mbytes/s"], "MB/s", 8e6),
        (["kbps", "Kb/s", "k"], "kbit/s", 1e3),
        (["MiB/s"], "MiB/s", 8 * 2**20),
        (["us", "µs", "usec", "microseconds"], "us", 1e-6),
        (["ms", "msec"], "ms", 1e-3),
    ],
)
def test_spellings_of_a_unit(spellings, name, size):
    assert {(unit.name, float(unit.size)) for unit in map(known_unit, spellings)} == {(name, size)}


@pytest.mark.parametrize(
    "table",
    [
        "from,to,Capacity (Gbps)\na,b,10\nb,c,0.7\n",
        "from,to,capacity_gbps\na,b,10\nb,c,0.7\n",
        "from,to,Capacity in Gbit/s\na,b,10\nb,c,0.7\n",
        "from,to,CapacityGbps\na,b,10\nb,c,0.7\n",
        'from,to,"capacity [Gb/s, each way]"\na,b,10\nb,c,700 Mbps\n',
        "from,to,capacity\na,b,10G\nb,c,700M\n",
        "from;to;capacity\na;b;10 Gbps\nb;c;0,7 Gbps\n",
        "from,to,capacity\n,,Gbit/s\na,b,10\nb,c,0.7\nTotal,,10.7\n",
        "from,to,capacity,unit\na,b,10,Gbps\nb,c,700,Mbps\n",
        "```\n| from | to | capacity (G) |\n|---|:-:|--:|\n| a | b | 10 |\n| b | c | 0.7 |\n```\n",
        "a b {'capacity': '10G'}\nb c {'capacity': '700M'}\n",
        'graph { unit="Gbit/s"; a -- b [capacity=10]; b -- c [capacity="700M"] }',
    ],
)
def test_the_first_capacity_sets_the_networks_unit(file, table):
    network = load_network(file(table))
    assert (network.unit, [link.capacity for link in network.links]) == ("Gbit/s", [10, 0.7])


def test_the_flag_sets_the_unit(file):
    assert load_network(file("from,to,cap\na,b,2G\n"), unit="mbps").links[0].capacity == 2000
    ours = {"links": [{"source": "a", "target": "b"}]}
    assert load_network(file(json.dumps(ours)), unit="mbps").unit == "Mbit/s"


def test_our_json_in_another_unit_fits_the_same_traffic_at_the_same_cost(file):
    terms = {"terms": [{"xi": 3, "alpha": 1}, {"xi": 1, "alpha": 3}]}
    ours = {
        "unit": "Gbit/s",
        "default_cost": {"sigma": 5, "xi": 2, "alpha": 2},
        "nodes": [{"id": "a", "capacity": 4, "cost": terms}],
        "links": [{"source": "a", "target": "b", "capacity": 0.7}],
    }
    network = load_network(file(json.dumps(ours)), unit="mbps")
    link, node = network.loadables()
    assert (network.unit, link.capacity, node.capacity) == ("Mbit/s", 700, 4000)
    assert (link.cost.at(2000), node.cost.at(2000)) == pytest.approx((13, 14))
    with pytest.raises(InputError, match="cannot convert 'Gbit/s' to 'GB'"):
        load_network(file(json.dumps(ours)), unit="GB")


def test_latencies_keep_their_unit_and_limits_are_converted_to_it(file, requests_from):
    network = load_network(file("from,to,latency (s)\na,b,0.5\nb,c,20 ms\n"))
    assert (network.latency_unit, [link.latency for link in network.links]) == ("s", [0.5, 0.02])
    (request,) = requests_from("from,to,max latency (ms)\na,b,10\n", latency_unit="s")
    assert request["max_latency"] == 0.01


def test_demands_are_converted_exactly(requests_from):
    table = "from,to,demand (Gbps)\na,b,0.7\na,b,1.1\na,b,125 MB/s\n"
    assert [r["demand"] for r in requests_from(table, unit="Mbit/s")] == [700, 1100, 1000]


def test_what_is_assumed_about_units_is_said(requests_from, caplog):
    assert [r["demand"] for r in requests_from("from,to,demand\na,b,2G\na,b,3\n")] == [2, 3]
    assert "taken in Gbit/s, as the network's unit is not known" in caplog.text
    assert "only some demands state a unit" in caplog.text


def test_units_that_do_not_convert_are_refused(file, requests_from):
    with pytest.raises(InputError, match="cannot convert 'GB' to 'Gbit/s'"):
        requests_from("from,to,volume (GB)\na,b,2\n", unit="Gbit/s")
    with pytest.raises(InputError, match="line 2: capacity: 'ms' is no unit for capacities"):
        load_network(file("from,to,capacity\na,b,5 ms\n"))


def test_a_likely_column_is_offered_and_then_read(file, requests_from, caplog):
    links = file("Von,Nach,Port speed (Gbps)\na,b,10\n")
    ends = ["source=von", "target=Nach"]
    assert load_network(links, columns=ends).links[0].capacity is None
    assert "add --column 'capacity=Port speed (Gbps)'" in caplog.text
    network = load_network(links, columns=[*ends, "capacity=port speed", "demand=rate_mbps"])
    assert (network.unit, network.links[0].capacity) == ("Gbit/s", 10)
    demands = "src,dst,rate_mbps\na,b,2000\n"
    assert "demand" not in requests_from(demands)[0]
    assert "add --column demand=rate_mbps" in caplog.text
    (request,) = requests_from(demands, columns=[*ends, "demand=rate_mbps"], unit="Gbit/s")
    assert request["demand"] == 2


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("capacity", "write FIELD=HEADING"),
        ("capcity=bw", "did you mean 'capacity'"),
        ("capacity=bww", "nothing is named 'bww'; did you mean 'bw'"),
    ],
)
def test_a_slip_in_a_choice_is_refused(file, choice, message):
    with pytest.raises(InputError, match=message):
        load_network(file("from,to,bw\na,b,1\n"), columns=[choice])


def test_the_zoos_link_speed_is_offered_and_is_in_bits(tmp_path, caplog):
    nx.write_gml(nx.Graph([("a", "b", {"LinkSpeedRaw": 1e10, "LinkSpeed": "10"})]), tmp_path / "z")
    load_network(tmp_path / "z")
    assert "--column capacity=LinkSpeedRaw" in caplog.text
    network = load_network(tmp_path / "z", columns={"capacity": "LinkSpeedRaw"}, unit="Gbit/s")
    assert network.links[0].capacity == 10


def test_nan_is_no_value():
    nan = float("nan")
    graph = nx.Graph([(1, 2, {"capacity": nan, "xi": nan, "groups": nan, "id": nan})])
    assert network_from_graph(graph).links == network_from_graph(nx.Graph([(1, 2)])).links


def test_demands_in_json_and_sndlib_files_are_converted_too(requests_from):
    demand = "<source>a</source><target>b</target><demandValue>2500</demandValue>"
    meta = "<meta><unit>MBITPERSEC</unit></meta>"
    matrix = f"<network>{meta}<demands><demand>{demand}</demand></demands></network>"
    for content in (matrix, '{"id": "r", "demand": "2500M"}\n'):
        assert requests_from(content, unit="Gbit/s")[0]["demand"] == 2.5
