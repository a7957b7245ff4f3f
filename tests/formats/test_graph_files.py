"""GML, GraphML, SNDlib and STP."""

import json

import networkx as nx
import pytest

from gnd_worker.formats.networks.load import load_network, load_with_demands
from gnd_worker.formats.recordings.load import read_recording
from gnd_worker.model.cost import Cost
from gnd_worker.model.errors import InputError

GML = """# by hand
Creator "an editor [2]"
graph [
  node [ id 0 label "Troms&#248; &amp; #1" Latitude 69.6 Longitude 18.9 ]
  node [ id 1 label "Hub" graphics [ x 3 y 4 ] ]
  node [ id 2 label "Hub" ]
  edge [ source 0 target 1 id "e0" capacity 10 Latency 2.5 ]
  edge [ source 0 target 1 sigma 5 xi 2 alpha 3 ]
]
"""
GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="a" for="node" attr.name="label"><default>Hub</default></key>
  <key id="b" for="node" attr.name="Latitude"/><key id="c" for="node" attr.name="Longitude"/>
  <key id="d" for="edge" attr.name="capacity"/><key id="e" for="edge" attr.name="latency"/>
  <graph edgedefault="undirected">
    <node id="0"><data key="a">Tromsø &amp; #1</data>
      <data key="b">69.6</data><data key="c">18.9</data></node>
    <node id="1"><data key="x">3</data><data key="y">4</data></node>
    <node id="2"/>
    <edge id="e0" source="0" target="1"><data key="d">10</data><data key="e">2.5</data></edge>
    <edge source="0" target="1">
      <data key="sigma">5</data><data key="xi">2</data><data key="alpha">3</data></edge>
  </graph>
</graphml>
"""
NATIVE = """?SNDlib native format; type: network; version: 1.0
META (
  unit = MBITPERSEC
)
NODES (
  North ( 10.0 60.0 )  # a comment
  South ( 11.0 55.0 )
)
LINKS (
  one ( North South ) 0.00 0.00 0.00 5.00 ( 40.00 3.00 )
  two ( North South ) 80.00 0.00 0.00 0.00 ( )
)
DEMANDS (
  quiet ( North South ) 1 0.00 UNLIMITED
  busy ( South North ) 1 6.50 UNLIMITED
)
"""
DEMANDS = """<demands>
  <demand id="quiet"><source>North</source><target>South</target>
    <demandValue>0</demandValue></demand>
  <demand id="busy"><source>South</source><target>North</target>
    <demandValue> 6.5 </demandValue></demand>
</demands>"""
XML = f"""<network xmlns="http://sndlib.zib.de/network"><networkStructure>
<nodes><node id="North"><coordinates><x>10</x><y>60</y></coordinates></node>
  <node id="South"><coordinates><x>11</x><y>55</y></coordinates></node></nodes>
<links><link id="one"><source>North</source><target>South</target>
    <additionalModules><addModule><capacity>40</capacity></addModule></additionalModules></link>
  <link id="two"><source>North</source><target>South</target>
    <preInstalledModule><capacity>80</capacity></preInstalledModule></link></links>
