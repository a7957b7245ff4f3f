"""Our JSON, node-link JSON, topohub, networkx graphs and the default cost."""

import gzip
import json
import logging
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

from gnd_worker.formats.networks.load import load_network, network_from_graph, write_network
from gnd_worker.model.cost import Cost
from gnd_worker.model.errors import InputError

PLAIN = {"links": [{"id": "L1", "source": "Århus", "target": 7}]}


def with_link(**fields):
    return json.dumps({"links": [PLAIN["links"][0] | fields]})


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encoding_and_gzip_are_told_by_content(file, encoding, pack):
    network = load_network(file(pack(json.dumps(PLAIN, ensure_ascii=False).encode(encoding))))
    assert network.node_ids() == ["Århus", "7"]


def test_name_is_the_stem_unless_the_file_has_one(file):
    assert load_network(file(gzip.compress(with_link().encode()), "north.json.gz")).name == "north"
    assert load_network(file(json.dumps(PLAIN | {"name": "own"}), "north.json")).name == "own"


def test_flags_give_the_default_cost_and_the_rest_is_said_once(file, caplog):
    assert load_network(file(with_link()), sigma=9).default_cost == Cost(sigma=9, xi=1, alpha=2)
    (message,) = caplog.messages
    assert "sigma=9, xi=1, alpha=2 (assumed; set with --xi, --alpha)" in message


def test_flags_do_not_replace_the_files_own_cost(file, caplog):
    own = {"sigma": 1, "xi": 2, "alpha": 3}
    network = load_network(file(json.dumps(PLAIN | {"default_cost": own})), sigma=9)
    assert network.default_cost == Cost(**own)
    assert "--sigma not used" in caplog.text


def test_a_bad_flag_is_refused(file):
    with pytest.raises(InputError, match=r"--alpha.*greater than or equal to 1"):
        load_network(file(with_link()), alpha=0.5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_link(capcity=3), r"link 'L1'.*capcity'; did you mean 'capacity'"),
        (with_link(cost={"xi": 1, "alpha": 0.5}), r"link 'L1'.*cost\.alpha"),
        (with_link(latency=float("nan")), "finite"),
        (json.dumps({"nodes": [], **json.loads(with_link(capcity=3))}), "did you mean"),
        ('{"links": [\n{"source": "a" "target": "b"}]}', "line 2, column 16"),
        ('{"links": [], "links": []}', "'links' is given twice"),
        ('{"version": 2, "wires": []}', "upgrade gnd-worker"),
        ('{"id": "r1"}\n{"id": "r2"}\n', "a recording of requests"),
        ("[" * 100_000, "nested too deeply"),
        ("", "it is empty"),
        ("Dear reader,\n", "no network found"),
        (b"PK\x03\x04" + bytes(40), "export it as CSV"),
        (gzip.compress(with_link().encode())[:-12], "cut short"),
        (gzip.compress(b"{" + b" " * 20_000_000), "100 times its size"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_is_refused_with_the_cause(file, content, message):
    with pytest.raises(InputError, match=message):
        load_network(file(content))


def test_a_missing_file_gets_a_suggestion(file):
    with pytest.raises(InputError, match=r"did you mean 'north\.json'"):
        load_network(file("", "north.json").with_name("nort.json"))


def test_two_spellings_of_a_node_are_pointed_out(file, caplog):
    load_network(file("from,to\nOslo,Bergen\nOSLO,Bodø\n"))
    assert "'Oslo' and 'OSLO' are two nodes" in caplog.text


def test_a_graph_keeps_parallels_lone_nodes_and_attributes():
    graph = nx.MultiDiGraph(name="g")
    graph.add_node((0, 1), pos=np.array([5.0, 60.0]), sigma=3)
    graph.add_node("alone")
    graph.add_edge((0, 1), 2, xi=np.float32(0.5), capacity=np.int64(4), latency=2)
    graph.add_edge((0, 1), 2, cost={"terms": [{"xi": 1, "alpha": 3}]}, capacity=float("inf"))
    network = network_from_graph(graph, sigma=7)
    assert (network.name, network.directed) == ("g", True)
    assert network.node_ids() == ["(0, 1)", "alone", "2"]
    assert (network.nodes[0].lon, network.nodes[0].lat) == (5, 60)
    assert [(item.cost.at(2), item.capacity) for item in network.loadables()] == [
        (9, 4),
        (8, None),
        (3, None),
    ]


def test_a_weight_is_not_taken_for_a_cost_without_a_word(caplog):
    network = network_from_graph(nx.Graph([(1, 2, {"weight": 5})]))
    assert network.links[0].cost is None
    assert "'weight' not used" in caplog.text


@pytest.mark.parametrize("key", ["edges", "links"])
def test_node_link_json_equals_its_graph(file, key):
    graph = nx.MultiGraph(nx.grid_2d_graph(2, 2))
    graph.add_edge((0, 0), (0, 1), sigma=4, colour="red")
    path = file(json.dumps(nx.node_link_data(graph, edges=key)), "grid.json")
    assert load_network(path) == network_from_graph(graph, name="grid")


def test_d3_links_name_nodes_by_position(file):
    nodes = [{"name": "a", "group": 1}, {"name": "b", "group": 2}]
    network = load_network(
        file(json.dumps({"nodes": nodes, "links": [{"source": 1, "target": 0}]}))
    )
    assert [(node.id, node.label) for node in network.nodes] == [("0", "a"), ("1", "b")]
    assert network.link_ids() == ["1-0"]


def test_topohub_nodes_go_by_name_where_names_are_unique():
    geant = load_network("topohub:sndlib/geant")
    assert (geant.name, len(geant.nodes), len(geant.links)) == ("geant", 22, 36)
    assert (geant.nodes[0].id, geant.nodes[0].lat, geant.nodes[0].lon) == ("at1.at", 48.21, 16.37)
    africa = load_network("topohub:backbone/africa")
    assert all(node.id.isdecimal() for node in africa.nodes)
    assert "Owerri" in {node.label for node in africa.nodes}


@pytest.mark.parametrize("key", ["sndlib/gaent", "geant"])
def test_an_unknown_topology_gets_a_suggestion(key):
    with pytest.raises(InputError, match="did you mean 'sndlib/geant'"):
        load_network(f"topohub:{key}")


def test_a_written_network_reads_back_the_same_with_nothing_assumed(tmp_path, caplog):
    network = load_network("topohub:topozoo/Abilene", sigma=1 / 3)
    write_network(network, tmp_path / "other.json")
    caplog.clear()
    with caplog.at_level(logging.INFO):
        assert load_network(tmp_path / "other.json") == network
    assert not caplog.messages


def test_plain_json_loads_no_other_parser(file):
    script = (
        "import sys\n"
        "from gnd_worker.formats.networks.load import load_network\n"
        "from gnd_worker.formats.recordings.load import read_recording\n"
        "load_network(sys.argv[1]); list(read_recording(sys.argv[2]))\n"
        "heavy = 'networkx', 'numpy', 'defusedxml', 'xlrd', 'python_calamine', 'dateutil'\n"
        "print([name for name in heavy if name in sys.modules])"
    )
    files = [file(with_link(), "n"), file('{"id": 1}\n', "r")]
    assert subprocess.check_output([sys.executable, "-c", script, *files], text=True) == "[]\n"