</networkStructure>{DEMANDS}</network>"""
MATRIX = f"<network>{DEMANDS}</network>"
STP = """33D32945 STP File, STP Format Version 1.0
SECTION Comment
Name "three"
END
SECTION Graph
Nodes 4
Edges 2
E 1 2 7
E 2 3 0.5
END
SECTION Terminals
Terminals 2
T 1
T 3
END
SECTION Coordinates
DD 1 20 30
END
EOF
"""


def requests_in(path):
    return [json.loads(value) for batch in read_recording(path) for value in batch.values]


@pytest.mark.parametrize(
    "content",
    [
        GML,
        GML.replace("\n", "\r\n"),
        GRAPHML,
        "\n" + GRAPHML,
        GRAPHML.replace("UTF-8", "UTF-16").encode("utf-16"),
        GRAPHML.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    ],
    ids=["gml", "gml-crlf", "graphml", "blank-line", "utf-16", "latin-1"],
)
def test_parallel_edges_repeated_labels_and_lone_nodes_are_kept(file, content):
    network = load_network(file(content))
    assert [(node.id, node.label, node.lat, node.lon) for node in network.nodes] == [
        ("0", "Tromsø & #1", 69.6, 18.9),
        ("1", "Hub", 4, 3),
        ("2", "Hub", None, None),
    ]
    assert network.link_ids() == ["e0", "0-1"]
    assert (network.links[0].capacity, network.links[0].latency) == (10, 2.5)
    assert network.links[1].cost == Cost(sigma=5, xi=2, alpha=3)
    assert not network.directed


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml])
def test_what_networkx_writes_is_read(tmp_path, write):
    graph = nx.MultiDiGraph([("a", "b", {"xi": 1e-7}), ("a", "b", {"xi": 2.0}), ("b", "c")])
    write(graph, tmp_path / "graph")
    network = load_network(tmp_path / "graph")
    assert network.directed
    assert [node.label or node.id for node in network.nodes] == ["a", "b", "c"]
    assert [item.cost.xi for item in network.loadables()] == [1e-7, 2, 1]


def test_labels_that_clash_with_the_writers_numbering_become_the_ids(tmp_path):
    graph = nx.path_graph([1, 2, 3])
    graph.nodes[3]["name"] = "Cedar"
    nx.write_gml(graph, tmp_path / "graph")
    network = load_network(tmp_path / "graph")
    assert network.link_ids() == ["1-2", "2-3"]
    assert [node.label for node in network.nodes] == [None, None, "Cedar"]


def test_a_label_that_an_id_still_hides_is_pointed_out(file, caplog):
    load_network(file(GML.replace("Troms&#248; &amp; #1", "1")))
    assert "the label '1' of node '0' is also another node's id; in requests" in caplog.text


@pytest.mark.parametrize("content", [NATIVE, XML], ids=["native", "xml"])
def test_sndlib_is_a_network_and_a_recording(file, content):
    network, matrix = load_with_demands(file(content))
    assert [(node.lon, node.lat) for node in network.nodes] == [(10, 60), (11, 55)]
    assert [(link.id, link.capacity) for link in network.links] == [("one", None), ("two", 80)]
    assert matrix["South", "North"] == 6.5
    busy = {"id": "busy", "source": "South", "target": "North", "demand": 6.5}
    assert requests_in(file(content)) == requests_in(file(MATRIX)) == [busy]


def test_stp_weights_are_linear_costs_and_its_terminals_one_request(file):
    network = load_network(file(STP))
    assert network.node_ids() == ["1", "2", "3", "4"]
    assert (network.nodes[0].lon, network.nodes[0].lat) == (20, 30)
    assert [link.cost for link in network.links] == [Cost(xi=w, alpha=1) for w in (7, 0.5)]
    (request,) = requests_in(file(STP))
    assert (request["kind"], request["terminals"]) == ("connect", ["1", "3"])


def test_stp_arcs_and_a_root_make_a_multicast(file):
    path = file(STP.replace("Edges 2\nE", "Edges 1\nArcs 1\nA").replace("T 1", "Root 1\nT 1"))
    network = load_network(path)
    assert (network.directed, network.link_ids()) == (True, ["1-2", "2-3", "3-2"])
    (request,) = requests_in(path)
    assert (request["kind"], request["source"]) == ("multicast", "1")


BAD_FILES = {
    "line 8: no node '9' is listed": GML.replace("1 sigma", "9 sigma"),
    "line 7, link 'e0': 'capacity' should be a valid number": GML.replace("10", '"ten"'),
    "line 3: 'graph' is never closed": GML[:-3],
    "line 6: this node has no 'id'": GML.replace("id 2", ""),
    "node id '1' is used 2 times": GML.replace("id 2", "id 1"),
    "nested too deeply": "graph [" + " a [" * 1000,
    "broken XML: .* line 1[45]": GRAPHML[:-15],
    "directed and undirected edges are mixed": GRAPHML.replace('id="e0"', 'directed="true"'),
    "declares entities": '<!DOCTYPE graphml [<!ENTITY a "aa">]><graphml>&a;</graphml>',
    "root 'gexf'": "<gexf/>",
    "a traffic matrix": MATRIX,
    r"line 11: write .* as: id \( source target \)": NATIVE.replace("two (", "two"),
    "DEMANDS is never closed": NATIVE[:-2],
    "states 2 edges and lists 1": STP.replace("E 1 2 7\n", ""),
    "line 8: cannot read 'E one 2 7'": STP.replace("E 1", "E one"),
    "nodes without links": STP.replace("Nodes 4", "Nodes 99999999999"),
}


@pytest.mark.parametrize("message", BAD_FILES)
def test_a_bad_file_is_refused_with_the_place(file, message):
    with pytest.raises(InputError, match=message):
        load_network(file(BAD_FILES[message]))


@pytest.mark.parametrize(
    "content", [GML, GRAPHML, "source,target,sigma\na,b,1\n", '{"links": [{"source": 1}]}']
)
def test_a_network_is_not_taken_for_a_recording(file, content):
    with pytest.raises(InputError, match="recording"):
        requests_in(file(content))
